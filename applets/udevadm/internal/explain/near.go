package explain

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

const maxNearMisses = 10

// sayNearMisses explains the administrator's rules that look meant for this device and do nothing, the nearest first.
func (r *Run) sayNearMisses() {
	var byMisses [2][]int
	for i := range r.set.Rules {
		rule, v := &r.set.Rules[i], &r.visits[i]
		if !r.isLocal(rule.File) || len(rule.Terms) == 0 || !rule.Terms[len(rule.Terms)-1].Key.Assigns() {
			continue
		}
		if !v.fired {
			if hits, misses := r.score(rule); hits > 0 && misses < len(byMisses) {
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

func (r *Run) isLocal(file *rules.File) bool {
	where := &r.engine.Config.Roots
	return file.Builtin == "" && !strings.HasPrefix(file.Path, where.UsrLib("")) && !strings.HasPrefix(file.Path, where.Lib(""))
}

// score tries each of a rule's plain tests alone. Hits are those that pick this device out, or would but for a known slip.
func (r *Run) score(rule *rules.Rule) (hits, misses int) {
	for i := range rule.Terms {
		t := &rule.Terms[i]
		if t.Key > rules.Test || t.Key == rules.MatchName {
			continue
		}
		holds, slipped := false, false
		for _, s := range r.try(rule, i) {
			holds, slipped = holds || s.OK, slipped || !s.OK && r.hint(s) != ""
		}
		if !holds && !slipped {
			misses++
		} else if t.Op == rules.Equal && t.Key != rules.Action {
			hits++
		}
	}
	return hits, misses
}

// try has the evaluator run one term of a rule, on the device as the rules left it.
func (r *Run) try(rule *rules.Rule, term int) (tests []*rules.Step) {
	alone, set := *rule, *r.set
	alone.Terms, alone.Jump = rule.Terms[term:term+1], 0
	set.Rules = []rules.Rule{alone}
	set.Apply(&rules.Event{Device: r.worker.Device, Effects: r.worker.Effects, Trace: func(s rules.Step) {
		if s.Kind == rules.Tested {
			tests = append(tests, &s)
		}
	}})
	return tests
}

func (r *Run) sayHint(failed *rules.Step) {
	if hint := r.hint(failed); hint != "" {
		r.say("    ", hint)
	}
}

// hint names the slip that makes a test fail, if it is one of the usual ones.
func (r *Run) hint(failed *rules.Step) string {
	t := failed.Term
	if t.Op != rules.Equal || t.Key >= rules.Test {
		return ""
	}
	if value := failed.Value; value != "" && (t.Matches(strings.ToUpper(value)) || t.Matches(strings.ToLower(value)) ||
		strings.EqualFold(strings.TrimPrefix(t.Value, "0x"), strings.TrimPrefix(value, "0x"))) {
		mended := *t
		mended.Value = value
		return "only the spelling differs: write " + mended.String()
	}
	for _, c := range r.standing["property "+t.Attr] {
		if t.Key == rules.MatchEnv && t.Matches(c.Value) {
			return "it gets that value only later, at " + c.Rule.Place()
		}
	}
	for d := failed.Device.Parent(); d != nil; d = d.Parent() {
		var value string
		switch t.Key {
		case rules.Kernel:
			value = d.SysName()
		case rules.Subsystem:
			value = d.Subsystem()
		case rules.Driver:
			value = d.Driver()
		case rules.MatchAttr:
			value = text.TrimRight(d.Attr(t.Attr))
		}
		if value != "" && t.Matches(value) {
			return "it holds on the parent " + d.SysName() + ": write " + t.Keyword() + "S" + t.String()[len(t.Keyword()):]
		}
	}
	return ""
}
