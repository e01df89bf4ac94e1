// Udevbox is Linux device management in one file. It runs the applet that it is named after,
// or else the one that its first argument names.
package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/blkid"
	"github.com/udevbox/udevbox/applets/helper"
	"github.com/udevbox/udevbox/applets/hwdb"
	"github.com/udevbox/udevbox/applets/mdev"
	"github.com/udevbox/udevbox/applets/modprobe"
	"github.com/udevbox/udevbox/applets/netid"
	"github.com/udevbox/udevbox/applets/udev"
	"github.com/udevbox/udevbox/applets/udevadm"
	"github.com/udevbox/udevbox/applets/udevd"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// version is set by the build.
var version string

const help = `Usage: udevbox APPLET [ARGUMENT]...
       udevbox --install DIR [APPLET]...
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

Applets that --list leaves out, and that --install links only when they are named:
  mdev      Stand in for busybox mdev, on its /etc/mdev.conf
  modprobe  Load a kernel module with what it needs
  blkid     Show what disks hold
  findfs    Find a disk by its label or UUID

Examples:
  udevbox udevd --once --dry-run
  udevbox --install /sbin
  udevbox --install /sbin mdev udevadm
`

// applet is a name that udevbox answers to.
type applet struct {
	name string
	main func(args []string) int // nil where the small build leaves it out
	// onRequest keeps the name out of --list and of a plain --install, as it is usually another program's.
	onRequest bool
}

func applets() []applet {
	var netidMain, hwdbMain, modprobeMain, blkidMain, findfsMain func([]string) int
	if !edition.Small {
		netidMain, hwdbMain, modprobeMain = netid.Main, hwdb.Main, modprobe.Main
		blkidMain, findfsMain = blkid.Main, blkid.FindFS
	}
	table := []applet{
		{name: "udevd", main: udevd.Main},
		{name: "udevadm", main: udevadm.Main},
		{name: "netid", main: netidMain},
		{name: "hwdb", main: hwdbMain},
		{name: "udev", main: udev.Main},
		{name: "systemd-udevd", main: udevd.Main},
		{name: "systemd-hwdb", main: hwdbMain},
		{name: "mdev", main: mdev.Main, onRequest: true},
		{name: "modprobe", main: modprobeMain, onRequest: true},
		{name: "blkid", main: blkidMain, onRequest: true},
		{name: "findfs", main: findfsMain, onRequest: true},
	}
	for _, name := range helper.Names() {
		table = append(table, applet{name: name, main: func(args []string) int { return helper.Main(name, args) }})
	}
	return table
}

func findApplet(name string) (applet, bool) {
	table := applets()
	if at := slices.IndexFunc(table, func(a applet) bool { return a.name == name }); at >= 0 {
		return table[at], true
	}
	return applet{}, false
}

func appletNames(withOnRequest bool) (names []string) {
	for _, a := range applets() {
		if withOnRequest || !a.onRequest {
			names = append(names, a.name)
		}
	}
	return names
}

func (a applet) run(args []string) int {
	if a.main == nil {
		return fail(a.name + edition.LeftOut)
	}
	return a.main(args)
}

func main() {
	edition.SetVersion(version)
	if len(os.Args) == 0 {
		os.Exit(2)
	}
	if a, found := findApplet(filepath.Base(os.Args[0])); found {
		os.Exit(a.run(os.Args[1:]))
	}
	os.Exit(run(os.Args[1:]))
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
		output = "udevbox " + edition.Version() + "\n"
	case "--list":
		output = strings.Join(appletNames(false), "\n") + "\n"
	case "--install":
		if len(args) < 2 {
			return fail("--install needs a directory")
		} else if err := install(args[1], args[2:]); err != nil {
			return fail(err.Error())
		}
		return 0
	default:
		if a, found := findApplet(args[0]); found {
			return a.run(args[1:])
		}
		return fail(unknown("applet or option", args[0], "--help", "--version", "--list", "--install"))
	}
	_, _ = os.Stdout.WriteString(output)
	return 0
}

// unknown describes a word that is neither an applet nor one of the other choices.
func unknown(what, word string, others ...string) string {
	advice := "see udevbox --help"
	if near := text.Nearest(word, append(appletNames(true), others...)); near != "" {
		advice = "did you mean \"" + near + "\"?"
	}
	return "unknown " + what + " \"" + word + "\"; " + advice
}

func fail(cause string) int {
	_, _ = os.Stderr.WriteString("udevbox: " + cause + "\n")
	return 1
}

// install makes links in dir for the named applets, or else for the usual ones. The links are relative, so they hold
// when an image's tree is moved. It replaces nothing but links to udevbox: the same names may belong to the udev that
// the system boots with.
func install(dir string, names []string) error {
	for _, name := range names {
		if a, found := findApplet(name); !found {
			return errors.New(unknown("applet", name))
		} else if a.main == nil {
			return errors.New(name + edition.LeftOut)
		}
	}
	if len(names) == 0 {
		names = appletNames(false)
	}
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
	if isDynamic() {
		_, _ = os.Stderr.WriteString("udevbox: warning: this binary is not static, so it will not start in an image " +
			"that lacks its C library; build it with CGO_ENABLED=0\n")
	}
	self = filepath.Join(home, filepath.Base(self))
	target, err := filepath.Rel(dir, self)
	if !rawfs.CWD.Exists(dir, "/", target) { // Without procfs, ".." may lead out of a linked directory.
		target = self
	}
	for _, name := range names {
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

// isDynamic reports whether the kernel loaded a dynamic linker with this program.
func isDynamic() bool {
	const linkerAddress = 7 // AT_BASE
	vector, _ := unix.Auxv()
	return slices.ContainsFunc(vector, func(entry [2]uintptr) bool { return entry[0] == linkerAddress && entry[1] != 0 })
}

// realDirectory returns the absolute path of dir, with no link in it. Without procfs the links stay.
func realDirectory(dir string) (string, error) {
	fd, err := rawfs.CWD.Open(unix.O_PATH|unix.O_DIRECTORY, 0, dir)
	if err != nil {
		return "", &os.PathError{Op: "open", Path: dir, Err: err}
	}
	defer rawfs.Close(fd)
	if path, err := rawfs.CWD.ReadLink(roots.Host().Proc, "/self/fd/", strconv.Itoa(fd)); err == nil {
		return path, nil
	} else if filepath.IsAbs(dir) {
		return dir, nil
	}
	current, err := unix.Getwd()
	return filepath.Join(current, dir), err
}
