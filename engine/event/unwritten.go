package event

import (
	"strings"
	"sync"

	"github.com/udevbox/udevbox/engine/uevent"
)

// unwritten serves callers of Process, who have no journal. The daemon calls Handle and does not use it.
type unwritten struct {
	mu     sync.Mutex
	events map[string]string // by device ID
}

// Process is Handle that keeps an event which lacked room for Unwritten.
func (w *Worker) Process(text string) Outcome {
	result, u := w.Handle(text), &w.engine.unwritten
	if result.Outcome != Done {
		return result.Outcome
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if id := w.Device.ID(); !result.LackedRoom {
		delete(u.events, id)
	} else if w.Device.Action() != "change" || uevent.Value(u.events[id], "ACTION") != "add" { // Many rules act only on add.
		if u.events == nil {
			u.events = make(map[string]string)
		}
		u.events[id] = strings.Replace(text, "\x00DM_COOKIE="+uevent.Value(text, "DM_COOKIE"), "", 1) // It has been released.
	}
	return Done
}

// Unwritten returns the events that are to be given to Process again, since the file systems can be written once more.
func (e *Engine) Unwritten() (events []string) {
	e.unwritten.mu.Lock()
	defer e.unwritten.mu.Unlock()
	if len(e.unwritten.events) > 0 && e.HasRoom() {
		for _, text := range e.unwritten.events {
			events = append(events, text)
		}
	}
	return events
}
