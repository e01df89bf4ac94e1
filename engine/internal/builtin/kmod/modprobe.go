package kmod

import (
	"errors"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/index"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Request is what a person or a program asks of modprobe. Unlike a rule, they want to hear of a failure.
type Request struct {
	Name       string   // a module's name, or an alias
	Parameters []string // NAME=VALUE for the module itself, after the options of the configuration

	UseBlacklist   bool // also for a module that is asked for by its name; for an alias it always counts
	IgnoreCommands bool // the module's own install, remove and softdep lines do not count
	FirstTime      bool // it is an error if there is nothing to do

	// Announce, unless nil, gets each action before it is taken, as "modprobe --verbose" prints it.
	Announce func(action string)
	// Spawn runs an install or remove command. If it is nil, a module that has one fails.
	Spawn func(argv []string) error
}

func (r *Request) announce(action string) {
	if r.Announce != nil {
		r.Announce(action)
	}
}

func (r *Request) announceStep(s step) {
	if s.command != "" {
		r.announce("install " + s.command + " " + s.options)
	} else {
		r.announce("insmod " + s.path + " " + s.options)
	}
}

// choice is a module that a request names, and the steps that load it. A built-in module has none.
type choice struct {
	module      string
	steps       []step
	blacklisted bool
}

func (l *Loader) choose(r *Request, listing bool) (choices []choice, err error) {
	alias := index.Normal(r.Name)
	l.consult(l.system.Log, func(c *catalog) {
		modules := c.modules(alias)
		if modules == nil {
			modules = c.builtIn(alias)
		}
		if modules == nil {
			err = errors.New("module " + r.Name + " not found in directory " + c.dir)
		}
		for _, module := range modules {
			steps, planErr := c.plan(target{module, alias}, variant{bare: r.IgnoreCommands, listing: listing})
			if planErr != nil {
				err = &failure{module, planErr}
			}
			blacklisted := c.blacklist.named(module) != nil && (r.UseBlacklist || module != alias)
			choices = append(choices, choice{module, r.withParameters(steps, module), blacklisted})
		}
	})
	return choices, err
}

func (r *Request) withParameters(steps []step, module string) []step {
	at := slices.IndexFunc(steps, func(s step) bool { return s.module == module })
	if at < 0 {
		return steps
	}
	for _, parameter := range r.Parameters {
		// The kernel splits at spaces, so a value that has some needs the quotes that the shell took.
		if name, value, _ := strings.Cut(parameter, "="); strings.Contains(value, " ") && value[0] != '"' && value[0] != '\'' {
			parameter = name + `="` + value + `"`
		}
		steps[at].options = text.TrimLeft(steps[at].options + " " + parameter)
	}
	return steps
}

// Name announces the modules that a request stands for.
func (l *Loader) Name(r Request) error {
	choices, err := l.choose(&r, false)
	for _, c := range choices {
		r.announce(c.module)
	}
	return err
}

// Describe announces all that Load would do on a kernel with no module loaded.
func (l *Loader) Describe(r Request) error {
	choices, err := l.choose(&r, true)
	for _, c := range choices {
		if c.blacklisted {
			continue
		}
		for _, s := range c.steps {
			if s.builtIn {
				r.announce("builtin " + s.module)
			} else if s.path != "" || s.command != "" {
				r.announceStep(s)
			} else if s.required {
				err = &failure{s.module, errNoModule}
			}
		}
	}
	return err
}

// Load loads the modules that a request names. One that is loaded, built in or blacklisted is no error.
func (l *Loader) Load(r Request) error {
	choices, err := l.choose(&r, false)
	if err != nil {
		return err
	}
	call := &builtin.Call{System: l.system, Log: l.system.Log, Spawn: r.Spawn}
	for _, c := range choices {
		switch present := c.steps == nil || l.isLive(c.module); {
		case present && r.FirstTime:
			err = errors.Join(err, errors.New("module "+c.module+" is in the kernel already"))
		case !present && !c.blacklisted:
			if failure := l.follow(c.steps, call, r.announceStep); failure != nil {
				err = errors.Join(err, failure)
			}
		}
	}
	return err
}

// Remove unloads the modules that a request names, and then those that only they needed.
func (l *Loader) Remove(r Request) error {
	choices, err := l.choose(&r, false)
	for _, c := range choices {
		if cause := l.remove(&r, c); cause != nil {
			err = errors.Join(err, errors.New("cannot remove module "+c.module+": "+cause.Error()))
		}
	}
	return err
}

// remove undoes the steps of a choice from last to first. Only the failure of the module itself counts.
func (l *Loader) remove(r *Request, c choice) error {
	var command string
	if !r.IgnoreCommands {
		l.consult(l.system.Log, func(catalog *catalog) { command = catalog.removes.first(c.module).value })
	}
	switch {
	case c.steps == nil:
		return errors.New("it is built in")
	case command == "" && !l.isLive(c.module) && r.FirstTime:
		return errors.New("it is not loaded")
	case command == "" && !l.isLive(c.module):
		return nil
	}
	for _, s := range slices.Backward(c.steps) {
		if s.module != c.module {
			if l.moduleAttr(s.module, "refcnt") == "0" {
				_ = l.unloadUnused(r, s.module)
			}
		} else if err := l.removeItself(r, c.module, command); err != nil {
			return err
		}
	}
	return nil
}

func (l *Loader) removeItself(r *Request, module, command string) error {
	if command != "" {
		if r.announce("remove " + command); l.system.DryRun {
			return nil
		}
		return runCommand(r.Spawn, "remove", command, module)
	}
	if users := l.moduleAttr(module, "refcnt"); users == "" || users == "0" {
		return l.unloadUnused(r, module)
	}
	entries, _ := rawfs.CWD.List(l.system.Roots.Sys, "/module/", module, "/holders")
	var holders []string
	for _, entry := range entries {
		holders = append(holders, entry.Name)
	}
	if slices.Sort(holders); holders != nil {
		return errors.New("it is in use by " + strings.Join(holders, ", "))
	}
	return errors.New("it is in use")
}

func (l *Loader) unloadUnused(r *Request, module string) error {
	if r.announce("rmmod " + module); l.system.DryRun {
		return nil
	}
	return l.unload(l.system, module)
}

func (l *Loader) moduleAttr(module, name string) string {
	value, _ := rawfs.CWD.ReadFile(64, l.system.Roots.Sys, "/module/", module, "/", name)
	return text.Trim(value)
}

// Standalone returns a Loader for a program that has no engine. With dryRun it changes nothing.
func Standalone(r roots.Roots, log logger.Logger, dryRun bool) *Loader {
	return New(&builtin.System{Roots: r, Log: log, DryRun: dryRun, Cmdline: func() cmdline.Line { return cmdline.Read(r.Proc) }})
}
