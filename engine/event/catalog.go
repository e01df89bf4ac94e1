package event

import (
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ataid"
	"github.com/udevbox/udevbox/engine/internal/builtin/blkid"
	"github.com/udevbox/udevbox/engine/internal/builtin/btrfs"
	"github.com/udevbox/udevbox/engine/internal/builtin/cdromid"
	"github.com/udevbox/udevbox/engine/internal/builtin/dmimemory"
	"github.com/udevbox/udevbox/engine/internal/builtin/fidoid"
	"github.com/udevbox/udevbox/engine/internal/builtin/hwquery"
	"github.com/udevbox/udevbox/engine/internal/builtin/inputid"
	"github.com/udevbox/udevbox/engine/internal/builtin/keyboard"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod"
	"github.com/udevbox/udevbox/engine/internal/builtin/lvmname"
	"github.com/udevbox/udevbox/engine/internal/builtin/mtdprobe"
	"github.com/udevbox/udevbox/engine/internal/builtin/netid"
	"github.com/udevbox/udevbox/engine/internal/builtin/netsetup"
	"github.com/udevbox/udevbox/engine/internal/builtin/pathid"
	"github.com/udevbox/udevbox/engine/internal/builtin/scsiid"
	"github.com/udevbox/udevbox/engine/internal/builtin/uaccess"
	"github.com/udevbox/udevbox/engine/internal/builtin/usbid"
	"github.com/udevbox/udevbox/engine/internal/builtin/v4lid"
	"github.com/udevbox/udevbox/engine/internal/dmcookie"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/naming"
)

// Builtins returns the names that IMPORT{builtin} and RUN{builtin} take.
func Builtins() []string {
	return []string{
		"blkid", "btrfs", "dm_flags", "hwdb", "input_id", "keyboard", "kmod", "lvm_name",
		"net_driver", "net_id", "net_setup_link", "path_id", "uaccess", "usb_id",
	}
}

// catalog holds the builtins that keep something between calls.
type catalog struct {
	hwdb  *hwquery.Database
	kmod  *kmod.Loader
	links *netsetup.Setup
	netID builtin.Func
}

func newCatalog(system *builtin.System, scheme func() naming.Scheme) catalog {
	c := catalog{hwdb: hwquery.New(system), kmod: kmod.New(system), links: netsetup.New(system, scheme)}
	c.netID = netid.New(scheme, c.hwdb.Query)
	return c
}

func (c *catalog) refresh() {
	c.hwdb.Refresh()
	c.kmod.Refresh()
	c.links.Refresh()
}

func (c *catalog) close() {
	c.hwdb.Close()
	c.links.Close()
}

func (c *catalog) run(name string, call *builtin.Call) error {
	switch name {
	case "blkid":
		return blkid.Run(call)
	case "btrfs":
		return btrfs.Run(call)
	case "dm_flags":
		return dmcookie.Flags(call)
	case "hwdb":
		return c.hwdb.Run(call)
	case "input_id":
		return inputid.Run(call)
	case "keyboard":
		return keyboard.Run(call)
	case "kmod":
		return c.kmod.Run(call)
	case "lvm_name":
		return lvmname.Run(call)
	case "net_driver":
		return c.links.Driver(call)
	case "net_id":
		return c.netID(call)
	case "net_setup_link":
		return c.links.Link(call)
	case "path_id":
		return pathid.Run(call)
	case "uaccess":
		return uaccess.Run(call)
	case "usb_id":
		return usbid.Run(call)
	}
	return builtin.ErrNoResult
}

// onceBit is not zero for the builtins that run once in an event, however many rules call them.
func onceBit(name string) uint8 {
	switch name {
	case "blkid":
		return 1
	case "path_id":
		return 2
	case "usb_id":
		return 4
	}
	return 0
}

func opensNode(name string) bool {
	return name == "blkid" || name == "btrfs" || name == "input_id" || name == "keyboard" || name == "uaccess"
}

// Helpers returns the programs that run in-process when a rule names one and no such file is on disk.
func Helpers() []string {
	return []string{"ata_id", "cdrom_id", "dmi_memory_id", "fido_id", "mtd_probe", "scsi_id", "v4l_id"}
}

func findHelper(name string) builtin.Helper {
	switch name {
	case "ata_id":
		return ataid.Main
	case "cdrom_id":
		return cdromid.Main
	case "dmi_memory_id":
		return dmimemory.Main
	case "fido_id":
		return fidoid.Main
	case "mtd_probe":
		return mtdprobe.Main
	case "scsi_id":
		return scsiid.Main
	case "v4l_id":
		return v4lid.Main
	}
	return nil
}

// RunHelper runs one of Helpers outside any event. It returns the standard output and the exit code.
func RunHelper(name string, args []string, r roots.Roots, getenv func(string) string, log logger.Logger) ([]byte, int) {
	system := newSystem(r, getenv, log, nil)
	program := builtin.Program{System: &system, Args: args, Log: log}
	exit := findHelper(name)(&program)
	return program.Output, exit
}
