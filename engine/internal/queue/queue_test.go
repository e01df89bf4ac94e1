package queue

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// modelEvent is an event for the slow and obvious model, which compares every pair.
type modelEvent struct {
	text    string
	paths   []string
	index   int
	started bool
}

func randomEvent(random *rand.Rand, number int) *modelEvent {
	path := func() string {
		path := "/devices/top"
		for range random.IntN(4) {
			path += "/" + []string{"a", "ab", "b"}[random.IntN(3)]
		}
		return path
	}
	e := &modelEvent{paths: []string{path()}}
	e.text = fmt.Sprintf("ACTION=change\x00DEVPATH=%s\x00SEQNUM=%d\x00", e.paths[0], number)
	if random.IntN(5) == 0 {
		e.paths = append(e.paths, path())
		e.text += "DEVPATH_OLD=" + e.paths[1] + "\x00"
	}
	if random.IntN(5) == 0 {
		e.index = 1 + random.IntN(2)
		e.text += fmt.Sprint("IFINDEX=", e.index, "\x00")
	}
	return e
}

func (e *modelEvent) isRelated(other *modelEvent) bool {
	for _, a := range e.paths {
		for _, b := range other.paths {
			if strings.HasPrefix(a+"/", b+"/") || strings.HasPrefix(b+"/", a+"/") {
				return true
			}
		}
	}
	return e.index != 0 && e.index == other.index
}

func TestAnEventRunsExactlyWhenNoEarlierRelativeIsUnfinished(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		var q Queue
		var unfinished []*modelEvent
		var running []*Entry
		find := func(e *Entry) int {
			return slices.IndexFunc(unfinished, func(m *modelEvent) bool { return m.text == e.Event })
		}
		for step := 0; step < 80 || len(running) > 0; step++ {
			switch choice := random.IntN(20); {
			case step < 80 && choice < 11:
				unfinished = append(unfinished, randomEvent(random, step))
				q.Push(unfinished[len(unfinished)-1].text)
			case choice == 11:
				keep := func(text string) bool { return len(text)%2 == 0 }
				q.Shed(keep)
				unfinished = slices.DeleteFunc(unfinished, func(m *modelEvent) bool { return !m.started && !keep(m.text) })
			case len(running) > 0:
				at := random.IntN(len(running))
				done := find(running[at])
				q.Done(running[at])
				unfinished, running = slices.Delete(unfinished, done, done+1), slices.Delete(running, at, at+1)
			}
			for e := q.Next(); e != nil; e = q.Next() {
				unfinished[find(e)].started, running = true, append(running, e)
			}
			for i, m := range unfinished {
				if free := !slices.ContainsFunc(unfinished[:i], m.isRelated); free != m.started {
					t.Fatalf("seed %d, step %d: %q is free: %v, and started: %v", seed, step, m.text, free, m.started)
				}
			}
			if q.Len() != len(unfinished) {
				t.Fatalf("seed %d, step %d: %d events, want %d", seed, step, q.Len(), len(unfinished))
			}
		}
		if !q.IsEmpty() || q.Size() != 0 || len(q.places) != 0 {
			t.Fatalf("seed %d: %d bytes and %d places are left", seed, q.Size(), len(q.places))
		}
	}
}

func TestWhatTiesTwoEvents(t *testing.T) {
	for _, c := range []struct {
		first, second string
		waits         bool
	}{
		{"DEVPATH=/devices/a DEVNAME=sda", "DEVPATH=/devices/b DEVNAME=sda", true},
		{"DEVPATH=/devices/a MAJOR=8 MINOR=1", "DEVPATH=/devices/b MAJOR=8 MINOR=1", true},
		{"DEVPATH=/devices/a MAJOR=8 MINOR=1", "DEVPATH=/devices/b MAJOR=8 MINOR=10", false},
		{"DEVPATH=/devices/card", "DEVPATH=/devices/card/firmware/blob SUBSYSTEM=other", true},
		{"DEVPATH=/devices/card", "DEVPATH=/devices/card/firmware/blob SUBSYSTEM=firmware", false},
	} {
		var q Queue
		for _, event := range []string{c.first, c.second} {
			q.Push(strings.ReplaceAll(event+" ", " ", "\x00"))
		}
		if q.Next(); q.HasReady() == c.waits {
			t.Errorf("%q waits for %q: %v", c.second, c.first, !c.waits)
		}
	}
}
