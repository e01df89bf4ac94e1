// Package queue decides which events may run at the same time.
//
// An event waits for every earlier one of the same device, of a device above it, and of a device below it.
// It takes its own path as a writer takes a lock, and the paths above as a reader does, so each event
// costs time in proportion to its depth, however many are queued.
package queue

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Entry is an event that has been given its place.
type Entry struct {
	Event string
	Rank  Rank

	waitsFor int32
	started  bool
	blocks   []*Entry
	holds    []hold
	// All entries form a list in the order of arrival.
	older, newer *Entry
	nextReady    *Entry
}

// place is a path or a device number that unfinished events use.
type place struct {
	key     string
	users   int32
	writer  *Entry // the latest, while it is unfinished
	readers *party // those since that writer
}

// party is readers that came between two writers.
type party struct {
	unfinished int32
	next       *Entry // the writer after them
}

type hold struct {
	place *place
	party *party // nil for the writer
}

// Rank orders the events that are free to run: the lowest first, and among equals the earliest.
type Rank uint8

// Ranks is how many there are.
const Ranks = 12

// line is the events of one rank that are free to run.
type line struct{ first, last *Entry }

// What an event costs beyond its text, for Size.
const backlogCost, entryCost = 32, 256

// Queue holds events as their text. The zero Queue is empty. It is not safe for concurrent use.
type Queue struct {
	// RankOf, if not nil, gives each event its rank. Otherwise all have rank 0.
	RankOf func(event string) Rank

	// Events stay in the backlog, where they cost least, until nothing else can run.
	backlog        []string
	places         map[string]*place
	oldest, newest *Entry
	ready          [Ranks]line
	size           int
	spareEntries   []*Entry
	sparePlaces    []*place
}

// Push adds an event.
func (q *Queue) Push(event string) {
	q.backlog = append(q.backlog, event)
	q.size += len(event) + backlogCost
}

// Len counts the unfinished events.
func (q *Queue) Len() int {
	count := len(q.backlog)
	for e := q.oldest; e != nil; e = e.newer {
		count++
	}
	return count
}

// Size returns about how many bytes the unfinished events take.
func (q *Queue) Size() int { return q.size }

// IsEmpty reports whether every event is done.
func (q *Queue) IsEmpty() bool { return q.oldest == nil && len(q.backlog) == 0 }

// HasReady reports whether Next would return an event.
func (q *Queue) HasReady() bool { return q.Peek() != nil }

// Peek returns what Next would, and leaves it in the queue.
func (q *Queue) Peek() *Entry {
	for q.ready[0].first == nil && len(q.backlog) > 0 {
		q.admitOldest()
	}
	for i := range q.ready {
		if e := q.ready[i].first; e != nil {
			return e
		}
	}
	return nil
}

// Next returns an event that may run now, or nil. The caller gives it to Done afterwards.
func (q *Queue) Next() *Entry {
	e := q.Peek()
	if e != nil {
		q.ready[e.Rank].take(nil, e)
	}
	return e
}

// NextWanted is Next for the events that wanted accepts. It looks at every event in the queue.
func (q *Queue) NextWanted(wanted func(event string) bool) *Entry {
	for len(q.backlog) > 0 {
		q.admitOldest()
	}
	for i := range q.ready {
		for before, e := (*Entry)(nil), q.ready[i].first; e != nil; before, e = e, e.nextReady {
			if wanted(e.Event) {
				q.ready[i].take(before, e)
				return e
			}
		}
	}
	return nil
}

// take starts e, which follows before in the line.
func (l *line) take(before, e *Entry) {
	if before == nil {
		l.first = e.nextReady
	} else {
		before.nextReady = e.nextReady
	}
	if l.last == e {
		l.last = before
	}
	e.nextReady, e.started = nil, true
}

func (q *Queue) admitOldest() {
	event := q.backlog[0]
	q.backlog[0], q.backlog = "", q.backlog[1:]
	q.size -= len(event) + backlogCost
	q.admit(event)
}

func (q *Queue) admit(event string) {
	var e *Entry
	if last := len(q.spareEntries) - 1; last >= 0 {
		e, q.spareEntries = q.spareEntries[last], q.spareEntries[:last]
	} else {
		e = &Entry{holds: make([]hold, 0, 6)}
	}
	if e.Event, e.older = event, q.newest; q.RankOf != nil {
		e.Rank = q.RankOf(event)
	}
	if q.newest != nil {
		q.newest.newer = e
	} else {
		q.oldest = e
	}
	q.newest = e
	q.size += len(event) + entryCost

	// A driver that asks for firmware may be probing inside the event of a device above, which loads its module.
	urgent := strings.Contains(event, "\x00SUBSYSTEM=firmware\x00")
	// The index and the node tie together events whose paths differ: a renamed interface, or a new disk with an old one's name.
	for rest := event; rest != ""; {
		var entry string
		entry, rest, _ = text.CutByte(rest, 0)
		if strings.HasPrefix(entry, "DEVPATH=") || strings.HasPrefix(entry, "DEVPATH_OLD=") {
			path := entry[strings.IndexByte(entry, '=')+1:]
			q.write(e, path)
			for path = rawfs.Parent(path); !urgent && len(path) > len("/devices") && path != "/devices/virtual"; path = rawfs.Parent(path) {
				q.read(e, path)
			}
		} else if strings.HasPrefix(entry, "IFINDEX=") || strings.HasPrefix(entry, "DEVNAME=") {
			q.write(e, entry)
		} else if strings.HasPrefix(entry, "MAJOR=") && strings.HasPrefix(rest, "MINOR=") {
			minor, _, _ := text.CutByte(rest, 0)
			at := len(event) - len(rest)
			q.write(e, event[at-len(entry)-1:at+len(minor)])
		}
	}
	if len(e.holds) == 0 { // Events with no device, such as a button's, keep their order among themselves.
		q.write(e, "")
	}
	if e.waitsFor == 0 {
		q.makeReady(e)
	}
}

// use returns the place of key, after making e wait for its latest writer.
func (q *Queue) use(e *Entry, key string) *place {
	p := q.places[key]
	if p == nil {
		if last := len(q.sparePlaces) - 1; last >= 0 {
			p, q.sparePlaces = q.sparePlaces[last], q.sparePlaces[:last]
		} else {
			p = new(place)
		}
		if p.key = key; q.places == nil {
			q.places = make(map[string]*place)
		}
		q.places[key] = p
	}
	if p.users++; p.writer != nil && p.writer != e {
		p.writer.blocks = append(p.writer.blocks, e)
		e.waitsFor++
	}
	return p
}

func (q *Queue) write(e *Entry, key string) {
	p := q.use(e, key)
	// A device that moves up or down its own path must not wait for itself.
	for i := range e.holds {
		if h := &e.holds[i]; h.place == p && h.party != nil {
			h.party.unfinished--
			h.party = nil
		}
	}
	if p.readers != nil && p.readers.unfinished > 0 {
		p.readers.next, p.readers = e, nil
		e.waitsFor++
	}
	p.writer = e
	e.holds = append(e.holds, hold{place: p})
}

func (q *Queue) read(e *Entry, key string) {
	p := q.use(e, key)
	if p.readers == nil {
		p.readers = new(party)
	}
	p.readers.unfinished++
	e.holds = append(e.holds, hold{p, p.readers})
}

func (q *Queue) makeReady(e *Entry) {
	l := &q.ready[e.Rank]
	if l.first == nil {
		l.first = e
	} else {
		l.last.nextReady = e
	}
	l.last = e
}

func (q *Queue) unblock(e *Entry) {
	if e.waitsFor--; e.waitsFor == 0 {
		q.makeReady(e)
	}
}

// Done ends an event that Next returned. The entry must not be used again.
func (q *Queue) Done(e *Entry) {
	const mostSpares = 64
	for _, other := range e.blocks {
		q.unblock(other)
	}
	for _, h := range e.holds {
		if h.party != nil {
			if h.party.unfinished--; h.party.unfinished == 0 && h.party.next != nil {
				q.unblock(h.party.next)
			}
		} else if h.place.writer == e {
			h.place.writer = nil
		}
		if h.place.users--; h.place.users == 0 {
			delete(q.places, h.place.key)
			if h.place.key = ""; len(q.sparePlaces) < mostSpares {
				q.sparePlaces = append(q.sparePlaces, h.place)
			}
		}
	}
	q.unlist(e)
	clear(e.holds)
	if *e = (Entry{holds: e.holds[:0]}); len(q.spareEntries) < mostSpares {
		q.spareEntries = append(q.spareEntries, e)
	}
}

func (q *Queue) unlist(e *Entry) {
	q.size -= len(e.Event) + entryCost
	if e.older != nil {
		e.older.newer = e.newer
	} else {
		q.oldest = e.newer
	}
	if e.newer != nil {
		e.newer.older = e.older
	} else {
		q.newest = e.older
	}
}

// Shed takes out the events that have not started, and the started ones in again, but for those that keep accepts.
// It returns them in their order. The entries in again must not be used afterwards.
func (q *Queue) Shed(keep func(event string) bool, again ...*Entry) (shed []string) {
	var waiting []string
	var started []*Entry
	for e := q.oldest; e != nil; e = e.newer {
		if e.started && !slices.Contains(again, e) {
			started = append(started, e)
		} else {
			waiting = append(waiting, e.Event)
		}
	}
	waiting = append(waiting, q.backlog...)
	*q = Queue{RankOf: q.RankOf}
	for _, e := range started { // They had nothing to wait for then, so they have not now.
		*e = Entry{Event: e.Event}
		q.spareEntries = append(q.spareEntries, e)
		q.admit(e.Event)
		q.Next()
	}
	for _, event := range waiting {
		if keep(event) {
			q.Push(event)
		} else {
			shed = append(shed, event)
		}
	}
	return shed
}
