// Package udev is the applet that handles one event from its environment, as the kernel's hotplug helper.
package udev

import (
	"os"
	"runtime"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/hotplug"
	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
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
	if variable := hotplug.Missing(p, line.Operands); variable != "" {
		return p.Fail("udev", variable, " is not set. The kernel starts this applet for each event, as its hotplug helper. ",
			"By hand: ACTION=add DEVPATH=/devices/virtual/mem/null udev mem. For all devices: udevd --once")
	}
	if actions := rules.Actions(); p.Getenv("DEVPATH") != "" && !slices.Contains(actions[:], p.Getenv("ACTION")) {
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
	options.Socket = hotplug.OpenSocket(p)
	engine, err := event.New(options)
	if err != nil {
		log.Error(err.Error())
		return 1
	}
	if !p.IsHost() { // Otherwise the process ends here, which closes everything for less.
		defer engine.Close()
	}
	message, cause := hotplug.Event(p, engine.Tree, line.Operands)
	if cause != "" {
		log.Error(cause)
		return 1
	}
	if settings.Roots.Dev != p.Roots.Dev {
		_ = rawfs.CWD.MkdirAll(settings.Roots.Dev) // If this fails, so does the node, with a message.
	}
	noteMdevConf(&settings, log)
	log.Info(p.Getenv("ACTION"), " ", uevent.Value(message, "DEVPATH"))
	if engine.ProcessInTurn(message, func() { os.Exit(1) }) != event.Done {
		return 1
	}
	return 0
}

// noteMdevConf says that an mdev.conf is not read. A file in the database keeps the helpers of later events quiet.
func noteMdevConf(settings *config.Config, log logger.Logger) {
	path := settings.Roots.Etc(mdevconf.Name)
	if !rawfs.CWD.Exists(path) || rawfs.CWD.MkdirAll(settings.Roots.Run) != nil {
		return
	}
	if fd, err := rawfs.CWD.Open(unix.O_CREAT|unix.O_EXCL, 0o644, settings.Roots.Run, "/mdev-conf-noted"); err == nil {
		rawfs.Close(fd)
		log.At(logger.Warning).Warn(path, " is not read by udev or udevd; the mdev applet reads it")
	}
}
