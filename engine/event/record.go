package event

import (
	"slices"
	"time"

	"github.com/udevbox/udevbox/engine/rules"
)

// processingKey is in a record while programs of the device's event may be running. systemd leaves the device alone meanwhile.
const processingKey = "ID_PROCESSING"

// recordFile is the device's file in the database.
type recordFile struct {
	content     string // before the event
	existed     bool
	exists      bool
	isUntouched bool // it still has that content
}

func (w *Worker) loadPrevious() {
	w.previous.Reset()
	if w.Device.DevPath() == "" {
		return
	}
	content, err := w.engine.Tree.Store.Load(w.Device.ID(), &w.previous)
	w.current.file = recordFile{content: content, existed: err == nil, exists: err == nil, isUntouched: true}
	if old := w.formerID(); old != "" && err != nil {
		_, _ = w.engine.Tree.Store.Load(old, &w.previous)
	}
}

// stampInitialized keeps the time of the device's first event.
func (w *Worker) stampInitialized() {
	if w.Device.Action() == "remove" {
		return
	}
	record := w.Device.Record()
	if record.Initialized = w.previous.Initialized; record.Initialized == 0 {
		record.Initialized = uint64(w.shared.started.Load() / int64(time.Microsecond))
	}
}

// markPrevious puts processingKey into the old record, before the first program that a rule's test runs.
// Events without programs are over too soon to be worth the writing.
func (w *Worker) markPrevious() {
	file := &w.current.file
	if w.engine.Mode != Real || w.current.applying || !file.existed || !file.isUntouched || w.Device.Action() == "remove" {
		return
	}
	marked := "E:" + processingKey + "=1\n" + file.content
	if file.content == "" {
		marked += "V:1\n"
	}
	file.isUntouched = w.engine.Tree.Store.Save(w.Device.ID(), []byte(marked), w.previous.Persistent) != nil
}

// restoreRecord undoes markPrevious for an event that applies nothing, unless a later one may have begun.
func (w *Worker) restoreRecord() {
	if file := &w.current.file; file.existed && !file.isUntouched && !w.isGivenUp() {
		w.fail(w.engine.Tree.Store.Save(w.Device.ID(), []byte(file.content), w.previous.Persistent), "cannot update the database")
	}
}

// markProcessed takes processingKey out of the new record, after the last program.
func (w *Worker) markProcessed() {
	if properties := &w.Device.Record().Properties; properties.Has(processingKey) && !w.isGivenUp() {
		properties.Delete(processingKey)
		w.fail(w.writeRecord(), "cannot update the database")
	}
}

// hasRecord reports whether the device needs a file. Only nodes and interfaces have one that says nothing.
func (w *Worker) hasRecord() bool { return w.Device.ID()[0] != '+' || !w.Device.Record().IsEmpty() }

func (w *Worker) writeRecord() (err error) {
	store, id, record, file := w.engine.Tree.Store, w.Device.ID(), w.Device.Record(), &w.current.file
	w.buffer = record.Append(w.buffer[:0])
	switch {
	case !w.hasRecord():
		if file.exists {
			err = store.Remove(id)
		}
		file.exists = false
	case !file.existed || !file.isUntouched || string(w.buffer) != file.content || record.Persistent != w.previous.Persistent:
		err = store.Save(id, w.buffer, record.Persistent)
		file.exists, file.isUntouched = true, false
	}
	return err
}

func (w *Worker) save() {
	store, id, record := w.engine.Tree.Store, w.Device.ID(), w.Device.Record()
	w.stampInitialized()
	if w.hasRecord() && slices.ContainsFunc(w.Run, func(command rules.Command) bool { return !command.Builtin }) {
		record.Properties.Set(processingKey, "1")
	}
	err := w.writeRecord()
	for _, tag := range record.Tags.Pairs() {
		if err == nil {
			err = store.Tag(id, tag.Key)
		}
	}
	for _, tag := range w.previous.Tags.Pairs() {
		if !record.Tags.Has(tag.Key) {
			store.Untag(id, tag.Key)
		}
	}
	if old := w.formerID(); old != "" && err == nil {
		err = w.engine.forget(old, "", &w.previous, false)
	}
	w.fail(err, "cannot update the database")
}
