package rules

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// commandBytes are those that split or quote the words of a command.
const commandBytes = " \t\n\v\f\r\"'"

// protect hides the commandBytes in text from a device, each as a NUL and a digit. No value has a NUL of its own.
func protect(s string) string {
	if !strings.ContainsAny(s, commandBytes) {
		return s
	}
	out := make([]byte, 0, 2*len(s))
	for i := range len(s) {
		if which := strings.IndexByte(commandBytes, s[i]); which >= 0 {
			out = append(out, 0, '0'+byte(which))
		} else {
			out = append(out, s[i])
		}
	}
	return string(out)
}

func unprotect(s string) string {
	if strings.IndexByte(s, 0) < 0 {
		return s
	}
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] != 0 {
			out = append(out, s[i])
		} else if i++; i < len(s) {
			out = append(out, commandBytes[s[i]&7])
		}
	}
	return string(out)
}

func splitCommand(command string) []string {
	argv := text.SplitQuoted(command)
	for i := range argv {
		argv[i] = unprotect(argv[i])
	}
	return argv
}

func (t *Term) isCommand() bool {
	return t != nil && (t.Key == Program || t.Key == ImportProgram || t.Key >= RunBuiltin)
}

// spell returns marked text as a record keeps it: a backslash stands before each protected byte, and each backslash.
func spell(marked string) string {
	out := make([]byte, 0, len(marked))
	for i := 0; i < len(marked); i++ {
		switch c := marked[i]; {
		case c == '\\':
			out = append(out, c, c)
		case c != 0:
			out = append(out, c)
		case i+1 < len(marked):
			i++
			out = append(out, '\\', commandBytes[marked[i]&7])
		}
	}
	return text.OneLine(string(out))
}

// unspell is the reverse of spell.
func unspell(spelling string) (marked string) {
	var out []byte
	for {
		before, after, found := text.CutByte(spelling, '\\')
		if !found || after == "" {
			return string(out) + before
		}
		out, spelling = append(append(out, before...), protect(after[:1])...), after[1:]
	}
}

// spelledProperty returns a property's value with only the device's text in it protected. It fails if no rule,
// file or kernel option spelled that value out, in this event or in the one that stored it.
func (e *Event) spelledProperty(key, value string) (marked string, ok bool) {
	spelling, ok := e.Device.Record().Spellings.Lookup(key)
	if !ok {
		return "", false
	}
	marked = unspell(spelling)
	return marked, unprotect(marked) == value // A builtin may have replaced it.
}

// markedProperty returns a property's value, protected so that only the administrator's spaces and quotes count.
func (e *Event) markedProperty(key, value string) string {
	if key == "DEVLINKS" || !strings.ContainsAny(value, commandBytes) {
		return value
	} else if marked, ok := e.spelledProperty(key, value); ok {
		return marked
	} else if value == e.Effects.Global(key) {
		return value
	}
	return protect(value)
}

// markForCommand protects the device's text in the value of a substitution. One that starts a command, as in
// RUN+="$env{REMOVE_CMD}", is meant as a whole command line, whatever gave it.
func (e *Event) markForCommand(sub substitution, value string, startsCommand bool) string {
	switch {
	case sub.kind == 'E' && !startsCommand:
		return e.markedProperty(sub.attr, value)
	case sub.kind == 'E':
		if marked, ok := e.spelledProperty(sub.attr, value); ok {
			return marked
		}
	case !startsCommand && sub.kind != 'c' && sub.kind != 'L': // These two are lists by nature.
		return protect(value)
	}
	return value
}

// isKnownLater reports whether a substitution in RUN is left until the command runs: the device's
// final name, node, links and properties. The others belong to the rule's own match and program.
func (s substitution) isKnownLater() bool {
	return s.limit == 0 && (s.kind == 'D' || s.kind == 'N' || s.kind == 'L' || s.kind == 'E')
}

func (e *Event) finishCommand(c Command) string {
	term := e.term
	e.later.Key, e.term = RunProgram, &e.later
	defer func() { e.term = term }()
	return e.expand(c.template, true, asCommand)
}

// Argv returns the words of a command of the Plan, with its last substitutions made.
func (e *Event) Argv(c Command) []string {
	if indexSubstitution(c.template) < 0 {
		return splitCommand(c.template)
	}
	command := e.finishCommand(c)
	if len(command) > maxValueSize {
		e.Log.Warn(c.Rule.Place(), ": RUN is ignored: ", tooLong)
		return nil
	}
	return splitCommand(command)
}

// CommandLine returns a command of the Plan as text, for showing.
func (e *Event) CommandLine(c Command) string { return unprotect(e.finishCommand(c)) }
