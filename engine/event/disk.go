package event

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// hasPrefix reports whether a device's name starts with one of prefixes.
func hasPrefix(d *device.Device, prefixes ...string) bool {
	for _, prefix := range prefixes {
		if strings.HasPrefix(d.SysName(), prefix) {
			return true
		}
	}
	return false
}

// lockDisk takes a shared lock on the whole disk, which is how partitioning tools and udev keep out of each
// other's way. It returns a descriptor or -1, and false if another program holds the lock.
func lockDisk(disk *device.Device) (fd int, free bool) {
	// Holding these open makes their own tools fail.
	if !disk.IsBlock() || disk.Action() == "remove" || hasPrefix(disk, "dm-", "md", "drbd") {
		return -1, true
	}
	if disk.DevType() == "partition" {
		if disk = disk.Parent(); disk == nil {
			return -1, true
		}
	}
	fd, err := rawfs.Anywhere.Open(unix.O_RDONLY|unix.O_NOFOLLOW, 0, disk.DevNode())
	if err != nil {
		return -1, true
	}
	if unix.Flock(fd, unix.LOCK_SH|unix.LOCK_NB) == unix.EWOULDBLOCK {
		_ = unix.Close(fd)
		return -1, false
	}
	return fd, true
}

// IsLocked reports whether an event for d would now have the outcome Locked.
func IsLocked(d *device.Device) bool {
	fd, free := lockDisk(d)
	unlockDisk(fd)
	return !free
}

func unlockDisk(fd int) {
	if fd >= 0 {
		_ = unix.Flock(fd, unix.LOCK_UN) // A program between fork and exec has a copy of the descriptor.
		_ = unix.Close(fd)
	}
}

// markReadOnly serves udev.blockdev_read_only. Virtual disks are left to whoever sets them up.
func (w *Worker) markReadOnly() {
	if hasPrefix(w.Device, "dm-", "md", "drbd", "loop", "nbd", "zram") {
		return
	}
	fd, err := rawfs.Anywhere.Open(unix.O_RDONLY, 0, w.reachNode(false))
	if err == nil {
		err = unix.IoctlSetPointerInt(fd, unix.BLKROSET, 1)
		_ = unix.Close(fd)
	}
	if err != nil {
		w.Log.Warn("cannot make the disk read-only: ", err.Error())
	}
}
