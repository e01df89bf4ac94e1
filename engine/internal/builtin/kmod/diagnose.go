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
	if l.isLive(t.module) {
		return Diagnosis{Loaded, t.module, t.module, ""}
	}
	if line := c.blacklist.named(t.module); line != nil {
		return Diagnosis{Blacklisted, t.module, t.module, line.origin}
	}
	if line := c.aliases.first(t.alias); line.value == "off" {
		return Diagnosis{Blacklisted, t.alias, t.alias, line.origin}
	}
	steps, err := c.plan(t, false)
	if err != nil {
		return Diagnosis{Failed, t.module, t.module, err.Error()}
	} else if steps == nil { // It is built in.
		return Diagnosis{Loaded, t.module, t.module, ""}
	}
	for _, s := range steps {
		if s.required && !l.isLive(s.module) {
			if state, detail := l.obstacle(c, s); state != NotLoaded {
				return Diagnosis{state, t.module, s.module, detail}
			}
		}
	}
	return Diagnosis{NotLoaded, t.module, t.module, ""}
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
