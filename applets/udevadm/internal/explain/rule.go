package explain

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/rules"
)

// File tells what became of each rule in a file, or of the one at a line if that is not 0.
// The findings are those of loading the file, whose errors stand for the rules that were dropped.
func (r *Run) File(path string, line int, findings []conffile.Finding) string {
	sayDropped := func(before int) {
		for ; len(findings) > 0 && findings[0].Line < before; findings = findings[1:] {
			if f := findings[0]; f.Severity == conffile.Error && (line == 0 || f.Line == 0 || f.Line == line) {
				r.say(path, ":", strconv.Itoa(max(f.Line, 1)), ": is dropped")
				r.say("  ", strings.TrimSuffix(f.Cause+"; "+f.Remedy, "; "))
			}
		}
	}
	for i := range r.set.Rules {
		rule := &r.set.Rules[i]
		if rule.File.Path != path {
			continue
		}
		sayDropped(int(rule.Line))
		last := rule.Line
		for j := range rule.Terms {
			last = max(last, rule.Terms[j].Line)
		}
		if line == 0 && (len(rule.Terms) > 0 || rule.Goto != "") || int(rule.Line) <= line && line <= int(last) {
			r.sayRule(i)
		}
	}
	sayDropped(1 << 30)
	return r.said()
}

func (r *Run) sayRule(index int) {
	rule, v := &r.set.Rules[index], &r.visits[index]
	switch by := v.skippedBy; {
	case v.fired:
		r.say(rule.Place(), ": fires")
	case by != nil:
		r.say(rule.Place(), ": is skipped")
		r.say("  ", by.Place(), " leaves it out: ", source(by, func(*rules.Term) bool { return true }))
	case v.inapplicable != "":
		r.say(rule.Place(), ": is skipped")
		r.say("  ", v.inapplicable)
	default:
		r.say(rule.Place(), ": does not fire")
		if failed := v.tests[len(v.tests)-1]; failed.Term.Key.SearchesParents() {
			r.sayParents(rule, v.tests)
		} else {
			r.say("  ", Test(failed))
			r.sayHint(failed)
		}
	}
	r.sayEffects(rule, v) // An import counts even if a later test fails.
}

func (r *Run) sayEffects(rule *rules.Rule, v *visit) {
	for _, c := range v.changes {
		last := c
		for last.undoneBy != nil && last.undoneBy.keeps(last) {
			last = last.undoneBy
		}
		switch by := last.undoneBy; {
		case c.Kind == rules.Refused:
			r.say("  ", c.Term.String(), " has no effect: ", c.Value, r.finalBy(c))
		case by != nil:
			r.say("  ", c.kind, " ", c.text, ", but ", by.Rule.Place(), " overrides it with ", by.Term.String())
		default:
			r.say("  ", c.kind, " ", c.text)
		}
	}
	if v.fired && rule.Jump != 0 {
		r.say("  goes to ", r.set.Rules[rule.Jump].Place())
	}
}

// finalBy names the := that refused a change, if one did.
func (r *Run) finalBy(refused *change) string {
	for _, c := range r.changes {
		if c.kind == refused.kind && c.Term.Op == rules.AssignFinal && strings.HasSuffix(refused.Value, "final") {
			return ", " + c.Term.String() + " at " + c.Rule.Place()
		}
	}
	return ""
}

// source returns those of a rule's terms that keep accepts, in the order they were written, and its jump.
func source(rule *rules.Rule, keep func(*rules.Term) bool) string {
	const keyLength = 20
	var terms []string
	for i := range rule.Terms {
		if t := &rule.Terms[i]; keep(t) {
			terms = append(terms, strconv.Itoa(1e9+int(t.Line))+strconv.Itoa(1e9+int(t.Col))+t.String())
		}
	}
	slices.Sort(terms)
	for i := range terms {
		terms[i] = terms[i][keyLength:]
	}
	if rule.Goto != "" {
		terms = append(terms, "GOTO="+rules.Quote(rule.Goto))
	}
	return strings.Join(terms, ", ")
}

// Test describes a Tested step: what the term wants, and what there is.
func Test(s *rules.Step) string {
	t, verdict := s.Term, " fails"
	if s.OK {
		verdict = " holds"
	}
	if t.Key.SearchesParents() {
		verdict += " on " + s.Device.SysName()
	}
	return t.String() + verdict + ": " + found(s)
}

func found(s *rules.Step) string {
	switch key, matched := s.Term.Key, s.OK == (s.Term.Op == rules.Equal); {
	case s.Absent:
		return "there is no such attribute"
	case key == rules.Test || key == rules.WaitFor:
		if matched {
			return s.Value + " is there"
		}
		return s.Value + " is not there" + strings.Repeat(" with that mode", min(len(s.Term.Attr), 1))
	case key < rules.Program || key == rules.Result:
		return "it is " + rules.Quote(s.Value)
	case matched:
		return rules.Quote(s.Value) + " succeeds"
	}
	return rules.Quote(s.Value) + " does not succeed"
}

// sayParents explains a search that found no one device for all of a rule's parent keys.
func (r *Run) sayParents(rule *rules.Rule, tests []*rules.Step) {
	var searched []*rules.Term
	for i := range rule.Terms {
		if t := &rule.Terms[i]; t.Key.SearchesParents() {
			searched = append(searched, t)
		}
	}
	// The search tried every term on every device, so the steps are a table with a row for each device.
	for !tests[0].Term.Key.SearchesParents() {
		tests = tests[1:]
	}
	for column, t := range searched {
		matches := false
		for i := column; i < len(tests); i += len(searched) {
			matches = matches || tests[i].OK
		}
		if matches {
			continue
		}
		r.say("  ", t.String(), " fails on the device and on each of its parents")
		said := len(r.out)
		for i := column; i < len(tests); i += len(searched) {
			if s := tests[i]; !s.Absent && s.Value != "" {
				r.say("    on ", s.Device.SysName(), " ", found(s))
				r.sayHint(s)
			}
		}
		if said == len(r.out) {
			r.say("    none of them has one")
		}
		return
	}
	r.saySplit(rule, tests, len(searched))
}

// saySplit shows which parent each key holds on, and the rule as one rule for each of those parents.
func (r *Run) saySplit(rule *rules.Rule, table []*rules.Step, width int) {
	r.say("  each of its parent keys holds somewhere, but they must all hold on one device:")
	var groups []string
	for placed := make([]bool, width); ; {
		// The device that takes the most of the remaining terms keeps the rules few.
		var best []int
		for row := 0; row < len(table); row += width {
			var holding []int
			for i := row; i < row+width; i++ {
				if table[i].OK && !placed[i-row] {
					holding = append(holding, i)
				}
			}
			if len(holding) > len(best) {
				best = holding
			}
		}
		if best == nil {
			break
		}
		var terms []string
		for _, i := range best {
			placed[i%width], terms = true, append(terms, table[i].Term.String())
		}
		groups = append(groups, strings.Join(terms, ", "))
		r.say("    on ", table[best[0]].Device.SysName(), " (", table[best[0]].Device.Subsystem(), "): ", groups[len(groups)-1])
	}
	r.say("  this form works:")
	last := groups[0]
	for i, group := range groups[1:] {
		// A name that starts with a dot lasts only for the event.
		mark := "ENV{." + strings.ReplaceAll(strings.TrimSuffix(rule.File.Name, ".rules"), "-", "_") +
			"_" + strconv.Itoa(int(rule.Line)) + "_" + strconv.Itoa(i+1) + "}"
		r.say("    ", group, ", ", mark, `="1"`)
		last += ", " + mark + `=="1"`
	}
	r.say("    ", last, ", ", source(rule, func(t *rules.Term) bool { return !t.Key.SearchesParents() }))
}
