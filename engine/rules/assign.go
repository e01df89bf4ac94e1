package rules

import (
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

func (e *Event) assign(t *Term) {
	if t.Key == Option {
		e.assignOption(t)
		return
	}
	if !e.mayAssign(t, min(t.Key, RunBuiltin)) { // Both kinds of RUN are one list.
		return
	}
	switch t.Key {
	case Owner, Group, Mode:
		e.assignPermission(t)
	case Tag:
		e.assignTag(t)
	case SecLabel:
		if t.Op != Add && e.final&(1<<SecLabel) == 0 {
			e.Labels.Clear()
		}
		e.Labels.Set(t.Attr, e.value(t, asText))
		e.step(Assigned, t.Attr, e.Labels.Get(t.Attr))
	case Env:
		if e.assignProperty(t); t.Op == AssignFinal {
			e.finalNames.Set(finalName(Env, t.Attr), e.Device.Property(t.Attr))
		}
	case Name:
		e.assignName(t)
	case Symlink:
		e.assignLinks(t)
	case Attr, Sysctl:
		e.write(t)
	case RunBuiltin, RunProgram:
		e.assignCommand(t)
	}
}

func (e *Event) value(t *Term, use use) string {
	return e.expand(t.Value, t.flags&valueExpands != 0, use)
}

// mayAssign honours an earlier := on key, and records the term's own.
func (e *Event) mayAssign(t *Term, key Key) bool {
	named := keywords[t.word].attr == needsAttr
	if e.final&(1<<key) != 0 && (!named || e.finalNames.Has(finalName(key, t.Attr))) {
		e.step(Refused, t.Attr, "an earlier rule made it final")
		return false
	}
	if t.Op == AssignFinal {
		if e.final |= 1 << key; named {
			e.finalNames.Add(finalName(key, t.Attr))
		}
	}
	return true
}

// finalName keeps apart ENV{x}, ATTR{x} and the like in one map.
func finalName(key Key, name string) string { return string(rune(key)) + name }

// restoreFinal undoes what an import did to the properties that := closed.
func (e *Event) restoreFinal() {
	for _, p := range e.finalNames.Pairs() {
		if name := p.Key[1:]; Key(p.Key[0]) != Env || e.Device.Property(name) == p.Value {
			continue
		} else if e.step(Refused, name, "an earlier rule made it final"); p.Value == "" {
			e.Device.UnsetProperty(name)
		} else {
			e.Device.SetProperty(name, p.Value)
		}
	}
}

func (e *Event) assignOption(t *Term) {
	if oldOption(t.Attr) != "" && !e.honoursOldOptions() {
		e.step(Refused, t.Attr, "a modern file's 2005 options are ignored on a devtmpfs")
		return
	}
	record := e.Device.Record()
	switch t.Attr {
	case "watch", "nowatch":
		if !e.mayAssign(t, Option) {
			return
		}
		e.Watch = t.Attr == "watch"
	case "db_persist":
		record.Persistent = true
	case "link_priority":
		record.LinkPriority = t.number
	case "string_escape":
		e.escape = t.Value
	case "log_level":
		e.Log = e.Log.At(logger.Level(t.number))
	case "event_timeout":
		e.Effects.SetTimeout(time.Duration(t.number) * time.Second)
	case "ignore_device":
		e.Ignore = true
	case "ignore_remove":
		record.IgnoreRemove = true
	case "all_partitions":
		e.AllPartitions = true
	case "dump", "dump-json":
		e.dump(t.Attr == "dump-json")
	}
	e.step(Assigned, t.Attr, t.Value)
}

func (e *Event) assignPermission(t *Term) {
	number, value := t.number, e.value(t, asText)
	if t.flags&resolved == 0 {
		var cause string
		if number, cause = e.set.permission(t.Key, value); cause != "" && e.rule.File.Builtin == "" {
			e.Log.Warn(e.rule.Place(), ": ", cause)
		}
	}
	if number == Unset {
		e.step(Refused, "", "\""+value+"\" stands for no number here")
		return
	}
	e.Permissions.set(t.Key, number)
	e.step(Assigned, "", value)
}

func (e *Event) assignTag(t *Term) {
	record, tag := e.Device.Record(), e.value(t, asText)
	resets := t.Op == Assign || t.Op == AssignFinal
	if resets {
		record.CurrentTags.Clear()
		record.Tags.Clear()
		for _, earlier := range e.Previous.Tags.Pairs() { // Those who follow such a tag still want the device's events.
			record.Tags.Add(earlier.Key)
		}
	}
	switch {
	case tag == "" && resets:
	case !database.ValidTag(tag):
		e.refuse("a tag is made of letters, digits, - and _")
		return
	case t.Op == Remove:
		record.CurrentTags.Delete(tag)
	case record.Tags.Len() >= maxEntries && !record.Tags.Has(tag):
		e.refuse("the device has reached the limit of 16384 tags")
		return
	default:
		record.Tags.Add(tag)
		record.CurrentTags.Add(tag)
	}
	e.step(Assigned, "", tag)
}

func (e *Event) assignProperty(t *Term) {
	if t.Value == "" {
		if t.Op != Add {
			e.Device.UnsetProperty(t.Attr)
			e.step(Assigned, t.Attr, "")
		}
		return
	}
	// Expanded as for a command, so that the spaces that came from a device can be told from the rule's own.
	marked := e.value(t, asCommand)
	if len(marked) > maxValueSize {
		e.refuse(tooLong)
		return
	}
	if e.escape == "replace" {
		marked = text.ReplaceUnsafe(unprotect(marked), "")
	}
	if t.Op == Add {
		if old, ok := e.Device.LookupProperty(t.Attr); ok {
			marked = e.markedProperty(t.Attr, old) + " " + marked
		}
	}
	if strings.ContainsAny(marked, commandBytes) {
		e.setProperty(t.Attr, unprotect(marked), spell(marked))
	} else {
		e.setProperty(t.Attr, unprotect(marked), "")
	}
}

func (e *Event) assignName(t *Term) {
	name, isInterface := e.value(t, asText), e.Device.IfIndex() != 0
	switch {
	case e.escape == "none":
	case isInterface && e.StrictNames():
		name = replaceUnfitForInterface(name)
	default:
		name = text.ReplaceUnsafe(name, "/"+e.enumerationMark(t))
	}
	switch {
	case isInterface:
		name = strings.ReplaceAll(name, enumerationMark, "")
	case !e.Device.HasNode():
		e.step(Refused, "", "the device is not an interface and has no node")
		return
	case e.rule.flags&isClassic == 0 && (!e.MakesNodes() || e.set.options.Dialect == Modern):
		if name != e.Device.NodeName() {
			e.refuse("only interfaces can be renamed; give the node another name with SYMLINK")
		}
		return
	case t.Value != "":
		var inside bool
		if name, inside = e.deviceName(t, name); !inside {
			return
		}
	}
	if e.Name, e.HasName = name, true; e.rule.flags&isClassic != 0 {
		e.final |= 1 << Name
	}
	e.step(Assigned, "", name)
}

func replaceUnfitForInterface(name string) string {
	fit := []byte(name)
	for i, c := range fit {
		if c <= ' ' && c != enumerationMark[0] || c >= 0x7f || c == ':' || c == '/' || c == '%' {
			fit[i] = '_'
		}
	}
	return string(fit)
}

func (e *Event) enumerationMark(t *Term) string {
	if t.flags&enumerates != 0 {
		return enumerationMark
	}
	return ""
}

// deviceName turns a value into a path below the device directory, and refuses one that is not.
func (e *Event) deviceName(t *Term, value string) (string, bool) {
	name, inside := text.CleanRelative(value)
	if inside && value[0] == '/' {
		if name, inside = strings.CutPrefix("/"+name, e.Device.Tree().Roots.Dev+"/"); !inside {
			name, inside = strings.CutPrefix(name, roots.Host().Dev+"/")
		}
	}
	if !inside || t.Key == Name && endsAsDirectory(value) || len(name) >= unix.PathMax || text.OneLine(name) != name {
		e.refuseAt(logger.Error, "\""+value+"\" is not a name inside the device directory")
		return "", false
	}
	// "by-label/$env{LABEL}" with no label would take the place of a directory that other devices need.
	if endsAsDirectory(value) && !slices.ContainsFunc(strings.Fields(t.Value), endsAsDirectory) {
		e.step(Refused, "", "\""+value+"\" lacks its last part")
		return "", false
	}
	if prefix, suffix, found := strings.Cut(name, enumerationMark); found && t.flags&enumerates != 0 {
		suffix = strings.ReplaceAll(suffix, enumerationMark, "")
		if bare, ok := text.CleanRelative(prefix + suffix); !ok || bare != prefix+suffix {
			e.refuseAt(logger.Error, "without its number the name is not inside the device directory")
			return "", false
		}
		name = e.Effects.Enumerate(prefix, suffix)
	}
	return name, true
}

func endsAsDirectory(path string) bool {
	return strings.HasSuffix(path, "/") || strings.HasSuffix(path, "/.")
}

func (e *Event) assignLinks(t *Term) {
	if !e.Device.HasNode() {
		e.step(Refused, "", "the device has no node")
		return
	}
	links := &e.Device.Record().Links
	if t.Op == Assign || t.Op == AssignFinal {
		links.Clear()
	}
	var names string
	switch e.escape {
	case "none":
		names = e.value(t, asText)
	case "replace":
		names = text.ReplaceUnsafe(e.value(t, asLink), "/"+e.enumerationMark(t))
	default:
		names = text.ReplaceUnsafe(e.value(t, asLink), "/ "+e.enumerationMark(t))
	}
	if len(names) > maxValueSize {
		e.refuse(tooLong)
		return
	} else if text.Trim(names) == "" {
		e.step(Assigned, "", "")
	}
	for names = text.TrimLeft(names); names != ""; names = text.TrimLeft(names) {
		word := firstWord(names)
		names = names[len(word):]
		name, inside := e.deviceName(t, word)
		switch {
		case !inside:
			continue
		case t.Op == Remove:
			links.Delete(name)
		case links.Len() >= maxEntries && !links.Has(name):
			e.refuse("the device has reached the limit of 16384 links")
			return
		default:
			links.Add(name)
		}
		e.step(Assigned, "", name)
	}
}

func (e *Event) write(t *Term) {
	var path string
	if t.Key == Sysctl {
		path = e.sysctlPath(t)
	} else if name, ok := e.expandPath(t.Attr, t.flags&attrExpands != 0); ok {
		path = e.attributePath(name)
	}
	if path == "" {
		e.refuse("it names no file of a device or of the kernel")
		return
	}
	value := e.value(t, asText)
	if len(value) > maxValueSize {
		e.refuse(tooLong)
		return
	}
	e.step(Assigned, path, value)
	if err := e.Effects.Write(path, value); err != nil {
		e.Log.Warn(e.rule.Place(), ": cannot write \"", value, "\" to ", path, ": ", err.Error())
	}
	e.Device.ForgetAttrs()
}

func (e *Event) assignCommand(t *Term) {
	command := Command{Rule: e.rule, Builtin: t.Key == RunBuiltin, template: e.value(t, asLaterCommand)}
	if len(command.template) > maxValueSize {
		e.refuse(tooLong)
		return
	}
	switch t.Op {
	case Remove:
		e.Run = slices.DeleteFunc(e.Run, func(c Command) bool { return c.template == command.template })
	case Assign, AssignFinal:
		e.Run = e.Run[:0]
	}
	if len(e.Run) >= maxEntries {
		e.refuse("the event has reached the limit of 16384 commands")
		return
	}
	if t.Op != Remove && text.Trim(command.template) != "" {
		e.Run = append(e.Run, command)
	}
	if e.Trace != nil {
		e.step(Assigned, "", e.CommandLine(command))
	}
}

// dump logs the event as it stands, for OPTIONS="dump" and "dump-json".
func (e *Event) dump(asJSON bool) {
	properties := e.Device.Environ()
	if !asJSON {
		for _, property := range properties {
			e.Log.Info(e.rule.Place(), ": ", property)
		}
		return
	}
	out := append(text.AppendJSON([]byte(`{"path":`), e.Device.DevPath()), `,"properties":[`...)
	for _, property := range properties {
		out = append(text.AppendJSON(out, property), ',')
	}
	e.Log.Info(e.rule.Place(), ": ", string(out[:len(out)-1]), "]}")
}
