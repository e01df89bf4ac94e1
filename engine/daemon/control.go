package daemon

import (
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/uevent"
)

// overrides are what "udevadm control" has set. They outrank the settings, also after a reload.
type overrides struct {
	childrenMax    int
	hasChildrenMax bool
	logLevel       logger.Level
	hasLogLevel    bool
	trace          bool
	properties     ordered.Map
}

func (d *Daemon) childrenMax() int {
	if d.overrides.hasChildrenMax {
		return d.overrides.childrenMax
	}
	return d.Engine.Settings().ChildrenMax
}

func (d *Daemon) applyLogLevel() {
	switch o := &d.overrides; {
	case o.trace:
		d.log.SetLevel(logger.Debug)
	case o.hasLogLevel:
		d.log.SetLevel(o.logLevel)
	default:
		d.log.SetLevel(d.Engine.Settings().LogLevel)
	}
}

// Handle acts on a request from the control socket.
func (d *Daemon) Handle(request control.Request) {
	switch request.Kind {
	case control.Ping:
		d.Sync()
	case control.Exit:
		d.Stop()
	case control.MakeWay:
		d.do(func() {
			if d.mode == closing || d.isLeftBehind() {
				d.leave()
			}
		})
	case control.Reload:
		d.reload()
	case control.Status:
		if err := os.WriteFile(control.StatusPath(d.runDir()), []byte(d.Status()), 0o644); err != nil {
			d.log.Error(err.Error())
		}
	default:
		d.do(func() { d.override(request) })
	}
}

// reload reads from disks, so it runs on the caller's goroutine.
func (d *Daemon) reload() {
	if d.Reconfigure != nil {
		d.Engine.Reconfigure(d.Reconfigure())
		d.do(d.applyLogLevel)
	}
	d.Engine.Refresh(true)
	d.do(func() {
		if d.burst.phase != busy { // The old rules are garbage now, and another rest gives that memory back.
			d.burst.phase, d.burst.activeAt = idle, d.clock.now
		}
	})
}

func (d *Daemon) override(request control.Request) {
	switch o := &d.overrides; request.Kind {
	case control.StopExecQueue:
		d.mode = max(d.mode, paused)
	case control.StartExecQueue:
		if d.mode == paused {
			d.mode = running
		}
	case control.SetChildrenMax:
		o.childrenMax, o.hasChildrenMax = max(request.Number, 0), true
	case control.SetLogLevel:
		if request.Number <= int(logger.Debug) {
			o.logLevel, o.hasLogLevel = logger.Level(request.Number), request.Number >= 0
			d.applyLogLevel()
		}
	case control.SetTrace:
		o.trace = request.Number != 0
		d.applyLogLevel()
	case control.SetEnv:
		if key, value, found := strings.Cut(request.Text, "="); found && key != "" {
			o.properties.Set(key, value)
			d.Engine.SetGlobal(key, value)
			d.storeProperties()
		}
	case control.Revert:
		*o = overrides{}
		d.Engine.SetGlobal("", "")
		d.applyLogLevel()
		d.storeProperties()
	}
}

// storeProperties makes them outlast a restart.
func (d *Daemon) storeProperties() {
	state := d.recovery.journal.Load()
	state.Properties = nil
	for _, property := range d.overrides.properties.Pairs() {
		if property.Value != "" {
			state.Properties = append(state.Properties, property.Key+"="+property.Value)
		}
	}
	d.recovery.journal.Replace(state)
}

// Status says what keeps the queue from being empty, a line for each cause.
func (d *Daemon) Status() (status string) {
	d.do(func() {
		p := &d.pool
		for _, w := range p.running {
			status += describe(w.entry.Event, w.Progress()) + "\n"
		}
		for _, j := range p.locked {
			status += describe(j.entry.Event, event.Progress{Age: d.clock.now - j.firstTry}) + ", waiting for a program that holds the disk's lock\n"
		}
		if waiting := d.queue.Len() - len(p.running) - len(p.locked); waiting > 0 {
			status += "events waiting: " + strconv.Itoa(waiting) + "\n"
		}
		if d.mode == paused {
			status += "the queue is stopped; udevadm control --start-exec-queue starts it\n"
		}
		if d.burst.isRefreshing && d.clock.now-d.burst.refreshedAt > time.Second {
			status += "the configuration is being read\n"
		}
		if d.recovery.hasWork() {
			status += "events were lost, and sysfs is being compared with the database\n"
		}
	})
	return status
}

func describe(text string, progress event.Progress) string {
	what := uevent.Value(text, "ACTION") + " event " + uevent.Value(text, "SEQNUM")
	if strings.HasPrefix(text, rescanPrefix) {
		what = "reading the partition table after a write"
	}
	line := uevent.Value(text, "DEVPATH") + ": " + what + " has run for " + strconv.Itoa(int(progress.Age.Seconds())) + " s"
	if progress.Rule != nil {
		line += ", in the rule at " + progress.Rule.Place()
	}
	switch {
	case progress.Process != 0:
		line += ", waiting for process " + strconv.Itoa(progress.Process) + " (" + progress.Program + ")"
	case progress.Starved:
		line += ", waiting for a free task or descriptor to start " + progress.Step
	case progress.Step != "":
		line += ", waiting for " + progress.Step
	}
	return line
}
