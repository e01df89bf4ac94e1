package rules

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Matches reports whether the pattern of a term that compares matches s, whatever its operator.
func (t *Term) Matches(s string) bool {
	if t.flags&(isGlob|hasAlternatives|foldsCase) == 0 {
		return t.Value == s
	}
	if t.flags&isAnyText != 0 {
		return s != ""
	}
	if s != "" && t.number&initialBit(s[0]) == 0 {
		return false
	}
	for rest, more := t.Value, true; more; {
		pattern := rest
		if end := strings.IndexByte(rest, '|'); end >= 0 {
			pattern, rest = rest[:end], rest[end+1:]
		} else {
			more = false
		}
		if t.flags&foldsCase == 0 && startsOtherwise(pattern, s) {
			continue
		}
		var matched bool
		switch t.flags & (isGlob | foldsCase) {
		case 0:
			matched = pattern == s
		case isGlob:
			matched = glob.Match(pattern, s)
		case foldsCase:
			matched = strings.EqualFold(pattern, s)
		default:
			matched = glob.MatchFold(pattern, s)
		}
		if matched {
			return true
		}
	}
	return false
}

// startsOtherwise reports whether a pattern's first character alone shows that it does not match s.
func startsOtherwise(pattern, s string) bool {
	return pattern != "" && s != "" && pattern[0] != s[0] && !isSpecial(pattern[0])
}

func isSpecial(c byte) bool { return c == '*' || c == '?' || c == '[' || c == '\\' }

// initialBit stands for a first character. A pattern's number has one for each that it can match.
func initialBit(c byte) int32 { return 1 << (c & 31) }

// test runs one test on d, which is the event's device or one above it.
func (e *Event) test(t *Term, d *device.Device) bool {
	e.term = t
	var found string
	present, matched := true, false
	switch t.Key {
	case MatchSymlink:
		found, matched = e.matchesAny(t, &d.Record().Links)
	case MatchTag, Tags:
		found, matched = e.matchesAny(t, &d.Record().CurrentTags)
	case Test:
		found = e.filePath(t)
		matched = fileMatches(found, t)
	case WaitFor:
		found = e.filePath(t)
		matched = found != "" && e.Effects.WaitFor(found)
		d.ForgetAttrs()
	case Program, ImportFile, ImportProgram, ImportBuiltin, ImportDB, ImportCmdline, ImportParent:
		found, matched = e.call(t)
	default:
		found, present = e.subject(t, d)
		if matched = t.Matches(found); t.flags&onBus != 0 {
			matched = e.matchesOnBus(t, d)
		}
	}
	// An attribute that is missing fails both == and !=.
	ok := present && matched == (t.Op == Equal)
	if e.Trace != nil {
		e.Trace(Step{Kind: Tested, Rule: e.rule, Term: t, Device: d, Value: found, OK: ok, Absent: !present})
	}
	return ok
}

// isInEvent reports whether a key compares with what the event already holds. Nine tests in ten do.
func isInEvent(key Key) bool {
	return key == MatchEnv || key == Kernel || key == Subsystem || key == Action
}

// eventValue is a short way to subject for those keys.
func (e *Event) eventValue(t *Term) string {
	switch t.Key {
	case MatchEnv:
		return e.property(t.Attr)
	case Kernel:
		return e.Device.SysName()
	case Subsystem:
		return e.Device.Subsystem()
	}
	return e.Device.Action()
}

// subject returns the text that a term's pattern is compared with.
func (e *Event) subject(t *Term, d *device.Device) (string, bool) {
	switch t.Key {
	case Action:
		return d.Action(), true
	case DevPath:
		return d.DevPath(), true
	case Kernel, Kernels:
		return d.SysName(), true
	case MatchName:
		return e.Name, true
	case MatchEnv:
		return e.property(t.Attr), true
	case Const:
		if t.Attr == "cvm" {
			return confidentialVM(&d.Tree().Roots), true
		}
		return e.Effects.Fact(t.Attr), true
	case Subsystem, Subsystems:
		return d.Subsystem(), true
	case Driver, Drivers:
		return d.Driver(), true
	case MatchSysctl:
		value, _ := rawfs.Anywhere.ReadFile(maxValueSize, e.sysctlPath(t))
		return text.Trim(value), true
	case Result:
		return e.result, true
	}
	name, ok := e.expandPath(t.Attr, t.flags&attrExpands != 0)
	if !ok {
		return "", false
	}
	value, present := e.attribute(d, name)
	if !present && t.flags&classic != 0 && t.Keyword() == "SYSFS" {
		// It could test the event's own device together with the one on the bus.
		value, present = e.attribute(e.Device, name)
	}
	if t.flags&keepsTrailingSpace == 0 || !t.Matches(value) {
		value = text.TrimRight(value)
	}
	return value, present
}

func (e *Event) property(name string) string {
	if value, ok := e.Device.LookupProperty(name); ok {
		return value
	}
	return e.Effects.Global(name)
}

// matchesAny tests the members of a set. It lists them only for a trace.
func (e *Event) matchesAny(t *Term, set *ordered.Map) (members string, matched bool) {
	if e.Trace != nil {
		members = strings.Join(set.Keys(), " ")
	}
	if t.flags&(isGlob|hasAlternatives|foldsCase) == 0 {
		return members, set.Has(t.Value)
	}
	for _, member := range set.Pairs() {
		if t.Matches(member.Key) {
			return members, true
		}
	}
	return members, false
}

func fileMatches(path string, t *Term) bool {
	var stat unix.Stat_t
	return unix.Stat(path, &stat) == nil && (t.Attr == "" || stat.Mode&uint32(t.number) != 0)
}
