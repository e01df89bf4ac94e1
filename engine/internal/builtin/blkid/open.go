package blkid

import (
	"io"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
)

// From linux/cdrom.h. These numbers are the same on every architecture.
const (
	cdromMultisession = 0x5310
	cdromDriveStatus  = 0x5326
	cdromLastWritten  = 0x5395
	cdromCurrentSlot  = 1<<31 - 1
	cdromNoDisc       = 1
	cdromTrayOpen     = 2
	cdromAddressIsLBA = 1

	scsiCDROMMajor = 11
	discSector     = 2048
)

// open points v at the node of d, or at an image if d is nil. The caller closes v if there is no error.
func (v *volume) open(path string, d *device.Device) error {
	const flags = unix.O_RDONLY | unix.O_CLOEXEC | unix.O_NONBLOCK | unix.O_NOCTTY
	v.fd, v.whole = -1, true
	var err error = unix.EINVAL
	if d != nil {
		mapping := mapperUUID(d)
		if isPrivateMapping(mapping) {
			return nil // Its size stays zero, so nothing is read.
		}
		v.whole = d.DevType() != "partition" && mappedPartition(mapping) == 0
		// Direct reads bring no read-ahead and leave nothing in the page cache.
		if d.IsBlock() {
			v.fd, err = unix.Open(path, flags|unix.O_DIRECT, 0)
			v.direct = err == nil
		}
	}
	if err == unix.EINVAL {
		v.fd, err = unix.Open(path, flags, 0)
	}
	if err != nil {
		return err
	}
	if err = v.measure(d); err != nil {
		v.close()
	}
	return err
}

func (v *volume) close() {
	v.release()
	if v.fd >= 0 {
		_ = unix.Close(v.fd) // nothing was written
	}
}

func (v *volume) measure(d *device.Device) error {
	var stat unix.Stat_t
	if err := unix.Fstat(v.fd, &stat); err != nil {
		return err
	}
	kind := stat.Mode & unix.S_IFMT
	if kind == unix.S_IFREG { // an image stands in for the node
		v.size = uint64(stat.Size)
		return nil
	}
	if d != nil {
		major, minor := d.Number()
		if uint64(stat.Rdev) != unix.Mkdev(major, minor) || (kind == unix.S_IFBLK) != d.IsBlock() { //nolint:unconvert // 32 bits on mips
			return unix.ENXIO // the name has passed to another device
		}
	}
	// Reading any other character device could block, or take data from its real reader.
	v.character = kind != unix.S_IFBLK
	if v.character && (d == nil || d.Subsystem() != "ubi") {
		return unix.ENOTBLK
	}
	size, err := unix.Seek(v.fd, 0, io.SeekEnd)
	v.size = uint64(size)
	return err
}

// mayBeOptical spares the common disks an ioctl that some drivers log as unknown.
func mayBeOptical(d *device.Device) bool {
	major, _ := d.Number()
	name := d.SysName()
	return major == scsiCDROMMajor || strings.HasPrefix(name, "hd") || strings.HasPrefix(name, "xvd") ||
		strings.HasPrefix(name, "pcd") || strings.HasPrefix(name, "pktcdvd") || name == "gdrom"
}

// askDrive learns what an optical drive knows of its disc. It does nothing for other devices.
func (v *volume) askDrive(findSession bool) error {
	status, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(v.fd), cdromDriveStatus, cdromCurrentSlot)
	if errno != 0 {
		return nil
	}
	if status == cdromNoDisc || status == cdromTrayOpen {
		return unix.ENOMEDIUM
	}
	v.optical = true
	var last int // a C long
	if v.ioctl(cdromLastWritten, unsafe.Pointer(&last)) && last > 0 {
		v.size = min(v.size, (uint64(last)+1)*discSector)
	}
	session := struct {
		start        int32
		isXA, format uint8
	}{format: cdromAddressIsLBA}
	if findSession && v.ioctl(cdromMultisession, unsafe.Pointer(&session)) && session.isXA != 0 && session.start > 0 {
		v.session = uint64(session.start) * discSector
	}
	return nil
}

func (v *volume) ioctl(request uintptr, argument unsafe.Pointer) bool {
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(v.fd), request, uintptr(argument))
	return errno == 0
}

// mapperUUID returns the UUID of a device-mapper device, or "".
func mapperUUID(d *device.Device) string {
	if !strings.HasPrefix(d.SysName(), "dm-") {
		return ""
	}
	return d.Attr("dm/uuid")
}

// isPrivateMapping recognises the inner devices of LVM and Stratis, whose content belongs to the device above them.
func isPrivateMapping(uuid string) bool {
	if rest, ok := strings.CutPrefix(uuid, "LVM-"); ok {
		dash := strings.LastIndexByte(rest, '-')
		return dash >= 0 && dash < len(rest)-1
	}
	return strings.HasPrefix(uuid, "stratis-1-private")
}
