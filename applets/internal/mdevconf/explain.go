package mdevconf

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
)

// Explain says for each line what it does for an event, or why it does nothing. The dropped lines are Load's findings.
// With a line's number it speaks of that line alone, and returns "" if there is none.
func (c *Conf) Explain(e *Event, dropped []conffile.Finding, only int) string {
	steps := c.AppendSteps(nil, e)
	last := steps[len(steps)-1]
	var out strings.Builder
	say := func(number int, source, verdict string) {
		if only == 0 || only == number {
			out.WriteString(c.Path + ":" + strconv.Itoa(number) + ": " + source + "\n    " + verdict + "\n")
		}
	}
	sayDropped := func(before int) {
		for ; len(dropped) > 0 && (before == 0 || dropped[0].Line < before); dropped = dropped[1:] {
			say(dropped[0].Line, "dropped", dropped[0].Cause)
		}
	}
	for i := range c.Lines {
		line := &c.Lines[i]
		sayDropped(line.Number)
		if at := slices.IndexFunc(steps, func(s Step) bool { return s.Line == line }); at >= 0 {
			say(line.Number, line.Text, "matches: "+steps[at].describe(e))
		} else if cause := line.mismatch(e); cause != "" {
			say(line.Number, line.Text, "does not match: "+cause)
		} else {
			say(line.Number, line.Text, "is not reached: it would match, but line "+strconv.Itoa(last.Number)+" ends the search, as it does not start with -")
		}
	}
	sayDropped(0)
	if only == 0 {
		if last.Number == 0 {
			out.WriteString("No line ends the search, so the default applies: " + last.describe(e) + "\n")
		}
		out.WriteString(c.scanDifference(e, steps))
	}
	return out.String()
}

// scanDifference tells of the commonest surprise: a line that works for an event but not at boot.
func (c *Conf) scanDifference(e *Event, steps []Step) string {
	if e.Action != "add" {
		return ""
	} else if !e.HasNumber {
		return "The scan of mdev -s and -d passes this device over, as it has no node.\n"
	}
	scanned := *e
	subsystem, _ := e.Lookup("SUBSYSTEM")
	scanned.Variables = ScanVariables(subsystem)
	scanSteps := c.AppendSteps(nil, &scanned)
	if slices.EqualFunc(steps, scanSteps, func(a, b Step) bool { return a.Line == b.Line }) {
		return ""
	}
	var names []string
	for _, step := range scanSteps {
		if step.Number == 0 {
			names = append(names, "the default")
		} else {
			names = append(names, "line "+strconv.Itoa(step.Number))
		}
	}
	return "The scan of mdev -s and -d sets only ACTION and SUBSYSTEM, so there this applies instead: " + strings.Join(names, ", ") + ".\n"
}

// mismatch says why a line does not match, or returns "" if it does.
func (l *Line) mismatch(e *Event) string {
	if c := l.failedCondition(e); c != nil {
		if value, isSet := e.Lookup(c.variable); isSet {
			return c.variable + " is " + strconv.Quote(value) + ", no part of which matches " + c.pattern.source
		}
		return c.variable + " is not set"
	}
	subject, isSet := l.subject(e)
	switch {
	case l.matchesDevice(e):
		return ""
	case l.numbers != nil && e.HasNumber:
		return "the device's number is " + strconv.Itoa(int(e.Major)) + "," + strconv.Itoa(int(e.Minor))
	case l.numbers != nil:
		return "only a device with a node matches by number, and only when it is added"
	case !isSet:
		return l.variable + " is not set"
	case l.variable != "":
		return l.variable + " is " + strconv.Quote(subject)
	}
	cause := "the name is " + strconv.Quote(subject)
	if part, _ := newPattern(word{text: l.pattern.source}, false); l.pattern.source != "" && part.matches(subject) {
		cause += ", and the expression must match all of it"
	}
	return cause
}

func (s Step) describe(e *Event) string {
	var effects []string
	if s.Refused != "" {
		effects = append(effects, "refuses the name "+strconv.Quote(s.Refused)+", which would leave /dev")
	}
	switch node, _ := Inside(s.Node); {
	case s.NoNode:
		effects = append(effects, "leaves the node out")
	case e.Action == "remove" && e.Name != "":
		effects = append(effects, "removes /dev/"+node)
	case e.HasNumber:
		effects = append(effects, "makes /dev/"+node+" with "+s.OwnerAndMode())
		if s.Linked {
			effects = append(effects, "links /dev/"+e.Name+" to it")
		}
	}
	if s.Command != "" {
		effects = append(effects, "runs "+s.Command)
	} else if s.command != "" {
		effects = append(effects, "does not run its command on "+e.Action)
	}
	if len(effects) == 0 {
		return "there is nothing to do"
	}
	return strings.Join(effects, "; ")
}
