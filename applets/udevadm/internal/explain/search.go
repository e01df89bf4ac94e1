package explain

import (
	"strings"

	"github.com/udevbox/udevbox/engine/rules"
)

// search is a failed search of the parents. It tried every term on every device, so its steps are a table with a row
// for each device and a column for each term.
type search struct {
	steps []*rules.Step
	width int
}

// newSearch takes the tests of a rule whose last test was part of the search.
func newSearch(tests []*rules.Step) (s search) {
	for s.steps = tests; !s.steps[0].Term.Key.SearchesParents(); {
		s.steps = s.steps[1:]
	}
	for s.width < len(s.steps) && s.steps[s.width].Device == s.steps[0].Device {
		s.width++
	}
	return s
}

// failingEverywhere returns the steps of the first term that holds on no device, or nil.
func (s search) failingEverywhere() []*rules.Step {
	for column := range s.width {
		var steps []*rules.Step
		holds := false
		for i := column; i < len(s.steps); i += s.width {
			steps, holds = append(steps, s.steps[i]), holds || s.steps[i].OK
		}
		if !holds {
			return steps
		}
	}
	return nil
}

// groups deals the terms out to devices on which they hold. Taking the largest group each time keeps the groups few.
func (s search) groups() (groups [][]*rules.Step) {
	for placed := map[*rules.Term]bool{}; ; {
		var best []*rules.Step
		for row := 0; row < len(s.steps); row += s.width {
			var holding []*rules.Step
			for _, step := range s.steps[row : row+s.width] {
				if step.OK && !placed[step.Term] {
					holding = append(holding, step)
				}
			}
			if len(holding) > len(best) {
				best = holding
			}
		}
		if best == nil {
			return groups
		}
		for _, step := range best {
			placed[step.Term] = true
		}
		groups = append(groups, best)
	}
}

// saySearch explains why no one device passed all of a rule's parent keys.
func (r *Run) saySearch(index int) {
	table := newSearch(r.visits[index].tests)
	failures := table.failingEverywhere()
	if failures == nil {
		r.say("  each of its parent keys holds somewhere, but they must all hold on one device:")
		for _, group := range table.groups() {
			var terms []string
			for _, step := range group {
				terms = append(terms, step.Term.String())
			}
			r.say("    on ", group[0].Device.SysName(), " (", group[0].Device.Subsystem(), "): ", strings.Join(terms, ", "))
		}
		r.sayRemedy(index, slip{})
		return
	}
	r.say("  ", failures[0].Term.String(), " fails on the device and on each of its parents")
	var first slip
	said := len(r.out)
	for _, failed := range failures {
		if !failed.Absent && failed.Value != "" {
			r.say("    on ", failed.Device.SysName(), " ", found(failed))
		}
		if first.cause == "" {
			first = r.slipOf(failed)
		}
	}
	if said == len(r.out) {
		r.say("    none of them has one")
	}
	r.sayRemedy(index, first)
}
