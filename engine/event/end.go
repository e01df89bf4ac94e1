package event

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/dmcookie"
	"github.com/udevbox/udevbox/engine/internal/journal"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/uevent"
)

// end tells those who wait for the event that it is over.
func (w *Worker) end(announce bool) {
	if w.shared.ended.Swap(true) {
		return
	}
	d := w.Device
	if announce && w.Watch && w.Watcher != nil && d.HasNode() && d.Action() != "remove" {
		w.Watcher.Watch(d.ID(), d.DevNode())
	} else if w.current.wasWatched {
		w.Watcher.Unwatch(d.ID())
	}
	if d.IsBlock() && !w.shared.cookieAnswered.Load() {
		w.engine.releaseCookie(w.current.text)
	}
	if w.current.failure != 0 {
		markFailed(d, w.current.failure)
	}
	if announce {
		w.buffer = w.engine.broadcast(w.buffer[:0], d)
	}
}

// Abandon gives up the event that w is stuck in, from any goroutine. Those who wait for it are told that
// it failed. If w comes back, it writes, runs and applies nothing more.
func (w *Worker) Abandon(text string) { w.giveUp(text, unix.ETIMEDOUT) }

func (w *Worker) giveUp(text string, cause unix.Errno) {
	if w.shared.ended.Swap(true) {
		return
	}
	if !w.shared.cookieAnswered.Load() {
		w.engine.releaseCookie(text)
	}
	if d, err := w.engine.Tree.FromEvent(strings.TrimSuffix(text, journal.Replayed), nil); err == nil {
		markFailed(d, cause)
		w.engine.broadcast(nil, d)
	}
}

// isGivenUp reports whether the event has ended while this goroutine was stuck in it.
func (w *Worker) isGivenUp() bool { return w.shared.ended.Load() }

// markFailed sets the properties by which systemd knows a failed event. They go into no record.
func markFailed(d *device.Device, cause unix.Errno) {
	if d.SetProperty("UDEV_WORKER_FAILED", "1"); cause != 0 {
		if d.SetProperty("UDEV_WORKER_ERRNO", strconv.Itoa(int(cause))); !edition.Small {
			d.SetProperty("UDEV_WORKER_ERRNO_NAME", unix.ErrnoName(cause))
		}
	}
}

func (e *Engine) broadcast(buffer []byte, d *device.Device) []byte {
	if e.Socket != nil {
		buffer = uevent.AppendMessage(buffer, d)
		if err := e.Socket.Broadcast(buffer); err != nil {
			e.Log.Warn(d.SysName(), ": cannot broadcast the event: ", err.Error())
		}
	}
	return buffer
}

func (e *Engine) releaseCookie(text string) {
	if cookie := uevent.Value(text, "DM_COOKIE"); cookie != "" {
		if err := dmcookie.Release(cookie); err != nil {
			e.Log.Warn("cannot release the device-mapper cookie ", cookie, ": ", err.Error())
		}
	}
}
