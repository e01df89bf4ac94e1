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

type options struct {
	offset     uint64
	session    uint64
	hasSession bool
	noRAID     bool
}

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
	switch err = probeDevice(c, o); {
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
	}
	return errors.New("cannot identify " + c.Device.DevNode() + ": " + err.Error())
}

func parseOptions(args []string) (o options, err error) {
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
			o.noRAID = true
		case "offset":
			if o.offset, err = strconv.ParseUint(given.Value, 0, 63); err != nil {
				return o, errors.New("--offset needs a number of bytes, not " + strconv.Quote(given.Value))
			}
		case "hint":
			name, value, _ := strings.Cut(given.Value, "=")
			n, err := strconv.ParseUint(strings.Trim(value, `"`), 10, 63)
			if err != nil {
				return o, errors.New("--hint needs NAME=NUMBER, not " + strconv.Quote(given.Value))
			}
			if name == "session_offset" {
				o.session, o.hasSession = n, true
			}
		}
	}
	return o, nil
}

func probeDevice(c *builtin.Call, o options) error {
	d := c.Device
	mapping := mapperUUID(d)
	if isPrivateMapping(mapping) {
		return nil
	}
	v := &volume{session: o.session, whole: d.DevType() != "partition" && mappedPartition(mapping) == 0}
	if err := v.open(d); err != nil {
		return err
	}
	defer v.close()
	if v.size == 0 {
		return nil
	}
	if v.whole && !v.isFloppySized() {
		if mayBeOptical(d) {
			if err := v.askDrive(o.offset == 0 && !o.hasSession); err != nil {
				return err
			}
		} else {
			v.askIfZoned()
		}
		v.hardDisk = v.size >= 1024*mib && (strings.HasPrefix(d.SysName(), "sd") || strings.HasPrefix(d.SysName(), "hd"))
	}
	if o.offset > v.size {
		return errors.New("--offset lies past its end")
	}
	v.base, v.size = o.offset, v.size-o.offset

	var found findings
	if err := found.probe(v, o.noRAID); err != nil {
		return err
	}
	found.export(c.Set)
	if found.table.scheme == "gpt" {
		exportAutoRoot(c, v)
	}
	if !v.whole {
		v.release() // the disk's table can use the same memory
		exportEntry(c, mappedPartition(mapping))
	}
	if v.whole && strings.HasPrefix(d.SysName(), "loop") {
		exportLoopBacking(c, v)
	}
	return nil
}

// probedKeys is every property that a probe can set.
const probedKeys = "ID_FS_LABEL ID_FS_LABEL_ENC ID_FS_UUID ID_FS_UUID_ENC ID_FS_UUID_SUB ID_FS_UUID_SUB_ENC " +
	"ID_FS_VERSION ID_FS_TYPE ID_FS_USAGE ID_FS_SYSTEM_ID ID_FS_PUBLISHER_ID ID_FS_APPLICATION_ID " +
	"ID_FS_BOOT_SYSTEM_ID ID_FS_VOLUME_ID ID_FS_LOGICAL_VOLUME_ID ID_FS_VOLUME_SET_ID ID_FS_DATA_PREPARER_ID " +
	"ID_FS_SIZE ID_FS_LASTBLOCK ID_FS_BLOCKSIZE " + // from the records of a newer systemd
	"ID_PART_TABLE_UUID ID_PART_TABLE_TYPE ID_PART_ENTRY_SCHEME ID_PART_ENTRY_NAME ID_PART_ENTRY_UUID " +
	"ID_PART_ENTRY_TYPE ID_PART_ENTRY_FLAGS ID_PART_ENTRY_NUMBER ID_PART_ENTRY_OFFSET ID_PART_ENTRY_SIZE " +
	"ID_PART_ENTRY_DISK ID_PART_GPT_AUTO_ROOT_UUID ID_PART_GPT_AUTO_ROOT " +
	"ID_LOOP_BACKING_DEVICE ID_LOOP_BACKING_INODE ID_LOOP_BACKING_FILENAME ID_LOOP_BACKING_FILENAME_ENC"

// keepPrevious stands in for a probe where the node cannot be read.
func keepPrevious(c *builtin.Call) {
	if c.Previous == nil {
		return
	}
	for _, key := range strings.Split(probedKeys, " ") {
		if value, ok := c.Previous(key); ok {
			c.Set(key, value)
		}
	}
}
