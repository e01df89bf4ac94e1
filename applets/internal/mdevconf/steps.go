package mdevconf

import (
	"path"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Event is what the lines are compared with.
type Event struct {
	Action string
	// Name is DEVNAME, or else the last element of DEVPATH. It is empty for an event with no device.
	Name string
	// HasNumber is set for a device that is added and has a node. No other event matches a line by number.
	HasNumber    bool
	Major, Minor uint32
	// Variables are the event's own, as "KEY=VALUE" entries that each end in a NUL. They hide those in Environ.
	Variables string
	Environ   []string
}

// ScanVariables returns the Variables of a device that a scan finds. As in busybox, they are only these two.
func ScanVariables(subsystem string) string { return "ACTION=add\x00SUBSYSTEM=" + subsystem + "\x00" }

// Lookup returns a variable, and whether it is set.
func (e *Event) Lookup(name string) (string, bool) {
	if value, ok := e.Own(name); ok {
		return value, true
	}
	for _, entry := range e.Environ {
		if sets(entry, name) {
			return entry[len(name)+1:], true
		}
	}
	return "", false
}

// Own is Lookup in the event's own Variables.
func (e *Event) Own(name string) (string, bool) {
	for rest := e.Variables; rest != ""; {
		var entry string
		if entry, rest, _ = text.CutByte(rest, 0); sets(entry, name) {
			return entry[len(name)+1:], true
		}
	}
	return "", false
}

func sets(entry, name string) bool {
	return len(entry) > len(name) && entry[len(name)] == '=' && entry[:len(name)] == name
}

// Step is what one matching line asks for.
type Step struct {
	*Line
	// Node is the node's name as the line spells it, which commands get in MDEV. It is inside /dev, or empty.
	Node string
	// Dir is the directory that the line names. It is made even for a device that has no node.
	Dir string
	// Linked asks for a link from the kernel's name to Node.
	Linked bool
	// NoNode says that this line or an earlier one has a "!".
	NoNode bool
	// Refused is a name that would have left /dev. Node is the kernel's name then.
	Refused string
	// Command is for the shell. It is empty unless it is due for the event's action.
	Command string
}

// AppendSteps appends a step for each line that applies to e, in order. There is always one: if no line ends the
// search, the last step has Number 0 and gives the node the kernel's name and the default access.
func (c *Conf) AppendSteps(steps []Step, e *Event) []Step {
	noNode := false
	for i := range c.Lines {
		line := &c.Lines[i]
		if line.failedCondition(e) != nil || !line.matchesDevice(e) {
			continue
		}
		noNode = noNode || line.placement == '!'
		if steps = append(steps, line.step(e, noNode)); !line.continues {
			return steps
		}
	}
	return append(steps, c.fallback.step(e, noNode))
}

func (l *Line) failedCondition(e *Event) *condition {
	for i := range l.conditions {
		c := &l.conditions[i]
		if value, isSet := e.Lookup(c.variable); !isSet || !c.pattern.matches(value) {
			return c
		}
	}
	return nil
}

func (l *Line) matchesDevice(e *Event) bool {
	if n := l.numbers; n != nil {
		return e.HasNumber && e.Major == n.major && n.firstMinor <= e.Minor && e.Minor <= n.lastMinor
	}
	subject, isSet := l.subject(e)
	return isSet && l.pattern.matches(subject)
}

// subject returns what the line's expression is compared with.
func (l *Line) subject(e *Event) (string, bool) {
	if l.variable != "" {
		return e.Lookup(l.variable)
	}
	return e.Name, true
}

func (l *Line) step(e *Event, noNode bool) Step {
	s := Step{Line: l, Node: e.Name, NoNode: noNode}
	if l.when == '*' || l.when == '@' && e.Action == "add" || l.when == '$' && e.Action == "remove" {
		s.Command = l.command
	}
	if l.placement != '=' && l.placement != '>' {
		return s
	}
	name := l.expandTarget(e)
	dir := rawfs.Parent(name)
	if strings.HasSuffix(name, "/") {
		name += e.Name
	}
	_, inside := Inside(name)
	if _, dirInside := Inside(dir); !inside || !dirInside {
		s.Refused = name
	} else {
		s.Node, s.Dir, s.Linked = name, dir, l.placement == '>'
	}
	return s
}

// expandTarget replaces %0 to %9. One that stands for no group stays as it is.
func (l *Line) expandTarget(e *Event) string {
	subject, _ := l.subject(e)
	name, rest, found := strings.Cut(l.target, "%")
	for found {
		group, isGroup := "", rest != "" && text.IsDigit(rest[0])
		if isGroup && l.numbers == nil {
			group, isGroup = l.pattern.group(subject, int(rest[0]-'0'))
		}
		if isGroup {
			rest = rest[1:]
		}
		if !isGroup || group+rest == "" { // Busybox also leaves the sign of an empty group at the end.
			group = "%"
		}
		var literal string
		literal, rest, found = strings.Cut(rest, "%")
		name += group + literal
	}
	return name
}

// Inside returns a node's name relative to /dev, which is "." for that directory itself. It refuses a name that leads
// out of it.
func Inside(name string) (string, bool) {
	if strings.HasPrefix(name, "/") {
		rest, ok := strings.CutPrefix(path.Clean(name)+"/", "/dev/")
		return path.Clean(rest), ok
	}
	name = path.Clean(name)
	return name, name != ".." && !strings.HasPrefix(name, "../")
}
