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
		r.say("  ", by.Place(), " leaves it out: ", source(by))
	case v.inapplicable != "":
		r.say(rule.Place(), ": is skipped")
		r.say("  ", v.inapplicable)
	default:
		r.say(rule.Place(), ": does not fire")
		if failed := v.tests[len(v.tests)-1]; failed.Term.Key.SearchesParents() {
			r.saySearch(index)
		} else {
			r.say("  ", Test(failed))
			r.sayProgram(failed.Term)
			r.sayRemedy(index, r.slipOf(failed))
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
			if c.kind == "run" {
				r.sayProgram(c.Term)
			}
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

// sayProgram says why a term's program cannot run, if it cannot.
func (r *Run) sayProgram(t *rules.Term) {
	if cause, remedy := r.Programs.Check(t); cause != "" {
		r.say("    warning: ", cause, "; ", remedy)
	}
}

// source returns a rule's terms in the order they were written, with its label and its jump.
func source(rule *rules.Rule) string {
	const keyLength = 20
	var terms []string
	for i := range rule.Terms {
		t := &rule.Terms[i]
		terms = append(terms, strconv.Itoa(1e9+int(t.Line))+strconv.Itoa(1e9+int(t.Col))+t.String())
	}
	slices.Sort(terms)
	for i := range terms {
		terms[i] = terms[i][keyLength:]
	}
	if rule.Label != "" {
		terms = append(terms, "LABEL="+rules.Quote(rule.Label))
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
