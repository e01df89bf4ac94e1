// Package lint finds the mistakes in rules that compile: those that cannot do what their author meant.
package lint

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

type checker struct {
	set           *rules.Set
	knowsAccounts bool
	rule          *rules.Rule
	findings      []conffile.Finding
}

// Rules returns warnings and notes about a set of rules. knowsAccounts says that its passwd and group are to be believed.
func Rules(set *rules.Set, knowsAccounts bool) []conffile.Finding {
	c := checker{set: set, knowsAccounts: knowsAccounts}
	jumpedTo, guardedUntil := make([]bool, len(set.Rules)), 0
	for r := range set.Rules {
		c.rule = &set.Rules[r]
		if c.rule.Label != "" && !jumpedTo[r] {
			c.note(&rules.Term{Line: c.rule.Line}, "no GOTO leads to LABEL="+rules.Quote(c.rule.Label), "remove it")
		}
		before := len(c.findings)
		for i := range c.rule.Terms {
			c.checkAgainstEarlier(&c.rule.Terms[i], c.rule.Terms[:i])
			c.checkTerm(&c.rule.Terms[i])
		}
		// A GOTO that can pass over the rule is its test. Another finding, such as = for ==, may say why it has none.
		if r >= guardedUntil && len(c.findings) == before {
			c.checkHasTest()
		}
		jumpedTo[c.rule.Jump], guardedUntil = true, max(guardedUntil, int(c.rule.Jump))
	}
	c.checkTags(set)
	return c.findings
}

func (c *checker) checkTerm(t *rules.Term) {
	if c.checkQuotes(t) {
		return
	}
	if t.Key == rules.MatchAttr || t.Key == rules.Attrs || t.Key == rules.Attr {
		c.checkAttributeName(t)
	}
	switch t.Key {
	case rules.RunProgram, rules.Program, rules.ImportProgram:
		c.checkShell(t)
	case rules.Env:
		c.checkPropertyName(t)
		c.checkAssignment(t)
	case rules.Attr:
		c.checkAssignment(t)
	case rules.Name:
		c.checkName(t)
	case rules.Owner, rules.Group:
		c.checkAccountNumber(t)
	case rules.Result:
		c.checkResultOrder(t)
		c.checkRegularExpression(t)
	case rules.WaitFor:
	default:
		if t.Key < rules.Test {
			c.checkPattern(t)
			c.checkRegularExpression(t)
		}
	}
}

func (c *checker) warn(t *rules.Term, cause, remedy string) {
	c.findings = append(c.findings, conffile.Finding{
		File: c.rule.File.Path, Line: int(t.Line), Col: int(t.Col), Severity: conffile.Warning, Cause: cause, Remedy: remedy,
	})
}

func (c *checker) note(t *rules.Term, cause, remedy string) {
	c.warn(t, cause, remedy)
	c.findings[len(c.findings)-1].Severity = conffile.Note
}

// checkName notes a NAME that is for a node, as far as a rule shows that.
func (c *checker) checkName(t *rules.Term) {
	forNode := c.rule.File.Classic || strings.Contains(t.Value, "/")
	for i := range c.rule.Terms {
		switch other := &c.rule.Terms[i]; {
		case other.Key == rules.MatchAttr && other.Attr == "address", other.Key == rules.Attrs && other.Attr == "address":
			return
		case other.Key == rules.Subsystem && other.Op == rules.Equal, other.Key == rules.Kernel && (other.Matches("eth0") || other.Matches("wlan0")):
			if forNode = other.Key == rules.Subsystem && !other.Matches("net"); !forNode {
				return
			}
		case other.Key == rules.Owner || other.Key == rules.Group || other.Key == rules.Mode || other.Key == rules.Symlink:
			forNode = true
		}
	}
	if forNode && t.Value != "%k" && t.Value != "" {
		c.note(t, "NAME for a node is from the 2005 manual; today the kernel names nodes", "write SYMLINK+="+rules.Quote(t.Value))
	}
}

// among reports whether word is in a list that spaces divide.
func among(word, list string) bool {
	return !strings.Contains(word, " ") && strings.Contains(" "+list+" ", " "+word+" ")
}

// checkAgainstEarlier finds a term that repeats or contradicts another. Terms of one key are neighbours.
func (c *checker) checkAgainstEarlier(t *rules.Term, earlier []rules.Term) {
	const reach = 64 // keeps a rule of a megabyte from taking quadratic time
	if t.Key == rules.Attr || t.Key == rules.Sysctl || t.Key == rules.Program {
		return // To write or run twice may be meant.
	}
	for i := max(len(earlier)-reach, 0); i < len(earlier); i++ {
		other := &earlier[i]
		if other.Key != t.Key || other.Attr != t.Attr {
			continue
		}
		wants, holds := meaning(t)
		otherWants, otherHolds := meaning(other)
		same := wants == otherWants && other.FoldsCase() == t.FoldsCase()
		if same && holds == otherHolds {
			cause := t.String() + " is in the rule twice"
			if other.Value != t.Value {
				cause += ", once as " + other.String()
			}
			c.warn(t, cause, "remove one")
			return
		} else if !t.Key.Assigns() && (same || excludes(t, other) || excludes(other, t) || startsDiffer(t, other)) {
			c.warn(t, "the rule never fires, as "+other.String()+" and "+t.String()+" cannot both hold",
				`write alternatives as "a|b"; for keys of different parents, see udevadm explain`)
			return
		}
	}
}

// comparesOneValue reports whether a term is a pattern for something of which a device has only one.
func comparesOneValue(t *rules.Term) bool {
	switch t.Key {
	case rules.MatchSymlink, rules.MatchTag, rules.Tags, rules.WaitFor:
		return false
	}
	return t.Key < rules.Test || t.Key == rules.Result
}

// meaning returns a term's value and operator in a form that is the same for terms which mean the same.
func meaning(t *rules.Term) (string, rules.Op) {
	switch {
	case !comparesOneValue(t):
		return t.Value, t.Op
	case t.Value == "?*" && t.Op == rules.Equal:
		return "", rules.NotEqual
	case t.Value == "?*":
		return "", rules.Equal
	}
	alternatives := strings.Split(t.Value, "|")
	slices.Sort(alternatives)
	return strings.Join(alternatives, "|"), t.Op
}

// startsDiffer reports whether no text can start as both patterns demand, as with "a*" and "b*".
func startsDiffer(a, b *rules.Term) bool {
	const longest = 4096 // keeps the time bounded
	if !comparesOneValue(a) || a.Op != rules.Equal || b.Op != rules.Equal || a.FoldsCase() || b.FoldsCase() || len(a.Value)+len(b.Value) > longest {
		return false
	}
	start := func(pattern string) string { return pattern[:strings.IndexAny(pattern+"*", `*?[\`)] }
	for first := range strings.SplitSeq(a.Value, "|") {
		for second := range strings.SplitSeq(b.Value, "|") {
			if strings.HasPrefix(start(first), start(second)) || strings.HasPrefix(start(second), start(first)) {
				return false
			}
		}
	}
	return true
}

// excludes reports whether a spells out the values that it takes, and b takes none of them.
func excludes(a, b *rules.Term) bool {
	if !comparesOneValue(a) || a.Op != rules.Equal || a.FoldsCase() || glob.IsPattern(a.Value) {
		return false
	}
	return !slices.ContainsFunc(strings.Split(a.Value, "|"), func(value string) bool { return b.Matches(value) == (b.Op == rules.Equal) })
}

// checkAssignment finds "=" on what people compare.
func (c *checker) checkAssignment(t *rules.Term) {
	if t.Op != rules.Assign || t.Value == "" || strings.ContainsAny(t.Value, "$%") {
		return
	}
	compared := *t
	compared.Op = rules.Equal
	if t.Key == rules.Attr {
		if among(t.Attr, "idVendor idProduct serial manufacturer product vendor device model address bInterfaceNumber removable partition") {
			c.warn(t, "= writes to the attribute "+t.Attr+", which is read-only, and the rule fires whatever it holds", "write "+compared.String())
		}
		return
	}
	if !among(strings.TrimPrefix(t.Attr, "ID_"), "SERIAL SERIAL_SHORT VENDOR_ID MODEL_ID USB_INTERFACE_NUM PATH WWN FS_UUID FS_LABEL FS_TYPE PART_ENTRY_UUID DM_NAME DM_UUID PRODUCT") {
		return
	}
	for i := range c.rule.Terms {
		// Where it stands before a test, or before what a test would guard, it is in a test's place.
		if later := &c.rule.Terms[i]; later.Key != rules.Env && standsBefore(t, later) {
			c.warn(t, "= sets the property "+t.Attr+", and the rule fires whatever it was", "write "+compared.String()+", or put it last if it is to be set")
			return
		}
	}
}

// checkShell finds a shell's operators outside quotes, where no shell will see them.
func (c *checker) checkShell(t *rules.Term) {
	quote, previous, start := byte(0), "", 0
	for i := range len(t.Value) {
		char, rest := t.Value[i], t.Value[i:]
		switch {
		case quote != 0:
			if char == quote {
				quote = 0
			}
		case char == '"' || char == '\'':
			quote = char
		case text.IsSpace(char):
			if i > start {
				previous = t.Value[start:i]
			}
			start = i + 1
		case previous == "-c":
		case char == '>', strings.HasPrefix(rest, "&&"), strings.HasPrefix(rest, "; "), strings.HasPrefix(rest, "| "), i == start && strings.IndexByte("|&<", char) >= 0:
			wrapped := *t
			wrapped.Value = "/bin/sh -c '" + strings.ReplaceAll(t.Value, "'", `'"'"'`) + "'"
			c.warn(t, t.Keyword()+" starts no shell, so "+strconv.Quote(rest[:len(rest)-len(strings.TrimLeft(rest, "<>|&;"))])+
				" is passed to the program as plain text", "write "+wrapped.String())
			return
		}
	}
}

// checkTags finds a tag that is set in a later file than every rule that reads it.
func (c *checker) checkTags(set *rules.Set) {
	var readers []rules.Step
	for r := range set.Rules {
		for i := range set.Rules[r].Terms {
			if t := &set.Rules[r].Terms[i]; (t.Key == rules.MatchTag || t.Key == rules.Tags) && t.Op == rules.Equal {
				readers = append(readers, rules.Step{Rule: &set.Rules[r], Term: t})
			}
		}
	}
	for r := range set.Rules {
		c.rule = &set.Rules[r]
		for i := range c.rule.Terms {
			t := &c.rule.Terms[i]
			if t.Key != rules.Tag || t.Op == rules.Remove {
				continue
			}
			if last := lastReader(readers, t.Value); last != nil && last.File.Name < c.rule.File.Name {
				c.warn(t, "the tag "+t.Value+" is set too late: the last rule that reads it is "+last.Place(),
					"give this file a name that sorts before "+last.File.Name)
			}
		}
	}
}

// lastReader returns nil if there is none, or if TAGS reads the tag: a child's event comes after all of its parent's rules.
func lastReader(readers []rules.Step, tag string) (last *rules.Rule) {
	for _, reader := range readers {
		if !reader.Term.Matches(tag) {
			continue
		} else if reader.Term.Key == rules.Tags {
			return nil
		}
		last = reader.Rule
	}
	return last
}
