package kmod

import (
	"strings"

	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/index"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// State says how far the module for a device got. Where several modules claim a device, the highest state
// is the one worth telling.
type State uint8

// The states.
const (
	Unclaimed   State = iota // no module has a matching alias
	Unindexed                // there are modules, but no index to find them by
	Loaded                   // it is in the kernel
	Declined                 // it found nothing to do on this machine, and left
	Absent                   // its file, or that of a module it needs, is not there
	Blacklisted              // the configuration keeps it out
	NotLoaded                // nothing has tried to load it
	Failed                   // the last try failed
)

// Diagnosis is what became of the module for an alias.
type Diagnosis struct {
	State  State
	Module string // "" if none claims the alias
	// Culprit is the module that the state describes: Module, or one that it needs.
	Culprit string
	// Detail is the error for Failed and Declined, and where the line is for Blacklisted.
	Detail string
	// Pending are the modules that Module takes and that are not in the kernel, in the order of loading.
	Pending []string
}

// Diagnose says what became of the modules that claim an alias. It loads nothing.
func (l *Loader) Diagnose(alias string) (worst Diagnosis) {
	alias = index.Normal(alias)
	l.consult(l.system.Log, func(c *catalog) {
		modules := c.modules(alias)
		if c.unindexed {
			worst.State = Unindexed
			return
		}
		for _, module := range append(modules, c.lookup(&c.omittedIndex, alias)...) {
			if d := l.diagnose(c, target{module, alias}); d.State > worst.State {
				worst = d
			}
		}
	})
	return worst
}

func (l *Loader) diagnose(c *catalog, t target) Diagnosis {
	d := Diagnosis{State: NotLoaded, Module: t.module, Culprit: t.module}
	steps, err := c.plan(t, variant{})
	switch line, alias := c.blacklist.named(t.module), c.aliases.first(t.alias); {
	case err != nil:
		d.State, d.Detail = Failed, err.Error()
	case steps == nil || l.isLive(t.module): // A built-in module has no steps.
		d.State = Loaded
	case line != nil:
		d.State, d.Detail = Blacklisted, line.origin
	case alias.value == "off":
		d.State, d.Module, d.Culprit, d.Detail = Blacklisted, alias.name, alias.name, alias.origin
	}
	for _, s := range steps {
		if d.State == NotLoaded && s.required && !l.isLive(s.module) {
			d.Pending = append(d.Pending, s.module)
			if d.State, d.Detail = l.obstacle(c, s); d.State != NotLoaded {
				d.Culprit = s.module
			}
		}
	}
	return d
}

// obstacle returns what stands in the way of one step, or NotLoaded if nothing is known to.
func (l *Loader) obstacle(c *catalog, s step) (state State, detail string) {
	program, _ := cutWord(s.command)
	cause, declined := strings.CutPrefix(l.lastFailure(s.module), declinedMark)
	switch program = rawfs.Base(program); {
	case s.forbidden:
		return Blacklisted, "module_blacklist= on the kernel's command line"
	case program == "true" || program == "false": // the usual way to keep a module out for good
		return Blacklisted, c.installs.first(s.module).origin
	case s.command == "" && !rawfs.CWD.Exists(s.path):
		return Absent, ""
	case declined:
		return Declined, cause
	case cause != "":
		return Failed, cause
	}
	return NotLoaded, ""
}
