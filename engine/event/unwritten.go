package event

import (
	"errors"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/uevent"
)

// unwritten is the events that a full or read-only file system kept from taking effect, by device ID.
type unwritten struct {
	mu     sync.Mutex
	events map[string]unwrittenEvent
}

type unwrittenEvent struct {
	text  string
	links []string // that may exist, though no record lists them
}

// fail logs a step that failed, and notes if the file system is to blame.
func (w *Worker) fail(err error, what ...string) {
	if err != nil {
		w.Log.Error(strings.Join(what, ""), ": ", err.Error())
		w.refused = w.refused || errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EROFS) || errors.Is(err, unix.EDQUOT)
	}
}

// recall makes the links of an unwritten event count as the device's previous ones.
func (u *unwritten) recall(w *Worker) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, link := range u.events[w.Device.ID()].links {
		w.previous.Links.Add(link)
	}
}

// note keeps the event that w has applied if it was refused, and drops the device's earlier one otherwise.
func (u *unwritten) note(w *Worker, text string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	id := w.Device.ID()
	if !w.refused {
		delete(u.events, id)
		return
	}
	if earlier := u.events[id].text; w.Device.Action() == "change" && uevent.Value(earlier, "ACTION") == "add" {
		text = earlier // Many rules act only on add.
	}
	if u.events == nil {
		u.events = make(map[string]unwrittenEvent)
	}
	// Its cookie has been released.
	text = strings.Replace(text, "\x00DM_COOKIE="+uevent.Value(text, "DM_COOKIE"), "", 1)
	u.events[id] = unwrittenEvent{text, append(w.previous.Links.Keys(), w.Device.Record().Links.Keys()...)}
}

// Unwritten returns the events that are to be handled again, since the file systems can be written once more.
func (e *Engine) Unwritten() (events []string) {
	e.unwritten.mu.Lock()
	defer e.unwritten.mu.Unlock()
	if len(e.unwritten.events) == 0 || !isWritable(e.Config.Roots.Dev) || !isWritable(e.Config.Roots.Run) {
		return nil
	}
	for _, event := range e.unwritten.events {
		events = append(events, event.text)
	}
	return events
}

func isWritable(dir string) bool {
	var stat unix.Statfs_t
	// A file system with no limit has totals of zero.
	return unix.Statfs(dir, &stat) != nil ||
		stat.Flags&unix.ST_RDONLY == 0 && (stat.Blocks == 0 || stat.Bfree > 0) && (stat.Files == 0 || stat.Ffree > 0)
}
