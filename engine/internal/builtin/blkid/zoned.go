package blkid

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// The bits that give a request's direction differ between architectures, so they come from known requests.
const (
	ioctlRead     = unix.BLKBSZGET & 0xe0000000
	ioctlWrite    = unix.BLKBSZSET & 0xe0000000
	blkReportZone = ioctlRead | ioctlWrite | 16<<16 | 0x12<<8 | 130
	blkGetZoneSz  = ioctlRead | 4<<16 | 0x12<<8 | 132
)

// askIfZoned leaves v as it is on kernels that know no zoned devices.
func (v *volume) askIfZoned() {
	var sectors uint32
	v.zoned = v.ioctl(blkGetZoneSz, unsafe.Pointer(&sectors)) && sectors != 0
}

// zonedBtrfsSuperblock returns the newest superblock. Zones cannot be written in place,
// so btrfs appends its superblocks to the first two in turn.
func zonedBtrfsSuperblock(v *volume) (newest block) {
	const conventional, full, generationAt = 1, 0xe, 0x48
	report := struct {
		sector       uint64
		count, flags uint32
		zones        [2]struct {
			start, length, written uint64
			kind, condition        uint8
			_                      [6]byte
			capacity               uint64
			_                      [24]byte
		}
	}{count: 2}
	if !v.ioctl(blkReportZone, unsafe.Pointer(&report)) {
		return nil
	}
	for i := range report.zones {
		zone := &report.zones[i]
		end := zone.written
		switch {
		case zone.kind == conventional:
			return v.at(zone.start*512, page)
		case zone.condition == full && zone.capacity != 0:
			end = zone.start + zone.capacity
		case end == zone.start:
			continue
		}
		sb := v.at(end*512-page, page)
		if sb.has(0x40, btrfsMagic) && (newest == nil || sb.le64(generationAt) > newest.le64(generationAt)) {
			newest = sb
		}
	}
	return newest
}
