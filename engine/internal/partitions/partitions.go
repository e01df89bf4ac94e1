// Package partitions tells the kernel and the rules of a write to a disk, which may have changed its partition table.
package partitions

import (
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin/blkid"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// extent is a partition's number, and its place in bytes.
type extent struct{ number, start, size uint64 }

// known is a partition that the kernel has.
type known struct {
	extent
	device *device.Device
}

// Announce makes the kernel send a change event for a device whose node was written to.
//
// For a disk it also brings the kernel's partitions up to date, and each gets an event. Those that the table
// still describes are left in place, since their nodes and links may be about to be used.
func Announce(d *device.Device) {
	if !d.IsBlock() || d.DevType() != "disk" || strings.HasPrefix(d.SysName(), "dm-") {
		sendChange(d)
		return
	}
	remaining, diskAnnounced := update(d)
	if !diskAnnounced {
		sendChange(d)
	}
	for _, p := range remaining {
		sendChange(p.device)
	}
}

func sendChange(d *device.Device) { _ = d.WriteAttr("uevent", "change") } // It may have gone.

// update returns the partitions that have had no event yet, and whether the disk has had one.
func update(disk *device.Device) (remaining []known, diskAnnounced bool) {
	fd, err := rawfs.CWD.Open(unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY, 0, disk.DevNode())
	if err != nil {
		return list(disk), false
	}
	defer rawfs.Close(fd)
	if unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) != nil { // Whoever holds the lock may be halfway through the table.
		return list(disk), false
	}
	// A disk without partitions has none to lose. It may also be a RAID member whose table is not its own:
	// the kernel knows that, and refuses to read it.
	if current := list(disk); len(current) > 0 {
		scheme, table, err := blkid.ReadTable(disk)
		steps := plan(current, table)
		switch {
		case err != nil || scheme == "":
		case len(steps) == 0:
			return current, false
		case !edition.Small && scheme == "gpt" && blkid.ScansPartitions(disk): // Otherwise they were added by hand.
			sendChange(disk) // New partitions import their disk's properties, so it goes first.
			return apply(fd, current, steps), true
		}
	}
	reread := unix.IoctlSetInt(fd, unix.BLKRRPART, 0) == nil
	if remaining = list(disk); reread && len(remaining) > 0 {
		return nil, true // The kernel has sent events for the disk and for them.
	}
	return remaining, false
}

func list(disk *device.Device) (found []known) {
	for _, entry := range disk.List(".") {
		if entry.Type == unix.DT_LNK || !disk.HasFile(entry.Name+"/partition") {
			continue
		}
		d := disk.Tree().At(disk.DevPath() + "/" + entry.Name)
		number, _ := d.AttrUint("partition", 10)
		start, _ := d.AttrUint("start", 10)
		size, _ := d.AttrUint("size", 10)
		found = append(found, known{extent{number, start * 512, size * 512}, d})
		// The directory has no order. Package slices would add 12 KiB to sort this one type.
		for i := len(found) - 1; i > 0 && found[i-1].number > number; i-- {
			found[i-1], found[i] = found[i], found[i-1]
		}
	}
	return found
}

// action is what becomes of one partition. They are listed in the order that makes room before it is needed.
type action uint8

const (
	remove action = iota
	shrink
	grow
	add
)

type step struct {
	action action
	extent
}

// plan returns the steps that turn the kernel's partitions into the table's.
func plan(current []known, table []blkid.Entry) (steps []step) {
	kept := make([]bool, len(table))
	for _, p := range current {
		at := slices.IndexFunc(table, func(e blkid.Entry) bool { return e.Number == p.number && e.Start == p.start })
		if at < 0 {
			steps = append(steps, step{remove, p.extent})
			continue
		}
		kept[at] = true
		switch e := table[at]; {
		case e.Extended && p.size <= 4096: // The kernel shows only its first sector or two.
		case e.Size < p.size:
			steps = append(steps, step{shrink, extent{e.Number, e.Start, e.Size}})
		case e.Size > p.size:
			steps = append(steps, step{grow, extent{e.Number, e.Start, e.Size}})
		}
	}
	for at, e := range table {
		if !kept[at] {
			steps = append(steps, step{add, extent{e.Number, e.Start, e.Size}})
		}
	}
	return steps
}

// apply returns the partitions that stayed. A step fails if its partition is in use, or another is still in its way.
// The kernel then keeps what it had there, and the other steps go ahead.
func apply(fd int, current []known, steps []step) []known {
	for next := remove; next <= add; next++ {
		for _, s := range steps {
			if s.action == next && s.take(fd) && s.action == remove {
				current = slices.DeleteFunc(current, func(p known) bool { return p.number == s.number })
			}
		}
	}
	return current
}

func (s step) take(fd int) bool {
	operations := [...]int32{
		remove: unix.BLKPG_DEL_PARTITION, shrink: unix.BLKPG_RESIZE_PARTITION, grow: unix.BLKPG_RESIZE_PARTITION, add: unix.BLKPG_ADD_PARTITION,
	}
	partition := unix.BlkpgPartition{Start: int64(s.start), Length: int64(s.size), Pno: int32(s.number)}
	request := unix.BlkpgIoctlArg{Op: operations[s.action], Datalen: int32(unsafe.Sizeof(partition)), Data: (*byte)(unsafe.Pointer(&partition))}
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.BLKPG, uintptr(unsafe.Pointer(&request)))
	return errno == 0
}
