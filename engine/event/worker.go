package event

import (
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/dmcookie"
	"github.com/udevbox/udevbox/engine/internal/firmware"
	"github.com/udevbox/udevbox/engine/internal/spawn"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/engine/uevent"
	"github.com/udevbox/udevbox/naming"
)

// Watcher follows the nodes for which rules set the option "watch".
type Watcher interface {
	// Pause stops a watch while the device has an event, and reports whether there was one.
	Pause(id string) bool
	// Watch starts a watch after an event.
	Watch(id, node string)
	// Unwatch ends a watch that was paused.
	Unwatch(id string)
}

// Worker handles one event at a time, and keeps its buffers for the next.
type Worker struct {
	// Event is the latest event: its device, and the Plan that the rules gave. Its Trace may be set.
	rules.Event
	// Watcher may be nil.
	Watcher Watcher

	engine   *Engine
	previous database.Record
	stored   string // the previous record's file
	isStored bool
	session  spawn.Session
	call     builtin.Call
	buffer   []byte

	// What lasts for one event.
	applying       bool // the rules are done
	wasWatched     bool
	refused        bool // a file system was full or read-only
	command        *rules.Rule
	ran, succeeded uint8 // builtins, by onceBit
	early          earlyNodes
	cookieAnswered atomic.Bool // by a rule's program

	// What other goroutines may look at.
	started, deadline atomic.Int64 // by monotonic
	waitingOn         atomic.Pointer[rules.Rule]
	ended             atomic.Bool // the event was broadcast, or given up
}

// NewWorker returns a Worker for e.
func (e *Engine) NewWorker() *Worker {
	w := &Worker{engine: e}
	w.session.Runner = &e.runner
	w.Previous, w.Effects, w.MakesNodes = &w.previous, (*effects)(w), e.makesNodes
	w.StrictNames = func() bool { return e.scheme().Has(naming.ReplaceStrictly) }
	w.call = builtin.Call{System: &e.system, Previous: w.previous.Properties.Lookup}
	if e.Mode == Real {
		w.call.Spawn = func(argv []string) error {
			_, err := w.spawn(argv[0], argv)
			return err
		}
	}
	return w
}

// Outcome says how an event ended.
type Outcome uint8

const (
	// Done means that it was handled, though a part may have failed and been logged.
	Done Outcome = iota
	// Failed means that it could not be handled.
	Failed
	// Locked means that another program holds the disk's lock. Nothing was done: try again later.
	Locked
)

// Begin starts the clock of the next event. It comes before Process, and before anyone may call Abandon.
func (w *Worker) Begin() {
	now := w.engine.monotonic()
	w.started.Store(now)
	w.deadline.Store(now + int64(w.engine.Config.EventTimeout))
	w.ended.Store(false)
	w.cookieAnswered.Store(false)
}

// prepare turns the text of an event into its device, with the record that it had before.
func (w *Worker) prepare(text string) error {
	w.applying, w.wasWatched, w.refused, w.ran, w.succeeded, w.early, w.Log = false, false, false, 0, 0, earlyNodes{}, w.engine.Log
	d, err := w.engine.Tree.FromEvent(text, w.Device)
	if err != nil {
		return err
	}
	w.Device, w.Log = d, w.engine.Log.About(d.SysName())
	w.previous.Reset()
	w.stored, err = w.engine.Tree.Store.Load(d.ID(), &w.previous)
	w.isStored = err == nil
	if old := w.formerID(); old != "" && !w.isStored {
		_, _ = w.engine.Tree.Store.Load(old, &w.previous)
	}
	w.engine.unwritten.recall(w)
	record := d.Record()
	if d.Action() == "remove" {
		record.Parse(w.stored)
		if record.Node != "" {
			d.SetNodeName(record.Node)
		}
		return nil
	}
	for _, tag := range w.previous.Tags.Pairs() {
		record.Tags.Add(tag.Key)
	}
	record.IgnoreRemove = w.previous.IgnoreRemove && d.Action() != "add"
	return nil
}

// formerID returns the ID that a device had before it moved, if its ID is made from its name.
func (w *Worker) formerID() string {
	id, oldPath := w.Device.ID(), w.Device.Kernel().Get("DEVPATH_OLD")
	if oldName, name := rawfs.Base(oldPath), rawfs.Base(w.Device.DevPath()); oldPath != "" && id[0] == '+' && oldName != name {
		return strings.TrimSuffix(id, name) + oldName
	}
	return ""
}

// Evaluate runs the rules for an event and applies nothing. The result is in w.Event until the next call.
func (w *Worker) Evaluate(text string) error {
	w.Begin()
	if err := w.prepare(text); err != nil {
		return err
	}
	w.engine.Rules().Apply(&w.Event)
	w.applying = true
	w.session.Finish(w.Log)
	w.stampInitialized()
	return nil
}

// CallBuiltin runs one builtin for the device of an event, as if earlier rules had set the properties in its record.
// It tells observe of each property that the builtin sets.
func (w *Worker) CallBuiltin(text string, argv []string, observe func(key, value string)) error {
	w.Begin()
	if err := w.prepare(text); err != nil {
		return err
	}
	w.Device.Record().Parse(w.stored)
	w.call.Device, w.call.Args, w.call.Log, w.call.Observe = w.Device, argv[1:], w.Log, observe
	return w.engine.builtins.run(argv[0], &w.call)
}

// Process handles an event from start to end, after Begin. Whatever goes wrong fails only this event.
func (w *Worker) Process(text string) (outcome Outcome) {
	defer func() {
		if cause := recover(); cause != nil {
			stack := make([]byte, 2048)
			message, _ := cause.(string)
			if err, ok := cause.(error); ok {
				message = err.Error()
			}
			w.Log.Error("the event failed with a bug in udevbox: ", message, ": ", string(stack[:runtime.Stack(stack, false)]))
			w.dropEarlyNodes("")
			w.session.Finish(w.Log)
			w.Abandon(text)
			outcome = Failed
		}
	}()
	if err := w.prepare(text); err != nil {
		w.Log.Error(err.Error())
		return Failed
	}
	d := w.Device
	lock, free := lockDisk(d)
	if !free {
		return Locked
	}
	defer unlockDisk(lock)
	w.Log.Debug("handling ", d.Action(), " event ", d.Kernel().Get("SEQNUM"))
	if d.Action() == "remove" && w.previous.IgnoreRemove {
		w.end(text, false)
		return Done
	}
	w.beforeRules()
	w.engine.Rules().Apply(&w.Event)
	w.applying = true
	if w.Ignore || w.ended.Load() {
		w.dropEarlyNodes("")
	} else {
		w.apply()
		w.engine.unwritten.note(w, text)
		w.runCommands()
	}
	w.session.Finish(w.Log)
	w.end(text, !w.Ignore)
	return Done
}

func (w *Worker) beforeRules() {
	d := w.Device
	// What the event's own programs write must not start another event.
	w.wasWatched = w.Watcher != nil && d.HasNode() && w.Watcher.Pause(d.ID())
	switch d.Action() {
	case "remove", "move":
		w.engine.RememberAncestors()
	case "add":
		if d.Subsystem() == "firmware" && d.Kernel().Has("FIRMWARE") {
			if err := firmware.Serve(d); err != nil {
				w.Log.Warn("refused the request for firmware ", d.Property("FIRMWARE"), ": ", err.Error())
			}
		} else if d.IsBlock() && w.engine.readOnlyDisks() {
			w.markReadOnly()
		}
	}
}

func (w *Worker) end(text string, announce bool) {
	if w.ended.Swap(true) {
		return
	}
	d := w.Device
	if announce && w.Watch && w.Watcher != nil && d.HasNode() && d.Action() != "remove" {
		w.Watcher.Watch(d.ID(), d.DevNode())
	} else if w.wasWatched {
		w.Watcher.Unwatch(d.ID())
	}
	if d.IsBlock() && !w.cookieAnswered.Load() {
		w.engine.releaseCookie(text)
	}
	if announce {
		w.buffer = w.engine.broadcast(w.buffer[:0], d)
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

// Abandon gives up the event that w is stuck in, from any goroutine. Those who wait for it are told that
// it failed. If w comes back, it applies nothing more.
func (w *Worker) Abandon(text string) {
	if w.ended.Swap(true) {
		return
	}
	if !w.cookieAnswered.Load() {
		w.engine.releaseCookie(text)
	}
	if d, err := w.engine.Tree.FromEvent(text+"UDEV_WORKER_FAILED=1\x00", nil); err == nil {
		w.engine.broadcast(nil, d)
	}
}

// Progress is what a Worker is doing.
type Progress struct {
	Age, Overdue time.Duration // the latter is negative while the event has time left
	Rule         *rules.Rule   // whose program, builtin or WAIT_FOR it is in, or nil
	Process      int           // the program's ID, or 0
	Program      string        // its name
}

// Age returns the time since Begin. It may be called from any goroutine.
func (w *Worker) Age() time.Duration { return time.Duration(w.engine.monotonic() - w.started.Load()) }

// Progress may be called from any goroutine.
func (w *Worker) Progress() Progress {
	now := w.engine.monotonic()
	progress := Progress{
		Age: time.Duration(now - w.started.Load()), Overdue: time.Duration(now - w.deadline.Load()),
		Rule: w.waitingOn.Load(), Process: int(w.session.Running.Load()),
	}
	if progress.Process != 0 {
		name, _ := rawfs.CWD.ReadFile(64, w.engine.Config.Roots.Proc, "/", strconv.Itoa(progress.Process), "/comm")
		progress.Program = strings.TrimSpace(name)
	}
	return progress
}

// stampInitialized keeps the time of the device's first event.
func (w *Worker) stampInitialized() {
	if w.Device.Action() == "remove" {
		return
	}
	record := w.Device.Record()
	if record.Initialized = w.previous.Initialized; record.Initialized == 0 {
		record.Initialized = uint64(w.started.Load() / int64(time.Microsecond))
	}
}

// newMonotonicClock returns the clock that libudev's timestamps use, in nanoseconds. Reading it takes no system call.
func newMonotonicClock() func() int64 {
	var kernel unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &kernel)
	start := time.Now()
	return func() int64 { return kernel.Nano() + int64(time.Since(start)) }
}
