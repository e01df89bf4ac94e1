package explain

import (
	"strconv"

	"github.com/udevbox/udevbox/applets/udevadm/internal/lint"
	"github.com/udevbox/udevbox/engine/rules"
)

const maxNearMisses = 10

// sayNearMisses explains the administrator's rules that look meant for this device and do nothing, the nearest first.
func (r *Run) sayNearMisses() {
	var byMisses [2][]int
	for i := range r.set.Rules {
		rule, v := &r.set.Rules[i], &r.visits[i]
		if !lint.IsLocal(rule.File.File, &r.engine.Config.Roots) || len(rule.Terms) == 0 || rule.Terms[len(rule.Terms)-1].Key < rules.Program {
			continue
		}
		if !v.fired {
			// An import that says no is normal, so a rule with no assignment counts only if its program cannot run.
			isMeant := rule.Terms[len(rule.Terms)-1].Key.Assigns()
			if r.stoppedAtBrokenProgram(v) {
				byMisses[0] = append(byMisses[0], i)
			} else if hits, misses := r.score(rule); isMeant && hits > 0 && misses < len(byMisses) {
				byMisses[misses] = append(byMisses[misses], i)
			}
			continue
		}
		for _, c := range v.changes {
			if c.Kind == rules.Refused {
				byMisses[0] = append(byMisses[0], i)
				break
			}
		}
	}
	near := append(byMisses[0], byMisses[1]...)
	if len(near) > 0 {
		r.say()
		r.say("Near misses among the local rules:")
	}
	for _, index := range near[:min(len(near), maxNearMisses)] {
		r.sayRule(index)
	}
	if len(near) > maxNearMisses {
		r.say("There are ", strconv.Itoa(len(near)-maxNearMisses), " more. Name a file to see all of its rules.")
	}
}

func (r *Run) stoppedAtBrokenProgram(v *visit) bool {
	if len(v.tests) == 0 {
		return false
	}
	cause, _ := r.Programs.Check(v.tests[len(v.tests)-1].Term)
	return cause != ""
}

// score tries each of a rule's plain tests alone. Hits are those that pick this device out, or would but for a known slip.
func (r *Run) score(rule *rules.Rule) (hits, misses int) {
	for i := range rule.Terms {
		t := &rule.Terms[i]
		if t.Key > rules.Test || t.Key == rules.MatchName {
			continue
		}
		holds, slipped := false, false
		alone := *rule
		alone.Terms = rule.Terms[i : i+1]
		tests, _ := r.runAlone(alone, r.worker.Device)
		for _, s := range tests {
			holds, slipped = holds || s.OK, slipped || !s.OK && r.slipOf(s).cause != ""
		}
		if !holds && !slipped {
			misses++
		} else if t.Op == rules.Equal && t.Key != rules.Action {
			hits++
		}
	}
	return hits, misses
}
