package daemon

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/rules"
)

func TestSlowProgramsKeepToTheirSlotsAndAwaitedEventsGetOne(t *testing.T) {
	r := newRig(t, `KERNEL=="slow*", `+gate+`KERNEL!="slow*", `+recorded).start()
	r.daemon.Handle(control.Request{Kind: control.SetChildrenMax, Number: 3})
	for i := range 6 {
		r.send("add", r.plug(fmt.Sprint("slow", i), i, ""))
	}
	r.send("add", r.plug("plain", 7, ""))
	r.Add(`/devices/virtual/toy/slow0/firmware/blob firmware
		/devices/virtual/block/dm-0 block MAJOR=4001 MINOR=99 DEVNAME=dm-0`)
	r.send("add", "/devices/virtual/toy/slow0/firmware/blob")
	r.send("add", "/devices/virtual/block/dm-0")
	r.await("the awaited events", func() bool {
		status := r.daemon.Status()
		return strings.Count(r.read("/journal"), "\n") == 2 && strings.Count(status, "has run") == 3 && strings.Count(status, "process") == 3
	})
	if got, status := r.read("/journal"), r.daemon.Status(); strings.Contains(got, "plain") || !strings.Contains(status, "events waiting: 4") {
		t.Errorf("handled %q, with the status:\n%s", got, status)
	}
	r.Write("/open", "")
	r.daemon.Settle()
}

func TestAnEventThatWasGivenUpHasNoFurtherEffect(t *testing.T) {
	r := newRig(t, `ATTR{knob}="turned", SYMLINK+="made", RUN+="/bin/touch TOP/ran"`)
	toy := r.plug("toy", 1, "knob=untouched")
	r.start()
	w := r.daemon.Engine.NewWorker()
	text := r.event("add", toy)
	w.Trace = func(rules.Step) { w.Abandon(text) }
	w.Begin()
	w.Handle(text)
	if _, err := os.Stat(r.Roots.Top + "/ran"); err == nil || r.read("/sys"+toy+"/knob") != "untouched\n" || len(r.Tree.Store.IDs()) > 0 || r.target("made") != "" {
		t.Errorf("the knob is %q, RUN gave %v, and there is %q", r.read("/sys"+toy+"/knob"), err, r.state())
	}
}

func TestARecordSaysWhileProgramsRun(t *testing.T) {
	r := newRig(t, `ACTION=="change", PROGRAM="/bin/cp TOP/run/udev/data/c4001:1 TOP/in-test"
ENV{NOW}="$env{ACTION}", RUN+="/bin/cp TOP/run/udev/data/c4001:1 TOP/in-run"`).start()
	toy := r.plug("toy", 1, "")
	r.send("add", toy)
	r.send("change", toy)
	r.daemon.Settle()
	for path, want := range map[string]string{
		"/in-test": "E:ID_PROCESSING=1\nE:NOW=add\nV:1\n", "/in-run": "E:NOW=change\nE:ID_PROCESSING=1\nV:1\n", "/run/udev/data/c4001:1": "E:NOW=change\nV:1\n",
	} {
		if got := timestamp.ReplaceAllString(r.read(path), ""); got != want {
			t.Errorf("%s is %q, want %q", path, got, want)
		}
	}
}

func TestEventsWithNoDeviceRunInOrderAndLeaveNoRecord(t *testing.T) {
	r := newRig(t, `ACTION=="pressed", PROGRAM="/bin/sleep 0.2"
SUBSYSTEM=="button", ENV{SEEN}="1", RUN+="/bin/sh -c 'echo $$ACTION $$BUTTON >>TOP/journal'"`).start()
	for _, action := range []string{"pressed", "released"} {
		r.daemon.Submit("HOME=/\x00SUBSYSTEM=button\x00ACTION=" + action + "\x00BUTTON=reset\x00")
	}
	if r.expectHandled("pressed reset, released reset"); len(r.Tree.Store.IDs()) > 0 || r.log.String() != "" {
		t.Errorf("records %q, log %q", r.Tree.Store.IDs(), r.log.String())
	}
}

func TestAReloadReadsTheSettingsAndKeepsOverrides(t *testing.T) {
	r := newRig(t, "").start()
	r.daemon.Reconfigure = func() config.Config {
		settings, _ := config.Load(r.Roots, func(string) string { return "" })
		return settings
	}
	r.Write("/etc/udev/udev.conf", "udev_defaults=no\nudev_log=err\nevent_timeout=7\n")
	r.daemon.Handle(control.Request{Kind: control.Reload})
	if got := r.daemon.Engine.Settings().EventTimeout; got.Seconds() != 7 || r.daemon.log.Level() != logger.Error {
		t.Errorf("timeout %v, level %v", got, r.daemon.log.Level())
	}
	r.daemon.Handle(control.Request{Kind: control.SetLogLevel, Number: int(logger.Notice)})
	if r.daemon.Handle(control.Request{Kind: control.Reload}); r.daemon.log.Level() != logger.Notice {
		t.Errorf("the reload set the level to %v", r.daemon.log.Level())
	}
}
