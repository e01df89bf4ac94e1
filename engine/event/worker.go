package event

import (
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/journal"
	"github.com/udevbox/udevbox/engine/internal/spawn"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/rules"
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
	current  eventState
	shared   sharedState
	previous database.Record // the device's record before this event
	session  spawn.Session
	call     builtin.Call
	buffer   []byte
}

// eventState is what lasts for one event.
type eventState struct {
	text           string
	file           recordFile
	stagedNode     string      // what the Stage calls the node
	early          earlyNodes  // made while the rules ran
	ran, succeeded uint32      // builtins that run once, a bit for each row of the catalog
	applying       bool        // the rules are done
	command        *rules.Rule // whose RUN is running
	wasWatched     bool
	lackedRoom     bool       // a file system was full or read-only
	failure        unix.Errno // why listeners are to be told that the event failed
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

// Result is an Outcome, and what it takes to mend an event that found no room.
type Result struct {
	Outcome Outcome
	// LackedRoom says that a full or read-only file system kept a part of the event from taking effect.
	LackedRoom bool
	// Links then lists those that may exist, though no record names them.
	Links []string
}

// prepare turns the text of an event into its device, with the record that it had before.
func (w *Worker) prepare(text string) error {
	w.current, w.Log = eventState{text: text}, w.engine.Log
	text, replayed := strings.CutSuffix(text, journal.Replayed)
	if stage := w.engine.Stage; stage != nil {
		w.current.stagedNode = stage.Handle(text, replayed)
		w.startClock(w.engine.Settings().EventTimeout)
	}
	d, err := w.engine.Tree.FromAnyEvent(text, w.Device)
	if err != nil {
		return err
	}
	w.Device, w.Log = d, w.engine.Log.About(d.SysName())
	w.loadPrevious()
	record := d.Record()
	if d.Action() == "remove" {
		record.Parse(w.current.file.content)
		if record.Properties.Delete(processingKey); record.Node != "" {
			d.SetNodeName(record.Node)
		}
		return nil
	}
	for _, tag := range w.previous.Tags.Pairs() {
		record.Tags.Add(tag.Key)
	}
	record.IgnoreRemove = w.previous.IgnoreRemove && d.Action() != "add"
	if w.engine.Stage != nil && d.HasNode() {
		w.takeStagedNode()
	}
	return nil
}

// formerID returns the ID that a device had before it moved, if its ID is made from its name.
func (w *Worker) formerID() string {
	id, oldPath := w.Device.ID(), w.Device.Kernel().Get("DEVPATH_OLD")
	if oldName, name := rawfs.Base(oldPath), rawfs.Base(w.Device.DevPath()); oldPath != "" && strings.HasPrefix(id, "+") && oldName != name {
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
	w.current.applying = true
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
	at := find(w.engine.builtins.rows, argv[0], false)
	if at < 0 {
		return builtin.ErrNoResult
	}
	w.Device.Record().Parse(w.current.file.content)
	w.call.Device, w.call.Args, w.call.Log, w.call.Observe = w.Device, argv[1:], w.Log, observe
	return w.engine.builtins.rows[at].builtin(&w.call)
}

// Handle handles an event from start to end, after Begin. Whatever goes wrong fails only this event.
func (w *Worker) Handle(text string) (result Result) {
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
			w.giveUp(text, 0)
			result = Result{Outcome: Failed}
		}
	}()
	if err := w.prepare(text); err != nil {
		w.Log.Error(err.Error())
		return Result{Outcome: Failed}
	}
	d := w.Device
	if w.engine.Stage == nil {
		lock, free := lockDisk(d)
		if !free {
			return Result{Outcome: Locked}
		}
		defer unlockDisk(lock)
	}
	if w.isGivenUp() {
		return Result{Outcome: Failed}
	}
	w.Log.Debug("handling ", d.Action(), " event ", d.Kernel().Get("SEQNUM"))
	if d.Action() == "remove" && w.previous.IgnoreRemove {
		w.end(false)
		return Result{}
	}
	w.beforeRules()
	w.engine.Rules().Apply(&w.Event)
	w.current.applying = true
	switch {
	case w.isGivenUp() || w.Ignore:
		w.dropEarlyNodes("")
		w.restoreRecord()
	case d.DevPath() == "": // Such as a button's: there is no device to record.
		w.runCommands()
	default:
		w.apply()
		w.runCommands()
		w.markProcessed()
	}
	w.session.Finish(w.Log)
	if w.current.lackedRoom {
		result.LackedRoom, result.Links = true, append(w.previous.Links.Keys(), d.Record().Links.Keys()...)
	}
	w.end(!w.Ignore && d.DevPath() != "")
	return result
}

func (w *Worker) beforeRules() {
	d := w.Device
	// What the event's own programs write must not start another event.
	w.current.wasWatched = w.Watcher != nil && d.HasNode() && w.Watcher.Pause(d.ID())
	switch d.Action() {
	case "remove", "move":
		w.engine.RememberAncestors()
	case "add":
		if d.IsBlock() && w.engine.Stage == nil && w.engine.readOnlyDisks() {
			w.markReadOnly()
		}
	}
}
