package daemon

import (
	"os"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/uevent"
)

// Handle acts on a request from the control socket.
func (d *Daemon) Handle(request control.Request) {
	switch request.Kind {
	case control.Ping:
		d.Sync()
	case control.Exit:
		d.Stop()
	case control.Reload:
		d.Engine.Refresh(true)
	case control.SetLogLevel:
		if 0 <= request.Number && request.Number <= int(logger.Debug) {
			d.log.SetLevel(logger.Level(request.Number))
		}
	case control.SetTrace:
		if d.log.SetLevel(d.Engine.Config.LogLevel); request.Number != 0 {
			d.log.SetLevel(logger.Debug)
		}
	case control.SetEnv:
		if key, value, found := strings.Cut(request.Text, "="); found && key != "" {
			d.Engine.SetGlobal(key, value)
		}
	case control.Status:
		if err := os.WriteFile(control.StatusPath(d.runDir()), []byte(d.Status()), 0o644); err != nil {
			d.log.Error(err.Error())
		}
	default:
		d.handleQueueRequest(request)
	}
}

func (d *Daemon) handleQueueRequest(request control.Request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch request.Kind {
	case control.StopExecQueue, control.StartExecQueue:
		d.paused = request.Kind == control.StopExecQueue && !d.closing
	case control.SetChildrenMax:
		d.pool.limit = max(request.Number, 0)
	case control.Revert:
		d.pool.limit = d.Engine.Config.ChildrenMax
		d.log.SetLevel(d.Engine.Config.LogLevel)
		d.Engine.SetGlobal("", "")
	}
	d.advance()
}

// Status says what keeps the queue from being empty, a line for each cause.
func (d *Daemon) Status() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	status := ""
	for _, h := range d.pool.working {
		status += describe(h) + "\n"
	}
	if waiting := d.queue.Len() - len(d.pool.working); waiting > 0 {
		status += "events waiting: " + strconv.Itoa(waiting) + "\n"
	}
	if d.paused {
		status += "the queue is stopped; udevadm control --start-exec-queue starts it\n"
	}
	if d.lost || d.recheck {
		status += "events were lost, and sysfs is being compared with the database\n"
	}
	return status
}

func describe(h *hand) string {
	text, progress := h.entry.Event, h.worker.Progress()
	line := uevent.Value(text, "DEVPATH") + ": " + uevent.Value(text, "ACTION") + " event " + uevent.Value(text, "SEQNUM") +
		" has run for " + strconv.Itoa(int(progress.Age.Seconds())) + " s"
	if h.locked {
		line += ", waiting for a program that holds the disk's lock"
	}
	if progress.Rule != nil {
		line += ", in the rule at " + progress.Rule.Place()
	}
	if progress.Process != 0 {
		line += ", waiting for process " + strconv.Itoa(progress.Process) + " (" + progress.Program + ")"
	}
	return line
}
