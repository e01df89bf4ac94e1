package event

import (
	"strconv"
	"time"

	"github.com/udevbox/udevbox/engine/internal/turn"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/engine/uevent"
)

// LockRetry is how often an event looks whether its disk is still locked.
const LockRetry = 200 * time.Millisecond

// Grace is how long an event may go on after its time is up, to end its programs and apply what it has.
const Grace = 3 * time.Second

// ProcessInTurn handles one event beside other processes that do the same, in the order of their SEQNUMs.
// The Engine is good for no other event afterwards.
// If the event gets stuck, it is abandoned and stuck is called on another goroutine.
func (e *Engine) ProcessInTurn(text string, stuck func()) Outcome {
	r := &e.Config.Roots
	devPaths := []string{uevent.Value(text, "DEVPATH"), uevent.Value(text, "DEVPATH_OLD")}
	if devPaths[0] == "" { // Such as a button's. These keep their order within their subsystem.
		devPaths[0] = uevent.Value(text, "SUBSYSTEM")
	} else if uevent.Value(text, "SUBSYSTEM") == "firmware" {
		// The parent's event may be loading the driver that asks. A path of one element has no parents to wait for.
		devPaths[0] = rawfs.Base(devPaths[0])
	}
	seqnum, _ := strconv.ParseUint(uevent.Value(text, "SEQNUM"), 10, 64)
	boot, _ := host.BootID(r)
	_ = rawfs.CWD.MkdirAll(r.Run)
	t, late, err := turn.Take(r.Run+"/helpers", boot, seqnum, devPaths...)
	if err != nil {
		e.Log.Warn("cannot keep events in order through ", r.Run, ": ", err.Error())
	} else {
		defer t.End()
	}
	if late {
		e.Log.Info(devPaths[0], ": event ", strconv.FormatUint(seqnum, 10), " is dropped, since a later one was handled first")
		e.releaseCookie(text)
		return Done
	}
	e.loadRules(&rules.Subject{
		Action: uevent.Value(text, "ACTION"), Subsystem: uevent.Value(text, "SUBSYSTEM"), Name: e.Tree.At(devPaths[0]).SysName(),
	})
	w := e.NewWorker()
	w.Begin()
	var watchdog func()
	watchdog = func() {
		if w.Progress().Overdue > Grace {
			e.Log.Error(devPaths[0], ": the event is given up, since its time is up")
			w.Abandon(text)
			stuck()
		} else if !w.shared.ended.Load() {
			time.AfterFunc(time.Second, watchdog)
		}
	}
	defer time.AfterFunc(time.Second, watchdog).Stop()
	defer w.shared.ended.Store(true)
	for {
		if outcome := w.Handle(text).Outcome; outcome != Locked || w.timeLeft() < 0 {
			return outcome
		}
		time.Sleep(LockRetry)
	}
}
