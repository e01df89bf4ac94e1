package udevd

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// host is private namespaces on the real kernel, for the real binary. Only its own interfaces can be triggered.
type host struct {
	*testing.T
	udevbox, ip string
}

const (
	logPath   = "/run/log"
	rulesPath = "/run/udev/rules.d/50-test.rules"
	seenRule  = `SUBSYSTEM=="net", ENV{SEEN}="%k"` + "\n"
)

func onHost(t *testing.T, body func(host)) {
	if testing.Short() {
		t.Skip("builds the binary")
	}
	h := host{t, lab.Binary(t), lab.Tool(t, "ip", "iproute2")}
	lab.Isolate(t, func() {
		real := roots.Host()
		for _, dir := range slices.Concat(real.Search("udev"), real.Search("systemd/network")) {
			if err := unix.Mount("none", dir, "tmpfs", 0, ""); err != unix.ENOENT { // The computer's own rules must not run.
				h.must(err)
			}
		}
		const interfaces = "/devices/virtual/net"
		h.must(os.Mkdir("/run/sys", 0o755))
		// Each network namespace has a sysfs of its own. Its mount on /sys stays read-only.
		h.must(unix.Mount("sysfs", "/run/sys", "sysfs", unix.MS_RDONLY, ""))
		if err := unix.Mount("", "/run/sys", "", unix.MS_REMOUNT, ""); err != nil {
			lab.Unavailable(t, "a writable sysfs in a namespace: %v", err)
		}
		h.must(unix.Mount("/run/sys"+interfaces, "/sys"+interfaces, "", unix.MS_BIND, ""))
		h.must(unix.Unmount("/run/sys", 0))
		if err := unix.Access("/sys/devices/virtual/mem/null/uevent", unix.W_OK); err != unix.EROFS {
			t.Fatal("the computer's own devices are not read-only: ", err)
		}
		h.write("/run/udev/udev.conf", "udev_defaults=no\n")
		h.write(rulesPath, seenRule)
		defer func() {
			if t.Failed() {
				t.Log("the daemon said:\n" + h.read(logPath))
			}
		}()
		body(h)
	})
}

func (h host) must(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

func (h host) write(path, content string) {
	h.Helper()
	h.must(os.MkdirAll(filepath.Dir(path), 0o755))
	h.must(os.WriteFile(path, []byte(content), 0o755))
}

func (h host) read(path string) string {
	content, _ := os.ReadFile(path)
	return string(content)
}

func (h host) await(what string, done func() bool) {
	h.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			h.Fatal("gave up waiting for " + what)
		}
	}
}

func (h host) udevd(options ...string) *exec.Cmd {
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	h.must(err)
	daemon := exec.Command(h.udevbox, append([]string{"udevd"}, options...)...)
	daemon.Stderr = log
	return daemon
}

// start runs a daemon until it is ready.
func (h host) start(daemon *exec.Cmd) *exec.Cmd {
	h.Helper()
	ready, end, err := os.Pipe()
	h.must(err)
	daemon.ExtraFiles = append(daemon.ExtraFiles, end)
	daemon.Args = append(daemon.Args, fmt.Sprint("--ready-fd=", 2+len(daemon.ExtraFiles)))
	h.must(daemon.Start())
	h.must(end.Close())
	_, err = ready.Read(make([]byte, 1))
	h.must(err)
	return daemon
}

func (h host) udevadm(words string) string {
	h.Helper()
	return lab.Run(h, h.udevbox, strings.Fields("udevadm "+words)...)
}

// pairs runs an ip command for each of count numbers, which replace its #.
func (h host) pairs(count int, command string) {
	h.Helper()
	var batch strings.Builder
	for i := range count {
		batch.WriteString(strings.ReplaceAll(command, "#", fmt.Sprint(i)) + "\n")
	}
	h.write("/run/batch", batch.String())
	lab.Run(h, h.ip, "-batch", "/run/batch")
}

func (h host) addPairs(count int, name string) {
	h.Helper()
	h.pairs(count, "link add "+name+"#a type veth peer name "+name+"#b")
}

// expectRecords checks that the interfaces and the records are the same, and that rules have seen each under its name.
func (h host) expectRecords(count int) {
	h.Helper()
	interfaces, _ := filepath.Glob("/sys/class/net/*/ifindex")
	for _, path := range interfaces {
		name := filepath.Base(filepath.Dir(path))
		if record := h.read("/run/udev/data/n" + strings.TrimSpace(h.read(path))); !strings.Contains(record, "E:SEEN="+name+"\n") {
			h.Errorf("the record of %s is %q", name, record)
		}
	}
	if records, _ := filepath.Glob("/run/udev/data/n*"); len(records) != len(interfaces) || len(records) < count {
		h.Errorf("%d records for %d interfaces, of which the test made %d", len(records), len(interfaces), count)
	}
}

// processes returns the command line of each process but the test's own. A zombie's is empty.
func (h host) processes() (lines []string) {
	paths, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range paths {
		if line, err := os.ReadFile(path); err == nil && path != "/proc/1/cmdline" {
			lines = append(lines, strings.TrimSpace(strings.ReplaceAll(string(line), "\x00", " ")))
		}
	}
	return lines
}
