// Package udevd is the applet that handles the kernel's device events: as a daemon, or once for all present devices.
package udevd

import (
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/detach"
	"github.com/udevbox/udevbox/applets/internal/memory"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/daemon"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

var command = getopt.Command{
	Name: "udevd", Usage: "[OPTION]...",
	About: "Load drivers, name interfaces, and give devices their links and permissions as they appear.",
	Options: []getopt.Option{
		{Name: "daemon", Short: 'd', Help: "Detach, and return once the daemon is listening"},
		{Name: "once", Help: "Handle the present devices and those that their drivers bring, then exit"},
		{Name: "until", Value: "MATCH", Help: "With --once: stop at this device, such as LABEL=root, and print its node"},
		{Name: "timeout", Value: "SECONDS", Help: "With --until: give up after this long, and say what was seen", Yields: true},
		{Name: "quiet-time", Value: "SECONDS", Help: "With --once: how long a USB hub or the like gets to show a disk (2)"},
		{Name: "dry-run", Help: "With --once: change nothing, and print what would be set"},
		{Name: "summary", Help: "With --dry-run: print a short overview, for people to read", Yields: true},
		{Name: "snapshot", Value: "FILE", Help: "With --dry-run: take the devices from a snapshot"},
		{Name: "root", Value: "DIR", Help: "With --dry-run: take the configuration from below DIR"},
		{Name: "debug", Short: 'D', Help: "Log every step"},
		{Name: "children-max", Short: 'c', Value: "N", Help: "Run at most N events at a time"},
		{Name: "exec-delay", Short: 'e', Value: "SECONDS", Help: "Wait before each RUN program"},
		{Name: "event-timeout", Short: 't', Value: "SECONDS", Help: "Give up an event after this time (180)"},
		{Name: "timeout-signal", Short: 's', Value: "SIGNAL", Help: "Send this to a program whose time is up (SIGKILL)"},
		{Name: "resolve-names", Short: 'N', Value: "WHEN", Help: "Look up users and groups early, late or never"},
		{Name: "keep-processes", Help: "Do not kill what the programs of rules leave running"},
		{Name: "ready-fd", Value: "FD", Help: "Write a newline to this descriptor once listening"},
	},
	Examples: `udevd --daemon; udevadm trigger --action=add; udevadm settle
udevd --once
udevd --once --until=LABEL=root --timeout=30
udevd --once --dry-run
udevd --once --dry-run --snapshot board.umockdev --root ./rootfs`,
}

// Main runs the applet and returns its exit code.
func Main(args []string) int { return run(cli.Host(), args) }

func run(p *cli.Process, args []string) int {
	line, exit, done := p.ParseApplet(&command, cli.About{Systemd: true, Rules: true, Log: "standard error, or with --daemon to the kernel's log"}, args)
	if done {
		return exit
	}
	switch {
	case len(line.Operands) > 0:
		return p.Fail("udevd", "unexpected argument \"", line.Operands[0], "\"; see udevd --help")
	case line.Has("once") && line.Has("daemon"):
		return p.Fail("udevd", "--once leaves no daemon behind, so it cannot go with --daemon")
	case line.Has("until") && (!line.Has("once") || line.Has("dry-run")):
		return p.Fail("udevd", "--until needs --once, and cannot go with --dry-run")
	case line.Has("dry-run") && !line.Has("once"):
		return p.Fail("udevd", "--dry-run needs --once")
	case line.Has("summary") && !line.Has("dry-run"):
		return p.Fail("udevd", "--summary needs --once --dry-run")
	case (line.Has("snapshot") || line.Has("root")) && !line.Has("dry-run"):
		return p.Fail("udevd", "--snapshot and --root need --once --dry-run")
	}
	// Options are checked before detaching. The configuration is read only by the process that stays.
	if cause := applyOptions(new(config.Config), &line); cause != "" {
		return p.Fail("udevd", cause)
	}
	if !line.Has("dry-run") && p.IsHost() && os.Geteuid() != 0 {
		return p.Fail("udevd", "only root can manage devices; udevd --once --dry-run shows what it would do")
	}
	if line.Has("daemon") && !detach.IsChild(p) {
		return startInBackground(p, args)
	}
	work := func() int {
		if err := start(p, &line); err != nil {
			return p.Fail("udevd", err.Error())
		}
		return 0
	}
	if line.Has("once") && !line.Has("dry-run") {
		return detach.ReadingDisks(p, "udevd", args, work)
	}
	return work()
}

func applyOptions(settings *config.Config, line *getopt.Line) (cause string) {
	for _, option := range line.Options {
		if option.Name == "timeout" && !line.Has("until") { // As in systemd-udevd, where it is an abbreviation.
			option.Name = "timeout-signal"
		}
		switch option.Name {
		case "debug":
			settings.LogLevel = logger.Debug
		case "keep-processes":
			settings.KeepProcesses = true
		case "children-max", "exec-delay", "event-timeout", "timeout-signal", "resolve-names", "quiet-time":
			if wanted := settings.Set(strings.ReplaceAll(option.Name, "-", "_"), option.Value); wanted != "" {
				return config.Refusal("--"+option.Name, option.Value, wanted)
			}
		}
	}
	return ""
}

func start(p *cli.Process, line *getopt.Line) error {
	settings, log, cleanup, err := p.ConfigureElsewhere(line)
	if err != nil {
		return err
	}
	defer cleanup()
	kernelLine := cmdline.Read(settings.Roots.Proc)
	override := func(settings *config.Config) {
		applyOptions(settings, line)
		settings.ApplyKernelOptions(kernelLine, log)
	}
	override(&settings)
	log.SetLevel(settings.LogLevel)
	if line.Has("timeout") && !line.Has("until") {
		log.Warn("without --until, --timeout is short for --timeout-signal; --event-timeout limits each event")
	}
	options := event.Options{Config: settings, Log: log, Getenv: p.Getenv, Cmdline: kernelLine, OwnsProcess: p.IsHost()}
	if line.Has("dry-run") {
		options.Mode, options.Replay = event.DryRun, line.Has("snapshot")
		if line.Has("summary") {
			return summarize(p, options)
		}
		return dryRun(p, options)
	}
	if path := settings.Roots.Etc("mdev.conf"); rawfs.Anywhere.Exists(path) {
		log.Log(logger.Notice, path, " is not read by udev or udevd; the mdev applet reads it")
	}
	var rest func()
	if p.IsHost() {
		unix.Umask(0o022)
		rest = memory.UseLittle().Rest
	}
	if line.Has("until") {
		return coldplugUntil(p, line, options)
	} else if line.Has("once") {
		return daemon.Once(nil, options)
	}
	return serve(p, line, options, daemon.Options{Rest: rest, Reconfigure: func() config.Config {
		settings, findings := config.Load(p.Roots, p.Getenv)
		conffile.Log(log, findings)
		override(&settings)
		return settings
	}})
}
