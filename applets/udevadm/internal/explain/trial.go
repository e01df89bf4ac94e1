package explain

import (
	"slices"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/rules"
)

// form is what could stand in place of one rule: the mended rule, after any that prepare a property for it.
type form struct {
	index int // of the rule that it replaces
	rules []rules.Rule
}

func (f form) last() *rules.Rule { return &f.rules[len(f.rules)-1] }

// with returns f with the test that text spells in place of old, or in addition if old is nil.
func (f form) with(text string, old *rules.Term) form {
	terms := compile(text).Terms
	if len(terms) == 0 {
		return f
	}
	f.rules = slices.Clone(f.rules)
	rule := f.last()
	rule.Terms = slices.Clone(rule.Terms)
	added := terms[0]
	added.Line, added.Col = 0, 0
	if old != nil {
		added.Line, added.Col = old.Line, old.Col
		rule.Terms = slices.DeleteFunc(rule.Terms, func(t rules.Term) bool { return t == *old })
	}
	rule.Terms = inRunningOrder(append(rule.Terms, added))
	return f
}

// compile compiles a rule that this package wrote.
func compile(text string) rules.Rule {
	set, _ := rules.Load([]conffile.File{{Builtin: text}}, rules.Options{})
	if len(set.Rules) == 0 { // Quoting made it too long.
		return rules.Rule{}
	}
	return set.Rules[0]
}

func inRunningOrder(terms []rules.Term) (ordered []rules.Term) {
	for key := rules.Action; key <= rules.RunProgram; key++ {
		for _, t := range terms {
			if t.Key == key {
				ordered = append(ordered, t)
			}
		}
	}
	return ordered
}

// run evaluates an event for d with the rules up to f, and returns the tests of f's last rule.
func (r *Run) run(f form, d *device.Device) (tests []*rules.Step, fired bool) {
	trial := append(slices.Clone(r.set.Rules[:f.index]), f.rules...)
	for i := range trial {
		if int(trial[i].Jump) > f.index {
			trial[i].Jump = int32(len(trial))
		}
	}
	// The engine serves this command alone, so its rules and log can be swapped for the time of one event.
	all, log := r.set.Rules, r.engine.Log
	r.set.Rules, r.engine.Log = trial, logger.Logger{}
	defer func() { r.set.Rules, r.engine.Log = all, log }()
	worker := r.engine.NewWorker()
	worker.Trace = func(s rules.Step) {
		if s.Rule != &trial[len(trial)-1] {
			return
		} else if fired = fired || s.Kind == rules.Fired; s.Kind == rules.Tested {
			tests = append(tests, &s)
		}
	}
	_ = worker.Evaluate(d.Event(r.worker.Device.Action())) // A device that has gone fires nothing.
	return tests, fired
}

// firesOn reports whether f fires for an event of d. Earlier rules may run programs, so it first asks sysfs alone.
func (r *Run) firesOn(f form, d *device.Device) bool {
	plain := compile(`OPTIONS+="watch"`)
	plain.Terms = append(slices.DeleteFunc(slices.Clone(f.last().Terms), func(t rules.Term) bool { return !readsOnlySysfs(&t) }), plain.Terms...)
	if _, fired := r.runAlone(plain, d); !fired {
		return false
	}
	_, fired := r.run(f, d)
	return fired
}

func readsOnlySysfs(t *rules.Term) bool {
	switch t.Key {
	case rules.DevPath, rules.Kernel, rules.Subsystem, rules.Driver, rules.Kernels, rules.Subsystems, rules.Drivers:
		return true
	case rules.MatchAttr, rules.Attrs:
		return !slices.ContainsFunc([]byte(t.Attr), func(c byte) bool { return c == '$' || c == '%' })
	}
	return false
}

// runAlone has the evaluator run one rule that starts no program, on a device as it is.
func (r *Run) runAlone(rule rules.Rule, d *device.Device) (tests []*rules.Step, fired bool) {
	set := *r.set
	rule.Jump = 0
	set.Rules = []rules.Rule{rule}
	set.Apply(&rules.Event{Device: d, Effects: r.worker.Effects, MakesNodes: r.worker.MakesNodes, Trace: func(s rules.Step) {
		if fired = fired || s.Kind == rules.Fired; s.Kind == rules.Tested {
			tests = append(tests, &s)
		}
	}})
	return tests, fired
}

// firing returns those of the devices on which f fires.
func (r *Run) firing(f form, devices []*device.Device) []*device.Device {
	return slices.DeleteFunc(slices.Clone(devices), func(d *device.Device) bool { return !r.firesOn(f, d) })
}

// otherDevices returns every device that gets events, but for the one that is explained.
func (r *Run) otherDevices() []*device.Device {
	if r.others == nil {
		for _, devPath := range r.engine.Tree.Scan(nil) {
			if devPath != r.device.DevPath() {
				r.others = append(r.others, r.engine.Tree.At(devPath))
			}
		}
	}
	return r.others
}
