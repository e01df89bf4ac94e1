package daemon

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

const (
	namedLink = `SYMLINK+="done/%k"` + "\n"
	// gate holds a device's event until the file TOP/open exists.
	gate     = `PROGRAM="/bin/sh -c 'until [ -e TOP/open ]; do /bin/sleep 0.02; done'"` + "\n"
	recorded = `RUN+="/bin/sh -c 'echo $env{ACTION} %k >>TOP/journal'"` + "\n"
)

func TestRelativesWaitAndStrangersDoNot(t *testing.T) {
	r := newRig(t, `KERNEL=="middle", ACTION=="add", `+gate+namedLink+recorded).start()
	parent, middle, child := r.plug("parent", 1, ""), r.plug("parent/middle", 2, ""), r.plug("parent/middle/child", 3, "")
	r.send("add", middle)
	r.send("add", child)
	r.send("change", parent)
	r.send("change", middle)
	r.send("add", r.plug("stranger", 4, ""))
	r.await("the stranger", func() bool { return r.read("/journal") != "" })
	r.await("the status", func() bool { return strings.Contains(r.daemon.Status(), "50-test.rules:1, waiting for process") })
	if status := r.daemon.Status(); !strings.HasPrefix(status, middle+": add event 1 ") || !strings.Contains(status, "events waiting: 3") {
		t.Errorf("status: %s", status)
	}
	if _, err := os.Stat(r.Roots.Run + "/queue"); err != nil {
		t.Error("no queue file while events wait")
	}
	r.Write("/open", "")
	r.daemon.Settle()
	if got, want := r.read("/journal"), "add stranger\nadd middle\nadd child\nchange parent\nchange middle\n"; got != want {
		t.Errorf("order:\n%swant:\n%s", got, want)
	}
	if _, err := os.Stat(r.Roots.Run + "/queue"); err == nil {
		t.Error("the queue file outlasts the events")
	}
}

func TestBadProgramsEndAtTheTimeout(t *testing.T) {
	r := newRig(t, namedLink+`
KERNEL=="hangs", PROGRAM="/bin/sleep 1000", ENV{WRONG}="1"
KERNEL=="deaf", PROGRAM="/bin/sh -c 'trap \"\" TERM; echo $$$$ >TOP/deaf; while :; do /bin/sleep 1; done'", ENV{WRONG}="1"
KERNEL=="chatty", IMPORT{program}="/bin/sh -c 'while :; do echo WRONG=1; done'"
KERNEL=="forks", PROGRAM="/bin/sh -c '/bin/sleep 1000 & echo yes'", ENV{ANSWER}="%c"
KERNEL=="missing", RUN+="/no/such/program"`)
	r.Write("/etc/udev/udev.conf", "udev_defaults=no\nevent_timeout=2\ntimeout_signal=TERM\n")
	names := []string{"hangs", "deaf", "chatty", "forks", "missing"}
	for i, name := range names {
		r.plug(name, i, "")
	}
	r.start().coldplug()
	for _, name := range names {
		if d := r.Device("/devices/virtual/toy/" + name); r.target("done/"+name) != "../"+name || d.Property("WRONG") != "" {
			t.Errorf("%s: link to %q, %v", name, r.target("done/"+name), d.Environ())
		}
	}
	if got := r.Device("/devices/virtual/toy/forks").Property("ANSWER"); got != "yes" {
		t.Errorf("the result of a program that forked is %q", got)
	}
	if _, err := os.Stat("/proc/" + strings.TrimSpace(r.read("/deaf")) + "/stat"); err == nil {
		t.Error("the program that ignores SIGTERM lives on")
	}
	r.expectLog("rules:3: /bin/sleep: killed, since the event's time is up", "rules:4: /bin/sh: killed", "rules:5: /bin/sh: killed",
		"rules:6: its program left a process behind", "rules:7: cannot run /no/such/program")
}

// bomb is a log that fails like a bug in the middle of an event.
type bomb struct{ log *transcript }

func (b bomb) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "cannot run /explode") {
		var none []int
		_ = none[len(line)]
	}
	return b.log.Write(line)
}

func TestAPanicFailsOnlyItsEvent(t *testing.T) {
	r := newRig(t, `ACTION=="add", KERNEL=="bad", PROGRAM="/explode"`+"\n"+namedLink)
	var err error
	r.daemon, err = startAt(r.Roots, logger.New(bomb{&r.log}, logger.Info))
	must(t, err)
	bad := r.plug("bad", 1, "")
	r.plug("good", 2, "")
	r.coldplug()
	r.expectLog("bad: the event failed with a bug in udevbox: runtime error: index out of range")
	if r.target("done/bad") != "" || r.target("done/good") == "" {
		t.Errorf("after the panic: %q", r.state())
	}
	r.send("change", bad)
	r.awaitLink("done/bad")
}

func TestChangedRulesAreReadAndBrokenOnesSkipped(t *testing.T) {
	r := newRig(t, `SYMLINK+="old"`).start()
	toy := r.plug("toy", 1, "")
	r.coldplug()
	r.setRules("KERNLE==\"toy\", SYMLINK+=\"wrong\"\nSYMLINK+=\"new\"")
	r.Write("/etc/udev/rules.d/60-binary.rules", "\x7fELF\x00\x01\x02x")
	r.send("change", toy)
	r.daemon.Settle()
	if r.target("old") != "" || r.target("wrong") != "" || r.target("new") != "toy" {
		t.Errorf("after the change: %q", r.state())
	}
	r.expectLog("50-test.rules:1:1: error: unknown key KERNLE", "60-binary.rules: error: cannot read the file: line 1 has a NUL byte")
}

func TestControlRequests(t *testing.T) {
	r := newRig(t, `ENV{MOOD}=="?*", SYMLINK+="$env{MOOD}"`+"\n"+namedLink).start()
	toy := r.plug("toy", 1, "")
	r.daemon.Handle(control.Request{Kind: control.StopExecQueue})
	r.send("add", toy)
	r.daemon.Handle(control.Request{Kind: control.SetEnv, Text: "MOOD=calm"})
	r.daemon.Handle(control.Request{Kind: control.Status})
	if status, _ := os.ReadFile(control.StatusPath(r.Roots.Run)); !strings.Contains(string(status), "events waiting: 1\nthe queue is stopped") {
		t.Errorf("status: %q", status)
	}
	r.daemon.Handle(control.Request{Kind: control.StartExecQueue})
	r.awaitLink("calm")
	r.daemon.Handle(control.Request{Kind: control.Revert})
	r.daemon.Handle(control.Request{Kind: control.SetLogLevel, Number: 7})
	r.coldplug()
	if r.expectLog("toy: handling add event 2"); r.target("calm") != "" {
		t.Error("the property outlasts a revert")
	}
}

func TestChildrenMaxOfOneRunsInTheKernelsOrder(t *testing.T) {
	r := newRig(t, `KERNEL=="a", PROGRAM="/bin/sleep 0.3"`+"\n"+recorded).start()
	r.daemon.Handle(control.Request{Kind: control.SetChildrenMax, Number: 1})
	r.plug("a", 1, "")
	r.plug("b", 2, "")
	if r.coldplug(); r.read("/journal") != "add a\nadd b\n" {
		t.Errorf("order: %q", r.read("/journal"))
	}
}

func TestAFloodStaysInBoundsAndLosesNothing(t *testing.T) {
	r := newRig(t, namedLink+`ENV{DM_COOKIE}=="?*", `+recorded).start()
	noisy, leaving := r.plug("noisy", 1, ""), r.plug("leaving", 2, "")
	r.coldplug()
	r.daemon.Handle(control.Request{Kind: control.StopExecQueue})
	flood := func(action string) {
		for text, i := r.event(action, noisy), 0; i < 2*QueueLimit/len(text); i++ {
			r.daemon.Submit(text)
		}
		r.daemon.do(func() {
			if size := r.daemon.queue.Size(); size > QueueLimit+1024 {
				t.Errorf("the queue holds %d bytes", size)
			}
		})
	}
	cookie := r.event("change", noisy) + "DM_COOKIE=4194304\x00" // With no semaphore behind it.
	r.daemon.Submit(cookie)
	flood("change")
	flood("bind")
	r.daemon.Submit(cookie)
	r.send("add", r.plug("late", 3, ""))
	r.daemon.Submit(r.unplug(leaving))
	r.daemon.Handle(control.Request{Kind: control.StartExecQueue})
	r.daemon.Settle()
	if r.target("done/late") == "" || r.target("done/leaving") != "" || r.read("/journal") != "change noisy\nchange noisy\n" {
		t.Errorf("after the flood: %q, events with a cookie: %q", r.state(), r.read("/journal"))
	}
	r.expectLog("more events are waiting than the queue holds")
}

func TestAScanLargerThanTheQueueIsNotStartedAgain(t *testing.T) {
	r := newRig(t, `KERNEL=="a", `+gate).start()
	r.plug("a", 98, "")
	r.daemon.Handle(control.Request{Kind: control.SetChildrenMax, Number: 1})
	for i := range 20 {
		r.plug(fmt.Sprint("big", i), i, "PADDING="+strings.Repeat("x", QueueLimit/15))
	}
	r.daemon.Overflowed()
	r.await("the scan", func() bool { return strings.Contains(r.daemon.Status(), "process") })
	r.send("add", r.plug("late", 99, ""))
	r.Write("/open", "")
	if r.daemon.Settle(); strings.Count(r.log.String(), "sysfs will be compared") != 1 || len(r.Tree.Store.IDs()) != 22 {
		t.Errorf("%d records, and the log:\n%s", len(r.Tree.Store.IDs()), r.log.String())
	}
}

func TestRecoveryReplaysTheRightActions(t *testing.T) {
	r := newRig(t, recorded).start()
	r.daemon.Handle(control.Request{Kind: control.SetChildrenMax, Number: 1})
	r.plug("stays", 1, "")
	gone, replaced := r.plug("gone", 2, ""), r.plug("replaced", 3, "")
	r.coldplug()
	r.Write("/journal", "")
	r.Remove(gone)
	must(t, os.Rename(r.Roots.Sys+replaced, r.Roots.Top+"/kept")) // So that its inode is not given out again.
	r.plug("replaced", 3, "")
	r.plug("new", 4, "")
	r.daemon.Overflowed()
	r.daemon.Settle()
	if got, want := r.read("/journal"), "remove replaced\nremove gone\nadd new\nadd replaced\nchange stays\n"; got != want {
		t.Errorf("replayed:\n%swant:\n%s", got, want)
	}
}

func TestExitFinishesTheEventsWithACookie(t *testing.T) {
	r := newRig(t, `ACTION=="add", `+gate+recorded).start()
	toy := r.plug("toy", 1, "")
	r.send("add", toy)
	r.send("bind", toy)
	r.daemon.Submit(r.event("change", toy) + "DM_COOKIE=4194304\x00")
	r.await("the first event", func() bool { return strings.Contains(r.daemon.Status(), "process") })
	r.daemon.Handle(control.Request{Kind: control.Exit})
	r.Write("/open", "")
	if <-r.daemon.Done(); r.read("/journal") != "add toy\nchange toy\n" {
		t.Errorf("handled: %q", r.read("/journal"))
	}
}

func TestARestartKeepsALinksOwner(t *testing.T) {
	r := newRig(t, `SYMLINK+="shared"`).start()
	var toys []string
	for i := range 5 {
		toys = append(toys, r.plug(fmt.Sprint("toy", i), i, ""))
	}
	r.coldplug()
	for i, toy := range toys {
		for _, other := range toys {
			r.send("remove", other)
		}
		r.daemon.Settle()
		r.send("add", toy) // Among equals, the first has it.
		r.daemon.Settle()
		r.coldplug()
		r.stop()
		if r.start().daemon.Settle(); r.target("shared") != fmt.Sprint("toy", i) {
			t.Fatalf("toy%d had the link, and now %q has", i, r.target("shared"))
		}
	}
	r.stop()
	for _, toy := range toys[1:] {
		r.Remove(toy)
	}
	if r.start().daemon.Settle(); r.target("shared") != "toy0" || len(r.Tree.Store.IDs()) != 1 {
		t.Errorf("with one device left: %q", r.state())
	}
}

func TestAPlantedLinkIsNotFollowed(t *testing.T) {
	r := newRig(t, `MODE="0666", OWNER="1234", SYMLINK+="shm/sub/link"`).start()
	r.Write("/secret/file", "")
	r.Symlink(r.Roots.Top+"/secret/file", "/dev/toy")
	r.Symlink(r.Roots.Top+"/secret", "/dev/shm/sub")
	r.plug("toy", 1, "")
	r.coldplug()
	var stat unix.Stat_t
	must(t, unix.Stat(r.Roots.Top+"/secret/file", &stat))
	if entries, _ := os.ReadDir(r.Roots.Top + "/secret"); stat.Mode&0o777 != 0o644 || stat.Uid == 1234 || len(entries) != 1 {
		t.Errorf("the file has mode %o and owner %d, beside %v", stat.Mode, stat.Uid, entries)
	}
	r.expectLog("cannot make the link")
}

func TestATakenNameDoesNotKeepADeviceOnRecord(t *testing.T) {
	r := newRig(t, `SYMLINK+="taken taken/below"`).start()
	r.Write("/dev/taken", "mine")
	first, second := r.plug("first", 1, ""), r.plug("second", 2, "")
	r.coldplug()
	r.daemon.Submit(r.unplug(first))
	r.daemon.Submit(r.unplug(second))
	r.daemon.Settle()
	if left := r.Tree.Store.IDs(); len(left) > 0 || len(r.Tree.Store.ClaimedLinks()) > 0 || r.read("/dev/taken") != "mine" {
		t.Errorf("left: %q", r.state())
	}
	r.expectLog("/dev/taken: something that is not a link has that name")
}

// BenchmarkOneLinkManyClaims shows that the cost for each device does not grow with their number.
func BenchmarkOneLinkManyClaims(b *testing.B) {
	for _, count := range []int{1000, 10000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			r := newRig(b, `SYMLINK+="shared"`).start()
			for b.Loop() {
				for _, action := range []string{"add", "remove"} {
					for i := range count {
						r.daemon.Submit(fmt.Sprintf("ACTION=%s\x00DEVPATH=/devices/virtual/toy/%[2]d\x00SUBSYSTEM=toy\x00MAJOR=%d\x00MINOR=%[2]d\x00DEVNAME=toy%[2]d\x00", action, i, spareMajor))
					}
					r.daemon.Settle()
				}
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*count), "µs/device")
		})
	}
}
