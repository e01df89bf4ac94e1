// Udevbox is Linux device management in one file. It runs the applet that it is named after,
// or else the one that its first argument names.
package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/helper"
	"github.com/udevbox/udevbox/applets/hwdb"
	"github.com/udevbox/udevbox/applets/netid"
	"github.com/udevbox/udevbox/applets/udev"
	"github.com/udevbox/udevbox/applets/udevadm"
	"github.com/udevbox/udevbox/applets/udevd"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// version is set by the build.
var version = "devel"

const help = `Usage: udevbox APPLET [ARGUMENT]...
       udevbox --install DIR
       udevbox --list | --version | --help

Linux device management in one file. A link to it that is named after an applet runs that applet.

Applets, each with its own --help:
  udevd     Handle device events, as a daemon or once (also systemd-udevd)
  udevadm   Query devices, control the daemon, and find out why a rule did not fire
  netid     Show and explain the names that interfaces can get
  hwdb      Compile and query the hardware database (also systemd-hwdb)
  udev      Handle one event, as the kernel's hotplug helper
  ata_id, cdrom_id, dmi_memory_id, fido_id, mtd_probe, scsi_id, v4l_id
            Identify one device

Examples:
  udevbox udevd --once --dry-run
  udevbox --install /sbin
`

func main() {
	if len(os.Args) == 0 {
		os.Exit(2)
	}
	exit, found := runApplet(filepath.Base(os.Args[0]), os.Args[1:])
	if !found {
		exit = run(os.Args[1:])
	}
	os.Exit(exit)
}

func applets() []string {
	return append([]string{"udevd", "udevadm", "netid", "hwdb", "udev", "systemd-udevd", "systemd-hwdb"}, helper.Names()...)
}

func runApplet(name string, args []string) (exit int, found bool) {
	switch name {
	case "udevd", "systemd-udevd":
		return udevd.Main(args), true
	case "udevadm":
		return udevadm.Main(args), true
	case "netid", "hwdb", "systemd-hwdb":
		if edition.Small {
			return fail(name + edition.LeftOut), true
		} else if name == "netid" {
			return netid.Main(args), true
		}
		return hwdb.Main(args), true
	case "udev":
		return udev.Main(args), true
	}
	if slices.Contains(helper.Names(), name) {
		return helper.Main(name, args), true
	}
	return 0, false
}

func run(args []string) int {
	if len(args) == 0 {
		_, _ = os.Stderr.WriteString(help)
		return 1
	}
	if dir, joined := strings.CutPrefix(args[0], "--install="); joined {
		args = append([]string{"--install", dir}, args[1:]...)
	}
	output := help
	switch args[0] {
	case "--help", "-h":
	case "--version", "-V":
		output = "udevbox " + version + "\n"
	case "--list":
		output = strings.Join(applets(), "\n") + "\n"
	case "--install":
		if len(args) != 2 {
			return fail("--install takes one directory")
		} else if err := install(args[1]); err != nil {
			return fail(err.Error())
		}
		return 0
	default:
		if exit, found := runApplet(args[0], args[1:]); found {
			return exit
		} else if near := text.Nearest(args[0], append(applets(), "--help", "--version", "--list", "--install")); near != "" {
			return fail("unknown applet or option \"" + args[0] + "\"; did you mean \"" + near + "\"?")
		}
		return fail("unknown applet or option \"" + args[0] + "\"; see udevbox --help")
	}
	_, _ = os.Stdout.WriteString(output)
	return 0
}

func fail(cause string) int {
	_, _ = os.Stderr.WriteString("udevbox: " + cause + "\n")
	return 1
}

// install makes a link for each applet in dir. The links are relative, so they hold when an image's tree is moved.
// It replaces nothing but links to udevbox: the same names may belong to the udev that the system boots with.
func install(dir string) error {
	self, err := os.Executable()
	if err != nil { // There is no procfs.
		self = os.Args[0]
	}
	home, err := realDirectory(filepath.Dir(self))
	if err == nil {
		_ = rawfs.CWD.MkdirAll(filepath.Clean(dir))
		dir, err = realDirectory(dir)
	}
	if err != nil {
		return err
	}
	target, err := filepath.Rel(dir, filepath.Join(home, filepath.Base(self)))
	for _, name := range applets() {
		link := filepath.Join(dir, name)
		if old, _ := os.Readlink(link); filepath.Base(old) == filepath.Base(self) {
			_ = os.Remove(link)
		}
		if failure := os.Symlink(target, link); errors.Is(failure, os.ErrExist) {
			err = errors.Join(err, errors.New(link+" is another program, and is left alone; remove it first"))
		} else {
			err = errors.Join(err, failure)
		}
	}
	return err
}

// realDirectory returns a path with no link in it. filepath.EvalSymlinks would bring in 100 KiB that format dates.
func realDirectory(dir string) (string, error) {
	start, err := rawfs.CWD.Open(unix.O_PATH, 0, ".")
	if err == nil {
		defer func() { _, _ = unix.Fchdir(start), unix.Close(start) }()
	}
	if err := unix.Chdir(dir); err != nil {
		return "", &os.PathError{Op: "open", Path: dir, Err: err}
	}
	return unix.Getwd()
}
