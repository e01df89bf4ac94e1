// Package udev is the applet that handles one event from its environment, as the kernel's hotplug helper.
package udev

import (
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/engine/uevent"
)

var command = getopt.Command{
	Name: "udev", Usage: "[SUBSYSTEM]",
	About: `Handle one device event, given in the variables ACTION, DEVPATH and SUBSYSTEM, and exit.
UDEV_CONFIG_FILE names another udev.conf, UDEV_LOG sets the log level, and UDEV_RUN=0 leaves out RUN programs.`,
	Examples: `echo /sbin/udev >/proc/sys/kernel/hotplug; udevd --once
ACTION=add DEVPATH=/devices/virtual/mem/null udev mem`,
}

// Main runs the applet and returns its exit code.
func Main(args []string) int {
	growStack()
	return run(cli.Host(), args)
}

// growStack gets at once, while there are few frames to move, the stack that an event needs.
//
//go:noinline
func growStack() {
	var room [9 << 10]byte
	runtime.KeepAlive(&room)
}

func run(p *cli.Process, args []string) int {
	line, exit, done := p.ParseApplet(&command, cli.About{
		Systemd: true, Rules: true, Log: "standard error, and to syslog or else the kernel log",
	}, args)
	if done {
		return exit
	}
	for _, variable := range [...]string{"ACTION", "DEVPATH"} {
		if p.Getenv(variable) == "" {
			return p.Fail("udev", variable, " is not set. The kernel starts this applet for each event, as its hotplug helper. ",
				"By hand: ACTION=add DEVPATH=/devices/virtual/mem/null udev mem. For all devices: udevd --once")
		}
	}
	if actions := rules.Actions(); !slices.Contains(actions[:], p.Getenv("ACTION")) {
		return p.Fail("udev", cli.Unknown("ACTION", p.Getenv("ACTION"), actions[:]))
	}
	settings, findings := config.Load(p.Roots, p.Getenv)
	if !settings.HasLogLevel {
		settings.LogLevel = logger.Error
	}
	log := logger.New(nil, settings.LogLevel)
	log.Redirect(systemLog{p}, "udev["+strconv.Itoa(os.Getpid())+"]")
	conffile.Log(log, findings)
	options := event.Options{Config: settings, Log: log, Getenv: p.Getenv, Helper: true, OwnsProcess: p.IsHost()}
	if p.IsHost() {
		unix.Umask(0o022)
	}
	// Subscribers drop an event with no number. And by hand the environment is a person's, not for all to read.
	if p.IsHost() && p.Getenv("SEQNUM") != "" {
		if socket, err := uevent.Open(uevent.None); err == nil {
			options.Socket = socket
		}
	}
	engine, err := event.New(options)
	if err != nil {
		log.Error(err.Error())
		return 1
	}
	if !p.IsHost() { // Otherwise the process ends here, which closes everything for less.
		defer engine.Close()
	}
	message, cause := describeEvent(p, engine.Tree, line.Operands)
	if cause != "" {
		log.Error(cause)
		return 1
	}
	if settings.Roots.Dev != p.Roots.Dev {
		_ = rawfs.CWD.MkdirAll(settings.Roots.Dev) // If this fails, so does the node, with a message.
	}
	log.Info(p.Getenv("ACTION"), " ", uevent.Value(message, "DEVPATH"))
	if engine.ProcessInTurn(message, func() { os.Exit(1) }) != event.Done {
		return 1
	}
	return 0
}

// describeEvent puts together the event from the environment, and from sysfs whatever that lacks.
func describeEvent(p *cli.Process, tree *device.Tree, operands []string) (message, cause string) {
	given := p.Getenv("DEVPATH")
	rest, absolute := strings.CutPrefix(given, "/")
	devPath, inside := text.CleanRelative(rest)
	if !absolute || !inside {
		return "", "DEVPATH \"" + given + "\" is not a path inside sysfs, such as /devices/virtual/mem/null"
	}
	d, err := tree.FromPath(devPath)
	if err != nil {
		// A removed device is gone, and another may have been by now. But a link must not lead out of sysfs.
		if d = tree.At("/" + devPath); tree.Sys().Exists(devPath) && !d.IsRealPath() {
			return "", "DEVPATH \"" + given + "\" leads out of sysfs"
		} else if !d.HasFile(".") && p.Getenv("ACTION") != "remove" && p.Getenv("SEQNUM") == "" {
			return "", "there is no device " + d.SysPath()
		}
	}
	var entries strings.Builder
	entries.Grow(1024)
	add := func(parts ...string) {
		for _, part := range parts {
			entries.WriteString(part)
		}
	}
	add("ACTION=", p.Getenv("ACTION"), "\x00DEVPATH=", d.DevPath(), "\x00")
	for _, entry := range p.Environ {
		if key, value, _ := strings.Cut(entry, "="); value != "" && key != "ACTION" && key != "DEVPATH" && key != "UDEV_LOG" {
			add(entry, "\x00")
		}
	}
	if len(operands) > 0 {
		add("SUBSYSTEM=", operands[0], "\x00")
	}
	// Where two entries have one key, the first counts.
	add(tree.Complete(d, uevent.Value(entries.String(), "SUBSYSTEM")))
	if message = entries.String(); uevent.Value(message, "SUBSYSTEM") == "" {
		return "", "SUBSYSTEM is not set, there is no argument, and sysfs gives none for " + d.DevPath()
	}
	return message, ""
}
