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

// mayHoldArguments reports whether a substitution is a list by nature, or is the administrator's own text.
func (e *Event) mayHoldArguments(sub substitution, value string) bool {
	return sub.kind == 'c' || sub.kind == 'L' || sub.kind == 'E' && e.isTrusted(sub.attr, value)
}

func (e *Event) isTrusted(key, value string) bool {
	return key == "DEVLINKS" || !strings.ContainsAny(value, commandBytes) || e.trusted.Get(key) == value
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
