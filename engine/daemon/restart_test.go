package daemon

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/database"
)

// handled returns the events since the last call, once they are all done.
func (r *rig) handled() string {
	r.daemon.Settle()
	defer r.Write("/journal", "")
	return strings.ReplaceAll(strings.TrimSpace(r.read("/journal")), "\n", ", ")
}

func (r *rig) expectHandled(want string) {
	r.t.Helper()
	if got := r.handled(); got != want {
		r.t.Errorf("handled: %q, want %q; the log:\n%s", got, want, r.log.String())
	}
}

// newSerialRig returns a rig that handles one event at a time, and writes each down.
func newSerialRig(t *testing.T, rules string) *rig {
	r := newRig(t, rules+recorded)
	r.Write("/etc/udev/udev.conf", "udev_defaults=no\nchildren_max=1\n")
	return r
}

func TestRecoveryIsRightAfterARestart(t *testing.T) {
	r := newSerialRig(t, "")
	r.Add("/devices/platform/recordless bus/platform")
	gone, _ := r.plug("gone", 1, ""), r.plug("stays", 2, "")
	r.start().coldplug()
	r.handled()
	r.stop()
	r.start().expectHandled("")
	r.Remove(gone)
	r.daemon.Overflowed()
	r.expectHandled("remove gone, change recordless, change stays")
}

func TestWhatHappensBetweenTwoDaemonsIsReplayed(t *testing.T) {
	r := newSerialRig(t, "")
	r.plug("never-triggered", 1, "")
	gone, disk := r.plug("gone", 2, ""), r.plug("disk", 3, "DISKSEQ=1")
	r.start().send("add", gone)
	r.send("add", disk)
	r.handled()
	r.stop()
	r.Remove(gone)
	r.plug("new", 4, "")
	r.Write("/sys"+disk+"/uevent", strings.Replace(r.read("/sys"+disk+"/uevent"), "DISKSEQ=1", "DISKSEQ=2", 1))
	r.start().expectHandled("remove gone, change disk, add new")
	r.daemon.Overflowed()
	r.expectHandled("change disk, add never-triggered, change new")
}

func TestQueuedEventsReachTheNextDaemonWhole(t *testing.T) {
	r := newSerialRig(t, `ENV{DISK_EJECT_REQUEST}=="1", SYMLINK+="ejected"`+"\n").start()
	r.daemon.Handle(control.Request{Kind: control.StopExecQueue})
	toy := r.plug("toy", 1, "")
	r.send("add", toy)
	r.send("bind", toy)
	r.daemon.Submit(r.event("change", toy) + "DISK_EJECT_REQUEST=1\x00")
	r.stop()
	if r.read("/journal") != "" {
		t.Fatal("the stopped queue ran")
	}
	if r.start().expectHandled("add toy, bind toy, change toy"); r.target("ejected") == "" {
		t.Error("the change lost what it carried")
	}
	r.stop()
	r.start().expectHandled("")
}

func TestAReceivedChangeOutlastsLostEvents(t *testing.T) {
	r := newSerialRig(t, `ENV{SYNTH_ARG_X}=="1", RUN+="/bin/sh -c 'echo carried >>TOP/journal'"`+"\n").start()
	toy := r.plug("toy", 1, "")
	r.coldplug()
	r.handled()
	r.daemon.Handle(control.Request{Kind: control.StopExecQueue})
	r.daemon.Submit(r.event("change", toy) + "SYNTH_ARG_X=1\x00")
	r.daemon.Overflowed()
	r.daemon.Handle(control.Request{Kind: control.StartExecQueue})
	r.expectHandled("carried, change toy, change toy")
}

// The kernel makes a device's directory before it puts the device into its class.
func TestALostRemovalIsFoundWhileASuccessorIsHalfMade(t *testing.T) {
	r := newRig(t, `SYMLINK+="by-name/%k"`)
	devPath := r.plug("toy0", 0, "")
	r.start().coldplug()
	r.Remove(devPath)
	must(t, os.MkdirAll(r.Roots.Sys+devPath, 0o755))
	r.daemon.Overflowed()
	r.daemon.Settle()
	r.send("add", r.plug("toy0", 1, ""))
	r.daemon.Settle()
	r.expectFreshState("with the successor")
}

// A sweep that outlived its daemon would take the next one's new links for stale.
func TestADaemonEndsOnlyAfterItsSweep(t *testing.T) {
	r := newRig(t, `SYMLINK+="by-name/%k"`)
	r.plug("toy0", 0, "")
	r.start().coldplug()
	r.stop()
	claims, err := r.Tree.Store.LockClaims("by-name/toy0")
	must(t, err)
	r.start().await("the sweep", func() (began bool) {
		r.daemon.do(func() { began = r.daemon.recovery.step == sweeping })
		return began
	})
	r.daemon.Stop()
	waits := false
	r.daemon.do(func() { waits = true })
	claims.Unlock()
	if r.stop(); !waits {
		t.Error("the daemon ended in the middle of its sweep")
	}
}

func TestOnlyADaemonThatWasToldToExitMakesWay(t *testing.T) {
	r := newSerialRig(t, `TEST!="TOP/second", `+gate).start()
	r.send("add", r.plug("toy", 1, ""))
	r.await("the event", func() bool { return strings.Contains(r.daemon.Status(), "process") })
	r.daemon.Handle(control.Request{Kind: control.MakeWay})
	r.daemon.Handle(control.Request{Kind: control.Exit})
	if status := r.daemon.Status(); !strings.Contains(status, "toy: add event 1") {
		t.Fatalf("while it exits: %q", status)
	}
	r.daemon.Handle(control.Request{Kind: control.MakeWay})
	r.stop()
	r.Write("/second", "")
	r.start().expectHandled("add toy")
	r.Write("/open", "")
	r.await("the first daemon's program", func() bool { return r.read("/journal") != "" })
}

func TestGlobalPropertiesOutlastARestart(t *testing.T) {
	r := newRig(t, `SYMLINK+="mood-$env{MOOD}"`).start()
	r.plug("toy", 1, "")
	r.daemon.Handle(control.Request{Kind: control.SetEnv, Text: "MOOD=calm"})
	r.stop()
	if r.start().coldplug(); r.target("mood-calm") == "" {
		t.Errorf("after a restart: %q", r.state())
	}
	r.daemon.Handle(control.Request{Kind: control.Revert})
	r.stop()
	if r.start().coldplug(); r.target("mood-") == "" {
		t.Errorf("after a revert and a restart: %q", r.state())
	}
}

func TestRecordsOfAnEarlierBootMakeNoLinks(t *testing.T) {
	for _, hasJournal := range []bool{true, false} {
		r := newRig(t, namedLink)
		r.Write("/proc/sys/kernel/random/boot_id", "11111111-1111-4111-8111-111111111111\n")
		r.plug("toy", 1, "")
		r.start().coldplug()
		r.stop()
		must(t, os.RemoveAll(r.Roots.Dev))
		r.Write("/proc/sys/kernel/random/boot_id", "22222222-1111-4111-8111-111111111111\n")
		if !hasJournal {
			must(t, os.Remove(r.Roots.Run+"/"+database.JournalName))
		}
		if r.start().daemon.Settle(); r.target("done/toy") != "" || len(r.Tree.Store.ClaimedLinks()) > 0 || hasJournal && len(r.Tree.Store.IDs()) > 0 {
			t.Errorf("with a journal: %v; %q", hasJournal, r.state())
		}
	}
}

func TestALockedDiskTakesNoSlotAndIsNotForgotten(t *testing.T) {
	r := newRig(t, recorded)
	r.Write("/etc/udev/udev.conf", "udev_defaults=no\nchildren_max=1\nevent_timeout=2\n")
	const disk = "/devices/virtual/block/disk"
	r.Add(disk + " block MAJOR=4001 MINOR=0 DEVNAME=disk DEVTYPE=disk")
	r.Write("/dev/disk", "") // A plain file takes a lock as a node does.
	lock, err := os.Open(r.Roots.Dev + "/disk")
	must(t, err)
	must(t, unix.Flock(int(lock.Fd()), unix.LOCK_EX))
	r.start().send("add", disk)
	r.send("add", r.plug("other", 1, ""))
	r.expectHandled("add other")
	r.expectLog("the disk is still locked")
	must(t, lock.Close())
	r.await("the disk's event", func() bool { return r.read("/journal") != "" })
	r.expectHandled("add disk")
}
