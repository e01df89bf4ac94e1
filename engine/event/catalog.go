package event

import (
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ataid"
	"github.com/udevbox/udevbox/engine/internal/builtin/blkid"
	"github.com/udevbox/udevbox/engine/internal/builtin/btrfs"
	"github.com/udevbox/udevbox/engine/internal/builtin/cdromid"
	"github.com/udevbox/udevbox/engine/internal/builtin/dissect"
	"github.com/udevbox/udevbox/engine/internal/builtin/dmimemory"
	"github.com/udevbox/udevbox/engine/internal/builtin/factoryreset"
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
	"github.com/udevbox/udevbox/engine/internal/builtin/tpm2id"
	"github.com/udevbox/udevbox/engine/internal/builtin/uaccess"
	"github.com/udevbox/udevbox/engine/internal/builtin/usbid"
	"github.com/udevbox/udevbox/engine/internal/builtin/v4lid"
	"github.com/udevbox/udevbox/engine/internal/dmcookie"
	"github.com/udevbox/udevbox/engine/internal/firmware"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/naming"
)

// catalog is the code that rules call in-process, and what it keeps between calls.
type catalog struct {
	hwdb  *hwquery.Database
	kmod  *kmod.Loader
	links *netsetup.Setup
	rows  []row
}

// row is one builtin, or one helper program.
type row struct {
	name    string
	builtin builtin.Func   // for IMPORT{builtin} and RUN{builtin}
	helper  builtin.Helper // for a rule that names a program which is not on disk
	traits  traits
}

type traits uint8

const (
	runsOnce  traits = 1 << iota // in an event, however many rules import it
	opensNode                    // so the node must exist first
)

// table lists the rows. On a zero catalog they are good for all but calling.
func (c *catalog) table(netID builtin.Func) []row {
	return []row{
		{name: "blkid", builtin: blkid.Run, traits: runsOnce | opensNode},
		{name: "btrfs", builtin: btrfs.Run, traits: opensNode},
		{name: "dissect_image", builtin: dissect.Run, traits: runsOnce | opensNode},
		{name: "dm_flags", builtin: dmcookie.Flags},
		{name: "factory_reset", builtin: factoryreset.Run, traits: runsOnce},
		{name: "firmware", builtin: firmware.Run},
		{name: "hwdb", builtin: c.hwdb.Run},
		{name: "input_id", builtin: inputid.Run, traits: opensNode},
		{name: "keyboard", builtin: keyboard.Run, traits: opensNode},
		{name: "kmod", builtin: c.kmod.Run},
		{name: "lvm_name", builtin: lvmname.Run},
		{name: "net_driver", builtin: c.links.Driver},
		{name: "net_id", builtin: netID},
		{name: "net_setup_link", builtin: c.links.Link},
		{name: "path_id", builtin: pathid.Run, traits: runsOnce},
		{name: "tpm2_id", builtin: tpm2id.Run, traits: runsOnce | opensNode},
		{name: "uaccess", builtin: uaccess.Run, traits: opensNode},
		{name: "usb_id", builtin: usbid.Run, traits: runsOnce},

		{name: "ata_id", helper: ataid.Main},
		{name: "cdrom_id", helper: cdromid.Main},
		{name: "dmi_memory_id", helper: dmimemory.Main},
		{name: "fido_id", helper: fidoid.Main},
		{name: "mtd_probe", helper: mtdprobe.Main},
		{name: "scsi_id", helper: scsiid.Main},
		{name: "v4l_id", helper: v4lid.Main},
	}
}

func newCatalog(system *builtin.System, scheme func() naming.Scheme) catalog {
	c := catalog{hwdb: hwquery.New(system), kmod: kmod.New(system), links: netsetup.New(system, scheme)}
	c.rows = c.table(netid.New(scheme, c.hwdb.Query))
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

// find returns a name's place in rows, or -1.
func find(rows []row, name string, isHelper bool) int {
	for i := range rows {
		if rows[i].name == name && (rows[i].helper != nil) == isHelper {
			return i
		}
	}
	return -1
}

func names(isHelper bool) (names []string) {
	for _, row := range new(catalog).table(nil) {
		if (row.helper != nil) == isHelper {
			names = append(names, row.name)
		}
	}
	return names
}

// Builtins returns the names that IMPORT{builtin} and RUN{builtin} take.
func Builtins() []string { return names(false) }

// Helpers returns the programs that run in-process when a rule names one and no such file is on disk.
func Helpers() []string { return names(true) }

// RunHelper runs one of Helpers outside any event. It returns the standard output and the exit code.
func RunHelper(name string, args []string, r roots.Roots, getenv func(string) string, log logger.Logger) ([]byte, int) {
	system := newSystem(r, getenv, log, nil)
	program := builtin.Program{System: &system, Args: args, Log: log}
	rows := new(catalog).table(nil)
	exit := rows[find(rows, name, true)].helper(&program)
	return program.Output, exit
}
