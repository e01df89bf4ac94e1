package daemon

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/node"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/initramfs/lab"
)

const victimVariable = "UDEVBOX_VICTIM"

// TestMain also serves as the daemon that gets killed: it handles the events in a file of its machine.
func TestMain(m *testing.M) {
	top := os.Getenv(victimVariable)
	if top == "" {
		os.Exit(m.Run())
	}
	events, _ := os.ReadFile(top + "/events")
	d, err := startAt(roots.Under(top), logger.Logger{})
	if err != nil {
		os.Exit(1)
	}
	for text := range strings.SplitSeq(string(events), "\n") {
		d.Submit(text)
	}
	d.Settle()
}

// isAboutToWrite reports whether a traced thread is entering a system call that changes a file.
func isAboutToWrite(t *testing.T, thread int) bool {
	var info struct {
		op     uint8
		_      [23]byte
		number uint64
		args   [6]uint64
	}
	_, _, errno := unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_GET_SYSCALL_INFO, uintptr(thread), unsafe.Sizeof(info), uintptr(unsafe.Pointer(&info)), 0, 0)
	if errno == unix.EIO {
		lab.Unavailable(t, "Linux 5.3, to trace system calls")
	}
	switch info.number {
	case unix.SYS_SYMLINKAT, unix.SYS_UNLINKAT, unix.SYS_MKDIRAT, unix.SYS_MKNODAT, unix.SYS_WRITE, unix.SYS_FCHMODAT, renameCall:
	case unix.SYS_OPENAT:
		if info.args[2]&unix.O_CREAT == 0 {
			return false
		}
	default:
		return false
	}
	return info.op == unix.PTRACE_SYSCALL_INFO_ENTRY
}

// runVictim kills the daemon once it has made that many writing calls, and returns how many it made.
func runVictim(t *testing.T, top string, allowed int) (made int) {
	runtime.LockOSThread() // Only the thread that started a process may trace it.
	defer runtime.UnlockOSThread()
	self, err := os.Executable()
	must(t, err)
	pid, err := syscall.ForkExec(self, []string{self}, &syscall.ProcAttr{
		Env: []string{victimVariable + "=" + top}, Files: []uintptr{0, 1, 2}, Sys: &syscall.SysProcAttr{Ptrace: true, Setpgid: true},
	})
	if err != nil {
		lab.Unavailable(t, "the right to trace a child: %v", err)
	}
	for first := true; ; first = false {
		var status unix.WaitStatus
		thread, err := unix.Wait4(-pid, &status, unix.WALL, nil)
		must(t, err)
		switch signal := status.StopSignal(); {
		case thread == pid && !status.Stopped():
			return made
		case first:
			must(t, unix.PtraceSetOptions(pid, unix.PTRACE_O_TRACECLONE|unix.PTRACE_O_TRACESYSGOOD|unix.PTRACE_O_EXITKILL))
		case signal == unix.SIGTRAP|0x80 && isAboutToWrite(t, thread):
			if made == allowed {
				must(t, unix.Kill(pid, unix.SIGKILL))
				continue
			}
			made++
		}
		_ = unix.PtraceSyscall(thread, 0) // It may have ended.
	}
}

// crashAt has a daemon killed while it handles a seeded history, on a machine that already has devices.
func crashAt(t *testing.T, seed uint64, allowed int) (w *world, made int) {
	w = newWorld(t, seed)
	for range 20 {
		w.step()
	}
	w.start().coldplug()
	w.stop()
	var events []string
	for range 20 {
		events = append(events, w.step())
	}
	w.Write("/events", strings.Join(events, "\n"))
	return w, runVictim(t, w.Roots.Top, allowed)
}

// expectMended checks what a killed daemon left, and that the next one ends as a first boot does.
func (r *rig) expectMended() {
	r.t.Helper()
	wholeRecord := regexp.MustCompile(`^/run/udev/data/[^.]\S* "(.*V:1\\n)?"$|^/run/udev/data/\.#`)
	wholeLink := regexp.MustCompile(`^/dev/by-\S+ "(\.\./)+toy\d+"$`)
	for _, line := range r.state() {
		if strings.HasPrefix(line, "/run/udev/data/") && !wholeRecord.MatchString(line) || strings.HasPrefix(line, "/dev/by-") && !wholeLink.MatchString(line) {
			r.t.Errorf("half made: %s", line)
		}
	}
	r.start().daemon.Settle()
	for _, id := range r.Tree.Store.IDs() {
		if _, err := r.Tree.FromID(id); err != nil {
			r.t.Errorf("the restart kept the record of %s, which is gone", id)
		}
	}
	r.coldplug()
	r.expectFreshState("after the kill")
}

func TestKilledAtSeededPoints(t *testing.T) {
	histories, points := uint64(10), 20
	if testing.Short() {
		histories, points = 1, 5
	}
	for seed := range histories {
		_, total := crashAt(t, seed, math.MaxInt)
		killed := 0
		for _, point := range rand.New(rand.NewPCG(seed, 1)).Perm(total)[:points] {
			t.Run(fmt.Sprint("seed", seed, "call", point), func(t *testing.T) {
				w, made := crashAt(t, seed, point)
				if made == point { // The total varies with the threads' order, so a late point may never come.
					killed++
				}
				w.expectMended()
			})
		}
		if killed == 0 {
			t.Errorf("seed %d: the daemon was never killed", seed)
		}
	}
}

// The seeded histories reach these steps only in some orders of their threads.
func TestKilledAtEachPointOfOneEvent(t *testing.T) {
	if testing.Short() {
		t.Skip("it kills some 200 daemons")
	}
	const contested = `SYMLINK+="by-name/shared"
ATTR{rank}=="low", OPTIONS+="link_priority=-1"
ATTR{rank}=="high", OPTIONS+="link_priority=1"`
	for name, c := range map[string]struct {
		rules string
		cause func(r *rig) (action, devPath string)
	}{
		"a node of another number has the name": {contested, func(r *rig) (string, string) {
			must(r.t, unix.Mknod(r.Roots.Dev+"/toy2", unix.S_IFCHR, int(unix.Mkdev(spareMajor, 99))))
			return "add", r.plug("toy2", 2, "rank=high")
		}},
		"a claim changes its priority": {contested, func(r *rig) (string, string) {
			r.Write("/sys/devices/virtual/toy/toy1/rank", "high")
			return "change", "/devices/virtual/toy/toy1"
		}},
		"another device takes the number": {contested, func(r *rig) (string, string) {
			r.Remove("/devices/virtual/toy/toy1")
			return "add", r.plug("toy2", 1, "rank=low")
		}},
		"a rule asks for a temporary node": {`KERNEL="toy2", PROGRAM="/bin/true %N", NAME="%k"`, func(r *rig) (string, string) {
			return "add", r.plug("toy2", 2, "")
		}},
	} {
		for _, goes := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", and the devices go: ", goes), func(t *testing.T) {
				for point := 0; !t.Failed(); point++ {
					r := newRig(t, c.rules)
					r.plug("toy0", 0, "")
					r.plug("toy1", 1, "rank=low")
					r.start().coldplug()
					r.stop()
					r.Write("/etc/udev/udev.conf", "udev_defaults=no\nchildren_max=1\n") // One order for every run.
					r.Write("/events", r.event(c.cause(r)))
					made := runVictim(t, r.Roots.Top, point)
					// The planted node is nobody's, so no daemon would remove it.
					must(t, (&node.Directory{Path: r.Roots.Dev}).Remove("toy2", node.Number{Major: spareMajor, Minor: 99}))
					if goes {
						for _, toy := range r.Tree.Members("toy") {
							r.Remove(toy)
						}
					}
					r.expectMended()
					if made < point {
						break
					}
				}
			})
		}
	}
}
