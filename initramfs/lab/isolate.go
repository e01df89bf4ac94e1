package lab

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const isolatedVariable = "UDEVBOX_ISOLATED"

// Isolate runs body in a new process of the same test, as root of private mount, network and PID namespaces.
// There /sys is read-only and shows only that namespace's interfaces, /proc/sys is read-only, /run is empty,
// and /dev holds only fd, null, zero, full, random and urandom. What body starts ends with it.
//
// The test's code before and after the call runs in both processes, so it must be safe on the host.
// There is no network inside: call Package and Tool before.
func Isolate(t *testing.T, body func()) {
	t.Helper()
	// Being process 1 shows that the variable was not merely inherited.
	if os.Getenv(isolatedVariable) != "" && os.Getpid() == 1 {
		if err := hideHost(); err != nil {
			Unavailable(t, "private mounts: %v", err)
		}
		body()
		return
	}
	levels := strings.Split(t.Name(), "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	self, err := os.Executable()
	check(t, err)
	child := exec.CommandContext(t.Context(), self, "-test.v", "-test.timeout=30m", "-test.run="+strings.Join(levels, "/"),
		"-test.short="+strconv.FormatBool(testing.Short()))
	child.Env = append(os.Environ(), isolatedVariable+"=1")
	child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID}
	if os.Getuid() != 0 {
		child.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
		child.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		child.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	out, err := child.CombinedOutput()
	var failed *exec.ExitError
	switch {
	case errors.As(err, &failed):
		t.Fatalf("in the namespaces: %v\n%s", err, out)
	case err != nil:
		Unavailable(t, "private namespaces: %v", err)
	case strings.Contains(string(out), "--- SKIP: "+t.Name()+" "):
		t.Skipf("in the namespaces:\n%s", out)
	case !strings.Contains(string(out), "--- PASS: "+t.Name()+" "):
		t.Fatalf("the test did not run in the namespaces:\n%s", out)
	}
	t.Logf("in the namespaces:\n%s", out)
}

func hideHost() error {
	var err error
	mount := func(source, target, kind string, flags uintptr) {
		if err == nil {
			err = os.NewSyscallError("mount "+target, unix.Mount(source, target, kind, flags, ""))
		}
	}
	mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE)
	mount("sysfs", "/sys", "sysfs", unix.MS_RDONLY)
	mount("proc", "/proc", "proc", 0)
	mount("/proc/sys", "/proc/sys", "", unix.MS_BIND)
	mount("", "/proc/sys", "", unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY)
	// The new /dev is put together in /run, while the old one is still in sight.
	mount("dev", "/run", "tmpfs", unix.MS_NODEV)
	for _, node := range []string{"null", "zero", "full", "random", "urandom"} {
		if err == nil {
			err = os.WriteFile("/run/"+node, nil, 0o666)
		}
		mount("/dev/"+node, "/run/"+node, "", unix.MS_BIND)
		// These are the host's own nodes: read-only, they keep their owner and mode.
		var flags unix.Statfs_t
		if err == nil {
			err = unix.Statfs("/run/"+node, &flags)
		}
		mount("", "/run/"+node, "", unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY|uintptr(flags.Flags)&(unix.MS_NOSUID|unix.MS_NOEXEC))
	}
	if err == nil {
		err = os.Symlink("/proc/self/fd", "/run/fd")
	}
	mount("/run", "/dev", "", unix.MS_MOVE)
	mount("run", "/run", "tmpfs", 0)
	return err
}
