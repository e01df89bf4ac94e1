package explain

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

// slip is a usual mistake that makes a test fail.
type slip struct {
	cause  string
	mended string // the test as it may have been meant, or ""
	above  bool   // the test holds on a parent
}

// slipOf returns the slip that makes a test fail. Its cause is empty if there is none.
func (r *Run) slipOf(failed *rules.Step) slip {
	t, mended := failed.Term, *failed.Term
	if t.Op != rules.Equal || t.Key >= rules.Test {
		return slip{}
	}
	if value := failed.Value; isPlain(value) && (t.Matches(strings.ToUpper(value)) || t.Matches(strings.ToLower(value)) ||
		strings.EqualFold(strings.TrimPrefix(t.Value, "0x"), strings.TrimPrefix(value, "0x"))) {
		mended.Value = value
		return slip{cause: "only the spelling differs", mended: mended.String()}
	}
	for _, c := range r.standing["property "+t.Attr] {
		if t.Key == rules.MatchEnv && t.Matches(c.Value) {
			return slip{cause: "it gets that value only later, at " + c.Rule.Place()}
		}
	}
	if failed.Absent {
		names, _ := failed.Device.AttrNames()
		if at := slices.IndexFunc(names, func(name string) bool { return name != t.Attr && strings.EqualFold(name, t.Attr) }); at >= 0 {
			mended.Attr = names[at]
			return slip{cause: "the attribute is spelled " + names[at], mended: mended.String()}
		}
	}
	parent := parentWhereHolds(t, failed.Device)
	if parent == nil {
		return slip{}
	}
	s := slip{"it holds on the parent " + parent.SysName(), t.Keyword() + "S" + t.String()[len(t.Keyword()):], true}
	if t.Key == rules.Subsystem { // SUBSYSTEMS would match the parent as well.
		s.mended = test("SUBSYSTEM", failed.Device.Subsystem())
	}
	return s
}

// parentWhereHolds returns the nearest device above d that passes a test of a device's own name, subsystem, driver or attribute.
func parentWhereHolds(t *rules.Term, d *device.Device) *device.Device {
	for d = d.Parent(); d != nil; d = d.Parent() {
		var value string
		switch t.Key {
		case rules.Kernel:
			value = d.SysName()
		case rules.Subsystem:
			value = d.Subsystem()
		case rules.Driver:
			value = d.Driver()
		case rules.MatchAttr:
			value = text.TrimRight(d.Attr(t.Attr))
		}
		if value != "" && t.Matches(value) {
			return d
		}
	}
	return nil
}

// isPlain reports whether a device's text is a pattern for itself, and can be printed.
func isPlain(value string) bool {
	return value != "" && !strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`*?[|\`, r) })
}

// test returns the term that compares key with a device's text, or "" if that text does not suit one.
func test(key, value string) string {
	if !isPlain(value) {
		return ""
	}
	return key + "==" + rules.Quote(value)
}

// remedy is the result of mending a rule.
type remedy struct {
	form
	works  bool             // it fires on this device
	edits  int              // that it took
	rivals []*device.Device // on which it fires too
}

// findRemedy mends one failing test after the other, and then adds tests until no other device passes.
func (r *Run) findRemedy(index int) (m remedy) {
	const mostEdits = 8
	rule, tests := r.set.Rules[index], r.visits[index].tests
	if rule.File.Classic { // A later key would change how the whole file is read.
		return m
	}
	for m.form = (form{index, []rules.Rule{rule}}); !m.works; m.edits++ {
		var mended bool
		if m.form, mended = r.mend(m.form, tests); !mended || m.edits == mostEdits {
			return m
		}
		tests, m.works = r.run(m.form, r.device)
	}
	m.rivals = r.firing(m.form, r.otherDevices())
	for _, distinction := range r.distinctions(&rule) {
		if distinction == "" || len(m.rivals) == 0 {
			continue
		}
		narrower := m.with(distinction, nil)
		if rivals := r.firing(narrower, m.rivals); len(rivals) < len(m.rivals) && r.firesOn(narrower, r.device) {
			m.form, m.rivals = narrower, rivals
			m.edits++
		}
	}
	return m
}

// mend changes what made the last of tests fail.
func (r *Run) mend(f form, tests []*rules.Step) (form, bool) {
	if len(tests) == 0 {
		return f, false
	}
	failures := tests[len(tests)-1:]
	if failures[0].Term.Key.SearchesParents() {
		table := newSearch(tests)
		if failures = table.failingEverywhere(); failures == nil {
			return split(f, table), len(f.rules) == 1
		}
	}
	for _, failed := range failures {
		// A 2005 key in a modern file cannot be compiled alone.
		if s := r.slipOf(failed); s.mended != "" && !slices.Contains([]string{"BUS", "ID", "SYSFS"}, failed.Term.Keyword()) {
			return f.with(s.mended, failed.Term), true
		}
	}
	return f, false
}

// split gives each parent but one a rule of its own, which sets a property for the main rule to test.
func split(f form, table search) form {
	original := *f.last()
	result := form{index: f.index}
	main := original
	main.Terms = slices.Clone(main.Terms)
	for i, group := range table.groups()[1:] {
		// A name that starts with a dot lasts only for the event.
		mark := "ENV{." + strings.Map(func(r rune) rune {
			if r > '~' || !text.IsAlnum(byte(r)) {
				return '_'
			}
			return r
		}, strings.TrimSuffix(original.File.Name, ".rules")) + "_" + strconv.Itoa(int(original.Line)) + "_" + strconv.Itoa(i+1) + "}"
		first, check := compile(mark+`="1"`), compile(mark + `=="1"`).Terms[0]
		first.Terms[0].Line = original.Terms[0].Line + 1<<20 // It is written last.
		for _, step := range group {
			first.Terms = append(first.Terms, *step.Term)
			main.Terms = slices.DeleteFunc(main.Terms, func(t rules.Term) bool { return t == *step.Term })
			check.Line, check.Col = step.Term.Line, step.Term.Col
		}
		first.Terms, main.Terms = inRunningOrder(first.Terms), inRunningOrder(append(main.Terms, check))
		result.rules = append(result.rules, first)
	}
	result.rules = append(result.rules, main)
	return result
}

// distinctions returns tests that may tell the device from others, those for its kind first. Only a rule that gives a
// link or a name must also pass over other devices of the kind, so no other is tied to one serial number or port.
func (r *Run) distinctions(rule *rules.Rule) []string {
	d := r.device
	tests := []string{test("SUBSYSTEM", d.Subsystem()), test("ENV{DEVTYPE}", d.DevType())}
	if stem := strings.TrimSuffix(d.SysName(), d.SysNum()); isPlain(stem) && d.SysNum() != "" && d.DevType() != "partition" {
		tests = append(tests, "KERNEL=="+rules.Quote(stem+"*"))
	}
	if !slices.ContainsFunc(rule.Terms, func(t rules.Term) bool { return t.Key == rules.Symlink || t.Key == rules.Name }) {
		return tests
	}
	tests = append(tests, test("ATTR{partition}", d.Attr("partition")))
	var places []string
	for parent := d.Parent(); parent != nil; parent = parent.Parent() {
		tests = append(tests, test("ATTRS{serial}", text.TrimRight(parent.Attr("serial"))))
		places = append(places, test("KERNELS", parent.SysName()))
	}
	return append(tests, places...)
}

// sayRemedy names a slip, if there is one, and what to write if that makes the rule fire on this device and no other.
func (r *Run) sayRemedy(index int, s slip) {
	if s.above {
		original := form{index, r.set.Rules[index : index+1]}
		for parent := r.device.Parent(); parent != nil; parent = parent.Parent() {
			if parent.Subsystem() != "" && r.firesOn(original, parent) {
				s.cause = "the rule fires on the parent " + parent.SysName() + " instead"
				break
			}
		}
	}
	m := r.findRemedy(index)
	if m.works && len(m.rivals) == 0 {
		r.sayWorking(s, m)
		return
	}
	if s.cause != "" {
		r.say("    ", s.cause)
	}
	if m.works {
		more := ""
		if len(m.rivals) > 1 {
			more = " and " + strconv.Itoa(len(m.rivals)-1) + " more"
		}
		r.say("  with that mended, the rule would fire on this device, but also on ", m.rivals[0].SysName(), more)
	} else if s.mended != "" && !r.set.Rules[index].File.Classic {
		r.say("  mending that alone does not make the rule fire")
	}
}

func (r *Run) sayWorking(s slip, m remedy) {
	if s.cause != "" && m.edits == 1 {
		r.say("    ", s.cause, ": write ", s.mended)
		return
	} else if s.cause != "" {
		r.say("    ", s.cause)
	}
	r.say("  this form works:")
	for i := range m.rules {
		r.say("    ", source(&m.rules[i]))
	}
}
