package rules

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// inputBytes are the bytes, beyond those of a name, that an attribute or a program's result keeps.
const inputBytes = "/ $%?,"

// call runs PROGRAM or an IMPORT. It returns the substituted value, and whether the call succeeded.
func (e *Event) call(t *Term) (string, bool) {
	use := asText
	if t.Key == Program || t.Key == ImportProgram || t.Key == ImportBuiltin {
		use = asCommand
	}
	if t.Key == Program {
		e.result = ""
	}
	value := e.expand(t.Value, t.flags&valueExpands != 0, use)
	var output string
	var ok bool
	if len(value) > maxValueSize {
		e.refuse(tooLong)
		return "", false
	}
	switch t.Key {
	case Program:
		if output, ok = e.Effects.Program(splitCommand(value)); ok {
			e.result = text.ReplaceUnsafe(strings.TrimRight(output, "\n"), inputBytes)
		}
	case ImportProgram:
		if output, ok = e.Effects.Program(splitCommand(value)); ok {
			e.importLines(output, false)
		}
	case ImportBuiltin:
		ok = e.Effects.Builtin(splitCommand(value))
	case ImportFile:
		ok = climbs(value) <= climbs(t.Value) && e.importFile(value)
	case ImportDB:
		if output, ok = e.Previous.Properties.Lookup(value); ok {
			e.setProperty(value, output, e.Previous.Spellings.Get(value))
		} else {
			ok = e.Device.Kernel().Has(value)
		}
	case ImportCmdline:
		if output, ok = e.Effects.KernelOption(value); ok {
			e.setProperty(value, output, spell(output))
		}
	case ImportParent:
		ok = e.importParent(value)
	}
	e.restoreFinal()
	return unprotect(value), ok
}

func (e *Event) importFile(path string) bool {
	content, err := conffile.Read(path)
	if err != nil && err != unix.ENOENT {
		e.Log.Warn(e.rule.Place(), ": cannot import ", path, ": ", err.Error())
	}
	e.importLines(content, true)
	return err == nil
}

// importLines sets a property for each line of the form KEY=VALUE, where the value may be in quotes.
// Trusted content is the administrator's text, and not a device's.
func (e *Event) importLines(content string, trusted bool) {
	for line := range strings.Lines(content) {
		key, value, _ := strings.Cut(line, "=")
		key, value = text.Trim(key), text.Trim(value)
		if key == "" || key[0] == '#' || value == "" {
			continue
		}
		switch unquoted := text.Unquote(value); {
		case unquoted == value && (value[0] == '"' || value[0] == '\''):
		case trusted:
			e.setProperty(key, unquoted, spell(unquoted))
		default:
			e.setProperty(key, unquoted, "")
		}
	}
}

// importParent holds even if no name matches: Debian's rules chain several patterns in one rule, and need them all.
func (e *Event) importParent(pattern string) bool {
	parent := e.Device.Parent()
	if parent == nil {
		return false
	}
	for _, properties := range [...]*ordered.Map{parent.Kernel(), &parent.Record().Properties} {
		for _, p := range properties.Pairs() {
			if glob.Match(pattern, p.Key) {
				e.setProperty(p.Key, p.Value, parent.Record().Spellings.Get(p.Key))
			}
		}
	}
	return true
}

// setProperty sets a property, or with no value removes it.
// With a spelling, see spell, it may later give a command several arguments.
func (e *Event) setProperty(key, value, spelling string) {
	properties := &e.Device.Record().Properties
	switch {
	case isKernelProperty(key):
		// Subscribers tell devices apart by these, so no import may replace them.
		e.step(Refused, key, "only the kernel sets it")
	case value == "":
		e.Device.UnsetProperty(key)
		e.step(Assigned, key, "")
	case len(value) > maxValueSize:
		e.refuse(tooLong)
	case properties.Len() >= maxEntries && !properties.Has(key):
		e.refuse("the device has reached the limit of 16384 properties")
	default:
		e.Device.SetProperty(key, value)
		if spellings := &e.Device.Record().Spellings; strings.ContainsAny(spelling, commandBytes) {
			spellings.Set(key, spelling)
		} else {
			spellings.Delete(key)
		}
		e.step(Assigned, key, value)
	}
}
