package udevadm

import (
	"errors"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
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

func rootOption() getopt.Option {
	return getopt.Option{Name: "root", Value: "DIR", Help: "Read the configuration below DIR"}
}

func snapshotOption() getopt.Option {
	return getopt.Option{Name: "snapshot", Value: "FILE", Help: "Read devices from a snapshot"}
}

func resolveOption() getopt.Option {
	return getopt.Option{Name: "resolve-names", Short: 'N', Value: "WHEN", Help: "Look users and groups up early, late or never"}
}

// eventOptions are those of the verbs that make up an event.
func eventOptions(more ...getopt.Option) []getopt.Option {
	return append([]getopt.Option{
		{Name: "action", Short: 'a', Value: "ACTION", Help: "The event's action (default add); \"help\" lists them"},
		snapshotOption(), rootOption(),
		{Name: "cmdline", Value: "TEXT", Help: "Take TEXT for the kernel's command line"},
	}, more...)
}

// ruleOptions are those of the verbs that run the rules for it.
func ruleOptions(more ...getopt.Option) []getopt.Option {
	return append(eventOptions(
		resolveOption(),
		getopt.Option{Name: "extra-rules-dir", Short: 'D', Value: "DIR", Help: "Read the rules in DIR too, in place of any of the same name"},
		getopt.Option{Name: "no-programs", Help: "Take PROGRAM and IMPORT{program} to fail, without running them"},
	), more...)
}

// configure reads the settings of the system that a command line is about. The caller calls cleanup.
func configure(p *cli.Process, line *getopt.Line) (settings config.Config, log logger.Logger, cleanup func(), err error) {
	when, err := choiceOption(p, *line, "resolve-names", "", "early", "late", "never")
	if err != nil {
		return settings, log, nil, err
	}
	extra := line.All("extra-rules-dir")
	for _, dir := range extra {
		if !rawfs.CWD.Exists(dir, "/.") {
			return settings, log, nil, badValue("extra-rules-dir", dir, "a directory")
		}
	}
	if settings, log, cleanup, err = p.ConfigureElsewhere(line); when != "" {
		settings.Set("resolve_names", when)
	}
	settings.ExtraRulesDirs = extra
	if log.SetLevel(max(settings.LogLevel, logger.Info)); line.Has("verbose") {
		log.SetLevel(logger.Debug)
	}
	return settings, log, cleanup, err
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
	settings, log, cleanup, err := configure(p, &line)
	if err != nil {
		return err
	}
	defer cleanup()
	options := event.Options{Config: settings, Log: log, Getenv: p.Getenv, Mode: event.Test, Replay: line.Has("snapshot")}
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
