package rules

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// compileTerm checks the rule's i-th written term and adds it. A problem that it returns drops the rule.
func (c *compiler) compileTerm(i int) *problem {
	w := &c.written[i]
	index, known := findKeyword(w.keyword)
	if !known {
		return &problem{w.at, "unknown key " + w.keyword, suggest(w.keyword, keywordNames())}
	}
	word := &keywords[index]
	if word.attr == noAttr && w.hasAttr {
		return &problem{w.at, w.keyword + " takes no {...}", "remove the braces"}
	} else if word.attr == needsAttr && w.attr == "" {
		return &problem{w.at, w.keyword + " needs a name in braces", "write " + w.keyword + "{...}"}
	}
	if word.tests == none && word.sets == none {
		return c.compileJump(w)
	}
	line, col := c.position(w.at)
	c.terms = append(c.terms, Term{
		Attr: c.keep(w.attr), Value: c.keep(w.value), Op: w.op, word: index, Line: uint32(line), Col: uint16(min(col, math.MaxUint16)),
	})
	t := &c.terms[len(c.terms)-1]
	if p := c.applyDialect(i, word, t); p != nil {
		return p
	}
	if p := c.chooseKey(w, word, t); p != nil {
		return p
	}
	takesPattern := !t.Key.Assigns() && !word.anyOpTests && t.Key != Test
	if w.fold && !takesPattern {
		return &problem{w.valueAt, `i"..." is only for patterns, and this value is none`, "remove the i"}
	}
	if takesPattern {
		t.compilePattern(w.fold)
	} else if t.Key != Option && c.checkSubstitutions(t, t.Value, w.valueAt+1) {
		t.flags |= valueExpands
	}
	return c.checkKey(w, t)
}

func (c *compiler) compileJump(w *written) *problem {
	if w.op != Assign {
		return &problem{w.opAt, w.keyword + " does not take " + w.op.String(), "use ="}
	}
	if w.keyword == "LABEL" {
		if c.rule.Label != "" {
			c.warn(w.at, "a second LABEL in one rule replaces the first", "give each a line of its own")
		}
		c.rule.Label = c.keep(w.value)
	} else if c.rule.Goto != "" {
		c.warn(w.at, "a second GOTO in one rule is ignored", "remove one")
	} else {
		c.rule.Goto = c.keep(w.value)
	}
	return nil
}

// chooseKey settles whether the term tests or assigns, and with which operator.
func (c *compiler) chooseKey(w *written, word *keyword, t *Term) *problem {
	if word.anyOpTests && t.Op > NotEqual && t.Op != Remove {
		t.Op = Equal
	}
	if t.Op <= NotEqual {
		if t.Key = word.tests; t.Key == none {
			return &problem{w.opAt, w.keyword + " cannot be compared with " + t.Op.String(), "use = to assign it"}
		}
		if c.isOldRule && (t.Key == Driver || word.name == "BUS" || word.name == "ID") {
			if t.flags |= onBus; t.Key == Driver {
				t.Key = Drivers
				c.report(conffile.Note, problem{w.at, "DRIVER also searches the parents here, as in the 2005 manual", "write DRIVERS"})
			}
		}
		return nil
	}
	if t.Key = word.sets; t.Key == none {
		return &problem{w.opAt, w.keyword + " cannot be assigned with " + t.Op.String(), "use == to compare it"}
	}
	switch {
	case t.Op == Remove && !word.list:
		return &problem{w.opAt, w.keyword + " is not a list, so it does not take -=", "use ="}
	case t.Op == Add && !word.list && t.Key != Env && t.Key != SecLabel && t.Key != Option:
		c.warn(w.opAt, w.keyword+" does not take +=, so it is read as =", "use =")
		t.Op = Assign
	case t.Op == AssignFinal && t.Key == Tag:
		c.warn(w.opAt, "TAG with := blocks every later tag here, such as systemd and uaccess, but systemd reads it as =", "use +=")
	case t.Op == AssignFinal && word.attr == needsAttr:
		c.report(conffile.Note, problem{w.opAt, w.keyword + " with := is final here, but systemd reads it as =", "use = in a later file"})
	}
	return nil
}

func (t *Term) compilePattern(fold bool) {
	value, startsAlternative := t.Value, true
	for i := range len(value) {
		c := value[i]
		if startsAlternative {
			t.number |= initialBit(c)
			if fold || isSpecial(c) {
				t.number = -1
			}
		}
		if startsAlternative = c == '|'; startsAlternative {
			t.flags |= hasAlternatives
		} else if c == '*' || c == '?' || c == '[' {
			t.flags |= isGlob
		}
	}
	if value == "?*" {
		t.flags |= isAnyText
	}
	if fold {
		t.flags |= foldsCase
	}
	if t.Value != "" && text.IsSpace(t.Value[len(t.Value)-1]) || t.flags&hasAlternatives != 0 && strings.Contains(t.Value, " |") {
		t.flags |= keepsTrailingSpace
	}
}

// checkKey does what is special to one key.
func (c *compiler) checkKey(w *written, t *Term) *problem {
	switch t.Key {
	case Subsystem:
		if t.Value == "bus" || t.Value == "class" {
			c.warn(w.valueAt, "sysfs lists buses and classes under the subsystem \"subsystem\"", `write SUBSYSTEM=="subsystem"`)
		}
		if t.Value == "bus" || t.Value == "class" || t.Value == "subsystem" { // Events use the first two.
			t.Value = "subsystem|bus|class"
			t.compilePattern(w.fold)
		}
	case MatchAttr, Attr, Attrs, MatchSysctl, Sysctl:
		if c.checkSubstitutions(t, t.Attr, w.at+len(w.keyword)+1) {
			t.flags |= attrExpands
		}
		if t.Key == Attrs && (strings.HasPrefix(t.Attr, "device/") || strings.Contains(t.Attr, "../")) {
			c.warn(w.at, "a path to another device may not last across kernels", "name the attribute alone: ATTRS searches the parents")
		}
	case Const:
		if t.Attr != "arch" && t.Attr != "virt" && t.Attr != "cvm" {
			return &problem{w.at, "unknown constant " + t.Attr, "use CONST{arch}, CONST{virt} or CONST{cvm}"}
		}
	case Test:
		mask, ok := parseMode(t.Attr)
		if t.number = mask; t.Attr != "" && !ok {
			return &problem{w.at, "TEST{" + t.Attr + "} is not an octal mode mask", "write it like TEST{0644}"}
		}
	case Env:
		if isKernelProperty(t.Attr) {
			return &problem{w.at, "ENV{" + t.Attr + "} cannot be set", "use == to compare it"}
		}
	case Name:
		return c.checkName(w, t)
	case Owner, Group, Mode:
		c.resolvePermission(w, t)
	case ImportProgram:
		return c.chooseImport(w, t)
	case RunProgram:
		if t.Attr == "builtin" {
			t.Key = RunBuiltin
			return c.checkBuiltin(w, t)
		} else if w.hasAttr && t.Attr != "program" {
			return &problem{w.at, "unknown type RUN{" + t.Attr + "}", "use RUN{program} or RUN{builtin}"}
		}
	case Option:
		return c.compileOptions(w)
	}
	return nil
}

func isKernelProperty(name string) bool {
	switch name {
	case "ACTION", "DEVLINKS", "DEVNAME", "DEVPATH", "DEVTYPE", "DRIVER", "IFINDEX", "MAJOR", "MINOR", "SEQNUM", "SUBSYSTEM", "TAGS":
		return true
	}
	return false
}

func (c *compiler) checkName(w *written, t *Term) *problem {
	const cause = `NAME="%k" is the name that the device has anyway`
	switch {
	case t.Value == "" && c.dialect != Classic:
		return &problem{w.valueAt, `NAME="" cannot remove a node or interface`, "remove the key"}
	case t.Value != "%k":
	case c.dialect == Modern:
		return &problem{w.valueAt, cause, "remove the key"}
	case c.dialect == Auto:
		c.warn(w.valueAt, cause+", and systemd drops such a rule", "remove the key")
	}
	return nil
}

func (c *compiler) chooseImport(w *written, t *Term) *problem {
	kinds := [...]string{"file", "program", "builtin", "db", "cmdline", "parent"}
	kind := slices.Index(kinds[:], t.Attr)
	if kind < 0 {
		return &problem{w.at, "unknown type IMPORT{" + t.Attr + "}", "use one of file, program, builtin, db, cmdline and parent"}
	}
	t.Key = ImportFile + Key(kind)
	if t.Key == ImportProgram && slices.Contains(c.set.options.Builtins, firstWord(t.Value)) {
		t.Key = ImportBuiltin
	} else if t.Key == ImportBuiltin {
		return c.checkBuiltin(w, t)
	}
	return nil
}

func (c *compiler) checkBuiltin(w *written, t *Term) *problem {
	if name := firstWord(t.Value); !slices.Contains(c.set.options.Builtins, name) {
		return &problem{w.valueAt, "unknown builtin " + strconv.Quote(name), suggest(name, c.set.options.Builtins)}
	}
	return nil
}

func firstWord(s string) string {
	s = text.TrimLeft(s)
	for i := range len(s) {
		if text.IsSpace(s[i]) {
			return s[:i]
		}
	}
	return s
}

func parseMode(s string) (int32, bool) {
	if s = text.Trim(s); s == "" {
		return 0, false
	}
	mode, err := strconv.ParseUint(s, 8, 12)
	return int32(mode), err == nil
}

// resolvePermission turns an owner, group or mode into its number, unless that must wait for the event.
func (c *compiler) resolvePermission(w *written, t *Term) {
	isName := t.Key != Mode && t.Value != "" && !text.IsDigit(t.Value[0])
	if t.flags&valueExpands != 0 || isName && c.set.options.Resolve == ResolveLate {
		return
	}
	t.flags |= resolved
	var cause string
	if t.number, cause = c.set.permission(t.Key, t.Value); cause == "" {
		return
	} else if t.Key != Mode && t.Op == AssignFinal {
		t.Op = Assign // What is ignored must not block later rules.
	}
	// An image with no accounts is normal, and the built-in rules name more groups than most systems have.
	severity := conffile.Warning
	if isName && (c.file.Builtin != "" || !c.set.accounts.exist(t.Key)) {
		severity = conffile.Note
	}
	c.report(severity, problem{w.valueAt, cause, ""})
}
