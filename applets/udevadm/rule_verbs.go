package udevadm

import (
	"errors"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

// ruleVerbs returns the verbs that load rules. They read udev.conf themselves, since --root may name another.
func ruleVerbs() []verb {
	return []verb{
		{"test", "Show what the rules would do for a device", testCommand, runTest},
		{"test-builtin", "Show what one builtin finds for a device", testBuiltinCommand, runTestBuiltin},
		{"explain", "Say which rule set what, and why a rule did not fire", explainCommand, runExplain},
		{"suggest", "Print a rule that matches one device", suggestCommand, runSuggest},
		{"verify", "Check rules, link and hwdb files", verifyCommand, runVerify},
		{"cat", "Print the rules files that apply", catCommand, runCat},
	}
}

// ruleOptions holds the options of every verb in this group.
var ruleOptions = [...]getopt.Option{
	{Name: "action", Short: 'a', Value: "ACTION", Help: "The event's action (default add); \"help\" lists them"},
	{Name: "resolve-names", Short: 'N', Value: "WHEN", Help: "Look users and groups up early, late or never"},
	{Name: "extra-rules-dir", Short: 'D', Value: "DIR", Help: "Read the rules in DIR too, in place of any of the same name"},
	{Name: "no-programs", Help: "Take PROGRAM and IMPORT{program} to fail, without running them"},
	{Name: "verbose", Short: 'v', Help: "Show every step"},
	{Name: "json", Value: "STYLE", Help: "Print the whole result as JSON: pretty, short or off"},
	{Name: "no-style", Help: "Leave out the notes"},
	{Name: "no-summary", Help: "Leave out the count of files"},
	{Name: "tldr", Help: "Leave out comments and empty lines"},
	{Name: "config", Help: "Print udev.conf and its drop-ins instead"},
	{Name: "no-pager"},
	{Name: "snapshot", Value: "FILE", Help: "Read devices from a snapshot"},
	{Name: "root", Value: "DIR", Help: "Read the configuration below DIR"},
	{Name: "cmdline", Value: "TEXT", Help: "Take TEXT for the kernel's command line"},
}

// optionsNamed returns those of ruleOptions that are in a list which spaces divide.
func optionsNamed(names string) (options []getopt.Option) {
	for i := range ruleOptions {
		if slices.Contains(strings.Fields(names), ruleOptions[i].Name) {
			options = append(options, ruleOptions[i])
		}
	}
	return options
}

// system is the one that a command line is about.
type system struct {
	config.Config
	log     logger.Logger
	cleanup func()
}

// configure reads the system's settings. The caller calls its cleanup.
func configure(p *cli.Process, line *getopt.Line) (*system, error) {
	when, err := choiceOption(p, *line, "resolve-names", "", "early", "late", "never")
	if err != nil {
		return nil, err
	}
	extra := line.All("extra-rules-dir")
	for _, dir := range extra {
		if !isDirectory(dir) {
			return nil, badValue("extra-rules-dir", dir, "a directory")
		}
	}
	s := new(system)
	if s.Config, s.log, s.cleanup, err = p.ConfigureElsewhere(line); when != "" {
		s.Set("resolve_names", when)
	}
	s.ExtraRulesDirs = extra
	if s.log.SetLevel(max(s.LogLevel, logger.Info)); line.Has("verbose") {
		s.log.SetLevel(logger.Debug)
	}
	return s, err
}

// trial is an event for one device, with an engine that changes nothing.
type trial struct {
	engine *event.Engine
	worker *event.Worker
	device *device.Device // as the database has it
	event  string
}

// withTrial checks that there are from least to most operands, and calls use for the device that the last needed one names.
func withTrial(p *cli.Process, line getopt.Line, least, most int, needed string, use func(*trial) error) error {
	action, err := actionOption(p, line, "add")
	if err != nil {
		return err
	} else if len(line.Operands) < least {
		return errors.New(needed)
	} else if len(line.Operands) > most {
		return errors.New("unexpected argument \"" + line.Operands[most] + "\"; " + needed)
	}
	settings, err := configure(p, &line)
	if err != nil {
		return err
	}
	defer settings.cleanup()
	options := event.Options{Config: settings.Config, Log: settings.log, Getenv: p.Getenv, Mode: event.Test, Replay: line.Has("snapshot")}
	if line.Has("no-programs") {
		options.Mode = event.DryRun
	}
	if given, ok := line.Lookup("cmdline"); ok {
		options.Cmdline = append(cmdline.Line{}, cmdline.Parse(given)...)
	} else {
		options.Cmdline = cmdline.Read(settings.Roots.Proc)
	}
	engine, err := event.New(options)
	if err != nil {
		return err
	}
	defer engine.Close()
	d, err := lookUpDevice(engine.Tree, line.Operands[least-1])
	if err != nil {
		return err
	} else if d.Subsystem() == "" {
		return errors.New(d.DevPath() + " has no subsystem, so it gets no events")
	}
	return use(&trial{engine, engine.NewWorker(), d, d.Event(action)})
}

const deviceNeeded = "one device is needed"
