// Package mdev is the applet that stands in for busybox's mdev.
//
// Each event goes through two stages. The first is busybox's: mdev.conf makes the node and runs commands.
// In the second the engine adds what busybox lacks: stable links, the database record and the broadcast.
// Nothing that fails in the second stage disturbs the first.
package mdev

import (
	"os"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/detach"
	"github.com/udevbox/udevbox/applets/internal/hotplug"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

var command = getopt.Command{
	Name: "mdev", Usage: "[-v] [-S] [-s | -d [-f] | --dry-run]",
	About: `Make device nodes and run commands as /etc/mdev.conf says, like busybox mdev. Also keep the links
in /dev/disk and the like, and the udev database. With no option, handle the one event that is in
the variables ACTION, DEVPATH and SUBSYSTEM, as the kernel's hotplug helper.`,
	Options: []getopt.Option{
		{Name: "scan", Short: 's', Help: "Handle the present devices, then exit"},
		{Name: "daemon", Short: 'd', Help: "Scan, then detach and handle the kernel's events"},
		{Name: "foreground", Short: 'f', Help: "With -d: do not detach"},
		{Name: "verbose", Short: 'v', Help: "Log what is done; twice, also the lines that match"},
		{Name: "syslog", Short: 'S', Help: "Log to syslog too"},
		{Name: "dry-run", Help: "Change nothing, and print what a scan would do"},
		{Name: "snapshot", Value: "FILE", Help: "With --dry-run: take the devices from a snapshot"},
		{Name: "root", Value: "DIR", Help: "With --dry-run: take the configuration from below DIR"},
	},
	Examples: `mdev -d
echo /sbin/mdev >/proc/sys/kernel/hotplug; mdev -s
mdev --dry-run --snapshot board.umockdev --root ./rootfs`,
}

// Main runs the applet and returns its exit code.
func Main(args []string) int { return run(cli.Host(), args) }

func run(p *cli.Process, args []string) int {
	line, exit, done := p.ParseApplet(&command, cli.About{Log: "standard error, or to /dev/mdev.log if it exists"}, args)
	scans := line.Has("scan") || line.Has("daemon")
	switch missing := hotplug.Missing(p, line.Operands); {
	case done:
		return exit
	case line.Has("dry-run"):
		if edition.Small {
			return p.Fail("mdev", "--dry-run", edition.LeftOut)
		}
		return finish(p, dryRun(p, &line))
	case line.Has("snapshot") || line.Has("root"):
		return p.Fail("mdev", "--snapshot and --root need --dry-run")
	case !scans && missing != "":
		return p.Fail("mdev", missing, " is not set. With no option, mdev is the kernel's hotplug helper. ",
			"To handle the present devices: mdev -s. To go on with new ones: mdev -d")
	case scans && p.IsHost() && os.Geteuid() != 0:
		return p.Fail("mdev", "only root can manage devices; mdev --dry-run shows what it would do")
	case line.Has("daemon") && !line.Has("foreground") && !detach.IsChild(p):
		return detach.Start(p, "mdev", args)
	case scans && !line.Has("daemon") && (detach.IsChild(p) || readsDisks(p)):
		return detach.ReadingDisks(p, "mdev", args, func() int { return manage(p, &line) })
	}
	return manage(p, &line)
}

func readsDisks(p *cli.Process) bool {
	settings, _ := config.Load(p.Roots, p.Getenv) // The manager reports what is wrong with them.
	return !settings.NoDefaults || settings.RulesPath != ""
}

func manage(p *cli.Process, line *getopt.Line) int {
	m, err := newManager(p, line)
	switch {
	case err != nil:
	case line.Has("daemon"):
		err = m.serve()
	case line.Has("scan"):
		err = m.scan()
	default:
		err = m.help(line.Operands)
	}
	return finish(p, err)
}

func finish(p *cli.Process, err error) int {
	if err != nil {
		return p.Fail("mdev", cli.Printable(err.Error()))
	}
	return 0
}
