// Package blkid is the builtin that tells what a disk or partition holds: a file system, a RAID member,
// an encrypted volume, a partition table. It sets the ID_FS_* and ID_PART_* properties.
//
//	IMPORT{builtin}="blkid [--offset=BYTES] [--noraid] [--hint=session_offset=BYTES]"
//
// Everything that it reads is untrusted. docs/disks.md lists the formats and the limits.
package blkid

import (
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

// Run probes the event's device.
func Run(c *builtin.Call) error {
	o, err := parseOptions(c.Args)
	if err != nil {
		return err
	}
	if !c.Device.HasNode() {
		return builtin.ErrNoResult
	}
	if c.Replay {
		keepPrevious(c)
		return nil
	}
	switch err = probeDevice(c, &o); {
	case err == nil:
		return nil
	case c.DryRun && (err == unix.EACCES || err == unix.EPERM || err == unix.ENOENT):
		keepPrevious(c)
		return nil
	case err == unix.ENOENT || err == unix.ENODEV || err == unix.ENXIO:
		c.Log.Debug("blkid: the device has gone")
		return nil
	case err == unix.ENOMEDIUM:
		return builtin.ErrNoResult
	case err == unix.EMFILE || err == unix.ENFILE: // The engine knows these, and tries the event again.
		return err
	}
	return errors.New("cannot identify " + c.Device.DevNode() + ": " + err.Error())
}

func parseOptions(args []string) (o Options, err error) {
	if len(args) == 0 {
		return o, nil
	}
	command := getopt.Command{Name: "blkid", Options: []getopt.Option{
		{Name: "offset", Short: 'o', Value: "BYTES"},
		{Name: "hint", Short: 'H', Value: "NAME=NUMBER"},
		{Name: "noraid", Short: 'R'},
	}}
	line, err := command.Parse(args)
	if err != nil {
		return o, err
	}
	for _, given := range line.Options {
		switch given.Name {
		case "noraid":
			o.NoRAID = true
		case "offset":
			if o.Offset, err = strconv.ParseUint(given.Value, 0, 63); err != nil {
				return o, errors.New("--offset needs a number of bytes, not " + strconv.Quote(given.Value))
			}
		case "hint":
			name, value, _ := strings.Cut(given.Value, "=")
			n, err := strconv.ParseUint(strings.Trim(value, `"`), 10, 63)
			if err != nil {
				return o, errors.New("--hint needs NAME=NUMBER, not " + strconv.Quote(given.Value))
			}
			if name == "session_offset" {
				o.Session, o.HasSession = n, true
			}
		}
	}
	return o, nil
}

func probeDevice(c *builtin.Call, o *Options) error {
	d, v := c.Device, new(volume)
	if err := v.open(d.DevNode(), d); err != nil {
		return err
	}
	defer v.close()
	if v.size == 0 {
		return nil
	}
	tags, err := v.examine(d, o)
	if v.whole && strings.HasPrefix(d.SysName(), "loop") {
		exportLoopBacking(c, v)
	}
	if o.Offset == 0 && !v.character && err != unix.ENOMEDIUM {
		exportGPT(c, v, tags.Get("PTTYPE") == "gpt")
	}
	// The disk's table names a partition whatever is on it, so neither a clash nor a bad sector costs by-partuuid.
	if !v.whole {
		v.release() // the disk's table can use the same memory
		if err := addEntry(&tags, d); err == unix.EMFILE || err == unix.ENFILE {
			return err
		} else if err != nil {
			c.Log.Warn("blkid: cannot read the partition table of its disk: ", err.Error())
		}
	}
	export(tags, c.Set)
	if uuid := tags.Get("PART_ENTRY_UUID"); uuid != "" && uuid == d.Property("ID_PART_GPT_AUTO_ROOT_UUID") {
		c.Set("ID_PART_GPT_AUTO_ROOT", "1")
	}
	return err
}
