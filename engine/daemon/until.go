package daemon

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/match"
	"github.com/udevbox/udevbox/engine/internal/probing"
)

const (
	// lookEvery is how often the matches are looked for in full, for a device whose event did not show that it fits.
	lookEvery = 500 * time.Millisecond
	// diskDelay is how long the next driver waits for the disks of the last one, which are usually a moment away.
	diskDelay = 100 * time.Millisecond
)

// Until is a coldplug that ends as soon as there is a device for each match, such as "LABEL=root", and returns their nodes.
// It loads first the drivers that can lead there, and then waits until cancel is closed. The error then says what was seen.
//
// The events that are left stay stored, so the next daemon or coldplug finishes the work.
func Until(cancel <-chan struct{}, options event.Options, matches []string) (nodes []string, err error) {
	s := &search{nodes: make([]string, len(matches)), complete: make(chan struct{})}
	for _, operand := range matches {
		m, err := match.Parse(&options.Config.Roots, operand)
		if err != nil {
			return nil, err
		}
		s.matches = append(s.matches, m)
	}
	err = withColdplug(options, func(c *coldplug) error {
		s.coldplug = c
		if s.look(nil); len(s.unmet()) == 0 {
			c.run()
			return nil
		}
		c.precedence.oneByOne, c.pool.observe = true, s.finished
		c.begin(s.order())
		return s.await(cancel)
	})
	if err != nil {
		return nil, err
	}
	return s.nodes, nil
}

// search is the state of Until. While the loop runs, it is the loop's.
type search struct {
	*coldplug
	matches  []match.Match
	nodes    []string // for each match, or ""
	complete chan struct{}
}

func (s *search) order() *probing.Order {
	isInterface := func(m match.Match) bool {
		return strings.Contains(m.String(), "/net/") || strings.HasPrefix(m.String(), "INTERFACE=") || strings.HasPrefix(m.String(), "ID_NET_")
	}
	if !slices.ContainsFunc(s.matches, match.Match.OnlyDisk) && slices.ContainsFunc(s.matches, isInterface) {
		return probing.ToInterface()
	}
	return probing.ToDisk()
}

func (s *search) unmet() (matches []match.Match) {
	for i, m := range s.matches {
		if s.nodes[i] == "" {
			matches = append(matches, m)
		}
	}
	return matches
}

// look looks for the unmet matches that a device fits, or with none for all.
func (s *search) look(d *device.Device) {
	found := false
	for i, m := range s.matches {
		if s.nodes[i] != "" || d != nil && (m.OnlyDisk() && !d.IsBlock() || !m.Fits(d)) {
			continue
		}
		if best := m.Find(s.Engine.Tree); best != nil {
			s.nodes[i], found = match.Names(best), true
		}
	}
	if found && len(s.unmet()) == 0 {
		close(s.complete)
	}
}

// finished hears of each event that has run.
func (s *search) finished(w *worker) {
	if w.result.Outcome != event.Done || w.Device == nil || w.Device.Action() == "remove" {
		return
	}
	if s.look(w.Device); len(s.unmet()) == 0 {
		s.mode = max(s.mode, paused) // No further driver is to hold up the exit.
	} else if w.entry.Rank > 0 && w.Device.Subsystem() == "pci" || w.Device.IsBlock() {
		// Loading the next driver would take the CPU from the scan, and could not be broken off.
		if s.precedence.until = 0; s.wait.Pending(s.clock.now) != "" {
			s.precedence.until = s.clock.now + diskDelay
		}
	}
}

func (s *search) await(cancel <-chan struct{}) (err error) {
	for waiting := true; waiting; {
		select {
		case <-s.complete:
			waiting = false
		case <-s.exit:
			waiting = false
		case <-cancel:
			waiting = false
		case <-after(lookEvery):
			s.do(func() {
				if !s.hasWork() {
					s.look(nil)
				}
			})
		}
	}
	status := s.Status()
	// The event of another disk may be stuck, and must not keep the boot from the one that was found.
	s.Stop()
	select {
	case <-s.exit:
	case <-after(event.Grace):
		s.do(s.leave)
		<-s.exit
	}
	if s.look(nil); len(s.unmet()) == 0 {
		return nil
	}
	report := match.Report(s.Engine.Tree, s.unmet())
	for line := range strings.Lines(status) {
		report += "\n  " + strings.TrimSuffix(line, "\n")
	}
	return errors.New("timed out" + report)
}
