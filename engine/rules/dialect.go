package rules

import (
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/edition"
)

// applyDialect reads what only the 2005 manual has, and notices that a file uses it.
func (c *compiler) applyDialect(i int, word *keyword, t *Term) *problem {
	w := &c.written[i]
	if c.isOldRule {
		t.flags |= classic
	}
	if word.todaySpelling != "" {
		c.isOld = true
		p := problem{w.at, w.keyword + " is a key from the 2005 manual", "write " + word.todaySpelling}
		if c.dialect == Modern {
			return &p
		}
		c.report(conffile.Note, p)
	}
	switch {
	case c.dialect == Modern:
	case w.op == Assign && comparedIn2005(w.keyword):
		c.isOld, t.Op = true, Equal
		c.warn(w.opAt, w.keyword+" cannot be assigned, so = compares as in the 2005 manual; systemd drops such a rule", "use ==")
	case c.dialect == Classic && w.op == Assign && w.keyword == "ENV" && i < c.lastGuarded:
		t.Op = Equal
		c.warn(w.opAt, "ENV with = compares here, as in the 2005 manual", "use == to compare, or put it last in the rule to assign")
	}
	if w.op == Equal && w.keyword == "NAME" && strings.Contains(w.value, "%") {
		const cause = "a pattern has no substitutions, so NAME== looks like a slip for NAME="
		if c.dialect == Classic {
			t.Op = Assign
			c.warn(w.opAt, cause+", and is read so", "use =")
		} else {
			c.warn(w.opAt, cause, "use =")
		}
	}
	return nil
}

// hasOldKey reports whether the rule has a test that only the 2005 manual allows.
func (c *compiler) hasOldKey() bool {
	for i := range c.written {
		w := &c.written[i]
		if index, known := findKeyword(w.keyword); known && keywords[index].todaySpelling != "" || w.op == Assign && comparedIn2005(w.keyword) {
			return true
		}
	}
	return false
}

func comparedIn2005(keyword string) bool {
	switch keyword {
	case "BUS", "KERNEL", "SUBSYSTEM", "ACTION", "DRIVER", "ID", "SYSFS", "RESULT":
		return true
	}
	return false
}

// findLastGuarded returns the index of the term before which an ENV with "=" is a test. In 2005 it always was, but
// files with 2005 keys went on being written for years after ENV could be assigned. So it must stand before something
// that it could guard and, where the dialect is only a guess, in a rule that never writes "==".
func (c *compiler) findLastGuarded() (last int) {
	for j := range c.written {
		w := &c.written[j]
		if w.op == Equal && c.set.options.Dialect == Auto {
			return 0
		}
		switch w.keyword {
		case "NAME", "SYMLINK", "OWNER", "GROUP", "MODE", "RUN", "OPTIONS":
			last = j
		}
	}
	return last
}

// oldOption returns what to do today in place of an option of the 2005 manual, or "" for any other.
func oldOption(name string) string {
	switch name {
	case "last_rule":
		return "assign with := to stop later changes, or skip rules with GOTO"
	case "ignore_device":
		return `today a device cannot be hidden: set MODE:="0000", or unbind its driver`
	case "ignore_remove":
		return "today the kernel removes nodes: drop the option"
	case "all_partitions":
		return "today the kernel polls for media and makes the partitions' nodes: drop the option"
	}
	return ""
}

// acceptOldOption reports on an option of the 2005 manual, and says whether the rule keeps it.
func (c *compiler) acceptOldOption(name string, at int) bool {
	c.isOld = true
	cause, today := "option "+name+" is from the 2005 manual", oldOption(name)
	endsAll := name == "last_rule" || name == "ignore_device"
	testsNothing := !edition.Small && endsAll && !c.hasTest()
	switch {
	case c.dialect == Modern:
		c.warn(at, cause+", and is ignored in the modern dialect", today)
		return false
	case testsNothing && c.later == "":
		c.warn(at, cause+", and as the rule tests nothing, it stops the later rules for every device", "add a test, or remove the option")
	case testsNothing:
		c.warn(at, cause+c.ignoredOnDevtmpfs()+"; elsewhere, as the rule tests nothing, it stops the later rules for every device",
			"add a test, or remove the option")
	case c.later == "", c.set.options.MakesNodes != nil && c.set.options.MakesNodes():
		c.report(conffile.Note, problem{at, cause, today})
	default:
		c.warn(at, cause+c.ignoredOnDevtmpfs(), today)
	}
	if endsAll {
		c.rule.flags |= endsRules
	}
	return true
}

func (c *compiler) ignoredOnDevtmpfs() string {
	return ", and is ignored on a devtmpfs because this is a modern file (it has " + c.later + ")"
}

func (c *compiler) hasTest() bool {
	for i := range c.written {
		w := &c.written[i]
		index, known := findKeyword(w.keyword)
		if known && (w.op <= NotEqual || keywords[index].sets == none && keywords[index].tests != none ||
			w.keyword == "ENV" && c.dialect == Classic && i < c.lastGuarded) {
			return true
		}
	}
	return false
}

// honoursOldOptions reports whether the running rule's 2005 options count. A vendor's modern file may have a stale
// one that nobody has noticed, because systemd, which always has a devtmpfs, ignores it.
func (e *Event) honoursOldOptions() bool { return e.rule.flags&isClassic != 0 || e.MakesNodes() }

// noteOldSubstitution reports whether a %e or a length counts as one, and notices that the file uses it.
// Both also occur in the shell commands of today's rules, as formats for date and printf.
func (c *compiler) noteOldSubstitution(t *Term, s substitution, at int) bool {
	unmistakable := t.Key == Name || t.Key == Symlink || s.kind == 's'
	c.isOld = c.isOld || unmistakable
	if c.dialect == Modern || !c.isOldRule && !unmistakable {
		return false
	}
	t.flags |= classic
	if s.kind == 'e' {
		t.flags |= enumerates
		c.report(conffile.Note, problem{at, "%e is from the 2005 manual", "use %n, or a link named after a serial number or path"})
	} else {
		c.report(conffile.Note, problem{at, "a length in a substitution is from the 2005 manual", "cut the text in a PROGRAM and use %c"})
	}
	return true
}

// matchesOnBus compares BUS, ID or DRIVER with d. For != it also looks at the devices above:
// some device on the way up always differs, so that test would otherwise hold for every device.
func (e *Event) matchesOnBus(t *Term, d *device.Device) bool {
	if t.Op == NotEqual {
		d = e.Device
	}
	for ; d != nil; d = d.Parent() {
		found, _ := e.subject(t, d)
		if matched := t.Matches(found) || t.Key == Kernels && t.Matches(busID(d.Subsystem(), found)); matched || t.Op == Equal {
			return matched
		}
	}
	return false
}

// busID returns a device's name as kernels wrote it when ID was a key: with no PCI domain or USB bus.
func busID(subsystem, name string) string {
	switch subsystem {
	case "pci":
		_, name, _ = strings.Cut(name, ":")
	case "usb":
		if _, ports, ok := strings.Cut(name, "-"); ok {
			return ports
		}
	}
	return name
}
