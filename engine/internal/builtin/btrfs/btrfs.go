// Package btrfs is the builtin that announces a device to the btrfs driver, and sets ID_BTRFS_READY
// to whether the driver now knows every device of that file system.
//
//	IMPORT{builtin}="btrfs ready $devnode"
package btrfs

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
)

const readyKey = "ID_BTRFS_READY"

// volumeArgs is the kernel's struct btrfs_ioctl_vol_args.
type volumeArgs struct {
	_    int64
	name [4088]byte
}

// devicesReady is BTRFS_IOC_DEVICES_READY. The bits that mean "read" differ between architectures,
// so they are taken from another request of that kind.
const devicesReady = unix.BLKGETSIZE64&0xe0000000 | unsafe.Sizeof(volumeArgs{})<<16 | 0x94<<8 | 39

// Run handles "ready [NODE]". The node must be that of the event's device, under any name.
func Run(c *builtin.Call) error {
	if len(c.Args) == 0 || len(c.Args) > 2 || c.Args[0] != "ready" {
		return errors.New(`the arguments must be "ready" and a device node`)
	}
	node := c.Device.DevNode()
	if len(c.Args) == 2 {
		node = c.Args[1]
	}
	if node == "" || len(node) >= len(volumeArgs{}.name) {
		return errors.New("the device node's name is empty or too long")
	}
	if node != c.Device.DevNode() {
		if named, err := c.Device.Tree().FromNode(node); err != nil || named.DevPath() != c.Device.DevPath() {
			return errors.New(node + " is not the node of this device")
		}
	}
	// Asking registers the device, and may load the driver.
	if c.DryRun {
		ready := "0"
		if c.Previous != nil {
			if before, ok := c.Previous(readyKey); ok {
				ready = before
			}
		}
		c.Set(readyKey, ready)
		return nil
	}
	control := c.Roots.Dev + "/btrfs-control"
	fd, err := unix.Open(control, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err == unix.ENOENT || err == unix.ENODEV || err == unix.ENXIO {
		// An initramfs may lack the driver. The real system asks again.
		c.Set(readyKey, "0")
		return nil
	}
	if err != nil {
		return errors.New("cannot open " + control + ": " + err.Error())
	}
	args := new(volumeArgs)
	copy(args.name[:], node)
	missing, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), devicesReady, uintptr(unsafe.Pointer(args)))
	_ = unix.Close(fd) // nothing was written
	switch {
	case errno != 0:
		return errors.New("the driver refused " + node + ": " + errno.Error())
	case missing == 0:
		c.Set(readyKey, "1")
	default:
		c.Set(readyKey, "0")
	}
	return nil
}
