package rules

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// substitution is a "%k" or "$kernel" in a value.
type substitution struct {
	kind  byte // its letter; 0 if it is none
	attr  string
	limit int // the length of the 2005 manual's "%3s"; 0 for none
	width int // how much of the value it takes
}

// Where one name starts another, the longer comes first.
var substitutionNames = [...]struct {
	name string
	kind byte
}{
	{"env", 'E'}, {"attr", 's'}, {"devnode", 'N'}, {"tempnode", 'N'}, {"sysfs", 's'}, {"kernel", 'k'}, {"number", 'n'},
	{"driver", 'd'}, {"devpath", 'p'}, {"id", 'b'}, {"major", 'M'}, {"minor", 'm'}, {"result", 'c'}, {"parent", 'P'},
	{"name", 'D'}, {"links", 'L'}, {"root", 'r'}, {"sys", 'S'},
}

// enumerationMark stands for %e until the whole name is known.
const enumerationMark = "\x01"

// parseSubstitution reads the substitution that s starts with. "%%" and "$$" have that character as their kind.
func parseSubstitution(s string) substitution {
	if len(s) < 2 {
		return substitution{}
	} else if s[1] == s[0] {
		return substitution{kind: s[0], width: 2}
	}
	sub := substitution{width: 1}
	if s[0] == '$' {
		for _, known := range &substitutionNames {
			if strings.HasPrefix(s[1:], known.name) {
				sub.kind, sub.width = known.kind, 1+len(known.name)
				break
			}
		}
	} else {
		for ; sub.width < min(len(s)-1, 6) && text.IsDigit(s[sub.width]); sub.width++ {
			sub.limit = 10*sub.limit + int(s[sub.width]-'0')
		}
		if strings.IndexByte("EsNkndpbMmcPDLrSe", s[sub.width]) >= 0 && (sub.width == 1 || sub.limit > 0) {
			sub.kind = s[sub.width]
			sub.width++
		}
	}
	if strings.HasPrefix(s[sub.width:], "{") {
		const longestAttr = 4096 // Bounds the search, so that many open braces cost no more than linear time.
		var closed bool
		if sub.attr, _, closed = strings.Cut(s[sub.width+1:min(len(s), longestAttr)], "}"); !closed {
			return substitution{}
		}
		sub.width += len(sub.attr) + 2
	}
	if (sub.kind == 'E' || sub.kind == 's') && sub.attr == "" {
		return substitution{}
	}
	return sub
}

func (s substitution) isOld() bool { return s.kind == 'e' || s.limit > 0 }

func indexSubstitution(s string) int {
	for i := range len(s) {
		if s[i]|1 == '%' { // '$' is one less.
			return i
		}
	}
	return -1
}

// checkSubstitutions warns of the first bad substitution in s, which starts at offset at of the line.
// It reports whether s needs expanding.
func (c *compiler) checkSubstitutions(t *Term, s string, at int) (expands bool) {
	warned := false
	for next := indexSubstitution(s); next >= 0; next = indexSubstitution(s) {
		s, at, expands = s[next:], at+next, true
		sub := parseSubstitution(s)
		if (sub.kind == 0 || sub.isOld() && !c.noteOldSubstitution(t, sub, at)) && !warned {
			warned = true
			c.warn(at, "\""+firstWord(s[:min(len(s), 16)])+"\" is no substitution, and stays as it is",
				"write "+s[:1]+s[:1]+" for a plain "+s[:1])
		}
		width := max(sub.width, 1)
		s, at = s[width:], at+width
	}
	return expands
}

// use says what expanded text is for, which decides how the text that comes from devices is tamed.
type use uint8

const (
	asText         use = iota
	asLink             // white space becomes "_", so that it starts no other link
	asCommand          // white space and quotes are protected, so that they start no other argument
	asLaterCommand     // as asCommand, and the result is itself a template
)

// expand returns template with its substitutions made. Most need none, which the compiler knows.
// It stops substituting past maxValueSize, and the caller refuses such a result.
func (e *Event) expand(template string, needed bool, use use) string {
	if !needed {
		return template
	}
	out, given, allowOld := e.buffer[:0], template, e.inClassicRule()
	for next := indexSubstitution(template); next >= 0 && len(out) <= maxValueSize; next = indexSubstitution(template) {
		out, template = append(out, template[:next]...), template[next:]
		sub := parseSubstitution(template)
		if sub.kind == 0 || sub.isOld() && !allowOld {
			sub = substitution{kind: template[0], width: 1}
		}
		source := template[:sub.width]
		if template = template[sub.width:]; use == asLaterCommand && sub.isKnownLater() {
			out = append(out, source...)
			continue
		}
		value := e.substitute(sub)
		if sub.limit > 0 {
			value = value[:min(len(value), sub.limit)]
		}
		switch {
		case use == asLink && sub.kind != 'c':
			value = text.JoinWords(value)
		case use >= asCommand:
			value = e.markForCommand(sub, value, len(out) == 0 && e.term.isCommand())
			if use == asLaterCommand && indexSubstitution(value) >= 0 {
				value = strings.ReplaceAll(strings.ReplaceAll(value, "%", "%%"), "$", "$$")
			}
		}
		out = append(out, value...)
	}
	if e.buffer = append(out, template...); string(e.buffer) == given {
		return given
	}
	return string(e.buffer)
}

func (e *Event) substitute(sub substitution) string {
	d := e.Device
	switch sub.kind {
	case 'E':
		return e.property(sub.attr)
	case 's':
		return text.ReplaceUnsafe(text.TrimRight(e.substituteAttr(sub.attr)), inputBytes)
	case 'N':
		return e.Effects.Node(e.inClassicRule())
	case 'k':
		return d.SysName()
	case 'n':
		return d.SysNum()
	case 'p':
		return d.DevPath()
	case 'b', 'd':
		return e.substituteMatched(sub.kind)
	case 'M', 'm':
		number, minor := d.Number()
		if sub.kind == 'm' {
			number = minor
		}
		return strconv.FormatUint(uint64(number), 10)
	case 'c':
		return resultPart(e.result, sub.attr)
	case 'P':
		if parent := d.Parent(); parent != nil {
			parent.Record() // It has the name that a rule gave the node.
			return parent.NodeName()
		}
	case 'D':
		return e.currentName()
	case 'L':
		return strings.Join(d.Record().Links.Keys(), " ")
	case 'r':
		return d.Tree().Roots.Dev
	case 'S':
		return d.Tree().Roots.Sys
	case 'e':
		if e.term.Key == Name || e.term.Key == Symlink {
			return enumerationMark
		}
	case '%':
		return "%"
	case '$':
		return "$"
	}
	return ""
}

func (e *Event) currentName() string {
	if e.Name != "" {
		return e.Name
	} else if name := e.Device.NodeName(); name != "" {
		return name
	}
	return e.Device.SysName()
}

func (e *Event) inClassicRule() bool { return e.term != nil && e.term.flags&classic != 0 }

func (e *Event) substituteMatched(kind byte) string {
	d := e.matched
	if e.inClassicRule() && (d == nil || !e.ruleSearchesParents()) {
		// In 2005 this was the device on the bus, whether or not the rule tested it.
		if d = e.Device.Follow("device"); d == nil {
			d = e.Device.Parent()
		}
	}
	if d == nil {
		return ""
	} else if kind == 'd' {
		return d.Driver()
	}
	return d.SysName()
}

func (e *Event) ruleSearchesParents() bool {
	for i := range e.rule.Terms {
		if key := e.rule.Terms[i].Key; key >= Kernels {
			return key.SearchesParents()
		}
	}
	return false
}

func (e *Event) substituteAttr(name string) string {
	if value, ok := e.attribute(e.Device, name); ok {
		return value
	}
	if e.matched != nil {
		if value, ok := e.matched.LookupAttr(name); ok {
			return value
		}
	}
	for d := e.Device; e.inClassicRule() && d != nil; d = d.Parent() {
		if value, ok := d.LookupAttr(name); ok {
			return value
		}
	}
	return rawfs.Base(e.Device.ReadLink(name))
}

// resultPart picks from a program's result the word "N", or for "N+" that word and all after it.
func resultPart(result, which string) string {
	number, andRest := strings.CutSuffix(which, "+")
	if number == "" {
		return result
	}
	index, _ := strconv.Atoi(number)
	if index <= 0 {
		return result
	}
	for result = text.TrimLeft(result); index > 1 && result != ""; index-- {
		result = text.TrimLeft(result[len(firstWord(result)):])
	}
	if andRest {
		return result
	}
	return firstWord(result)
}
