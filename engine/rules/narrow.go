package rules

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Subject is what ACTION, SUBSYSTEM and KERNEL compare with.
type Subject struct{ Action, Subsystem, Name string }

// compileNarrowly compiles only those lines of a built-in file that can matter to one event. The hotplug helper
// would otherwise spend a third of its life on rules for other devices. Such a file has no mistakes to report,
// and each LABEL starts its rule.
func (c *compiler) compileNarrowly(content string, only *Subject) {
	first, reached := len(c.set.Rules), true
	c.rest, c.number = content, 0
	for passing := ""; c.nextLine(); { // passing is the label of a jump that is left out, as it has only dead lines to pass.
		failed, label, target := c.foresee(only)
		isWanted := false
		for i := first; i < len(c.set.Rules) && label != ""; i++ {
			isWanted = isWanted || c.set.Rules[i].Goto == label
		}
		if !reached && isWanted && passing != "" && passing != label {
			c.set.Rules = append(c.set.Rules, Rule{File: c.file, Line: uint32(c.number), Goto: passing})
		}
		if isWanted || label == passing && label != "" {
			reached, passing = true, ""
		}
		switch {
		case !reached, failed && !isWanted:
		case target != "" && !isWanted:
			reached, passing = false, target
		default:
			c.at = 0
			_ = c.compileRule()
		}
		if !reached {
			for c.rest != "" && !strings.HasPrefix(c.rest, "LABEL=") {
				_, c.rest, _ = text.CutByte(c.rest, '\n')
				c.number++
			}
		}
	}
}

// foresee reads a line's first terms. It reports whether the line can do nothing for the event, its label,
// and where it leads if all that it does is jump.
func (c *compiler) foresee(only *Subject) (failed bool, label, target string) {
	if rest, found := strings.CutPrefix(c.line, `LABEL="`); found {
		label, _, _ = text.CutByte(rest, '"')
	}
	var w written
	for more, _ := c.nextTerm(&w); more; more, _ = c.nextTerm(&w) {
		subject := only.Name
		switch w.keyword {
		case "ACTION":
			subject = only.Action
		case "SUBSYSTEM":
			subject = only.Subsystem
		case "KERNEL":
		case "LABEL":
			continue
		case "GOTO":
			if target == "" {
				target = w.value
			}
			continue
		default:
			return false, label, ""
		}
		t := Term{Value: w.value}
		if t.compilePattern(w.fold); t.Matches(subject) != (w.op == Equal) {
			return true, label, ""
		}
	}
	return target == "", label, target
}
