package blkid

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// Options say what to look at, and for what. The zero value looks at a whole volume for every format.
type Options struct {
	// Offset is where the volume starts in the device, and Size, if not zero, is its length. Both count bytes.
	Offset, Size uint64
	// Session is where the session of an optical disc starts, if HasSession is set. Otherwise a drive is asked for its last one.
	Session    uint64
	HasSession bool
	// NoRAID ignores the formats whose usage is "raid", so that what lies inside a member shows.
	NoRAID bool
	// Filter, if not nil, says which formats count.
	Filter func(name, usage string) bool
	// Sys is where sysfs is. Without it a partition is taken for a disk, and has no PART_ENTRY_* tags.
	// Dev is the directory of the nodes, if not the usual one.
	Sys, Dev string
}

// Path probes a block device, a UBI volume or an image file. After an error the tags of a partition's entry are still returned.
func Path(path string, o Options) (Tags, error) {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return nil, err
	}
	var d *device.Device
	if o.Sys != "" {
		r := roots.Host()
		if r.Sys = o.Sys; o.Dev != "" {
			r.Dev = o.Dev
		}
		if tree, err := device.Open(r); err == nil {
			defer tree.Close()
			d, _ = tree.FromNode(path) // An image has no device.
		}
	}
	// Merely opening another kind of node can have an effect, such as starting a watchdog.
	if kind := stat.Mode & unix.S_IFMT; kind != unix.S_IFBLK && kind != unix.S_IFREG && (d == nil || d.Subsystem() != "ubi") {
		return nil, unix.ENOTBLK
	}
	v := new(volume)
	if err := v.open(path, d); err != nil {
		return nil, err
	}
	defer v.close()
	tags, err := v.examine(d, &o)
	if d != nil && !v.whole {
		v.release()
		_ = addEntry(&tags, d) // What the partition holds is still right.
	}
	return tags, err
}

// examine probes an open volume. Its device is nil for an image.
func (v *volume) examine(d *device.Device, o *Options) (Tags, error) {
	if v.size == 0 {
		return nil, nil
	}
	v.session, v.noRAID, v.filter = o.Session, o.NoRAID, o.Filter
	switch {
	case d == nil:
		v.detached, v.hardDisk = true, true
	case !v.whole || v.isFloppySized():
	case mayBeOptical(d):
		if err := v.askDrive(o.Offset == 0 && !o.HasSession); err != nil {
			return nil, err
		}
	default:
		v.askIfZoned()
	}
	if d != nil && v.whole && v.size >= 1024*mib {
		v.hardDisk = strings.HasPrefix(d.SysName(), "sd") || strings.HasPrefix(d.SysName(), "hd")
	}
	if o.Offset > v.size || o.Size > v.size-o.Offset {
		return nil, errors.New("the offset or size lies past its end")
	}
	if v.base, v.size = o.Offset, v.size-o.Offset; o.Size != 0 {
		v.size = o.Size
	}
	return v.probe()
}
