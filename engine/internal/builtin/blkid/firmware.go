package blkid

import "github.com/udevbox/udevbox/engine/leaf/text"

// readFirmwareRAID recognises the disks of RAID controllers that leave the work to the driver.
func readFirmwareRAID(v *volume, c *content) bool {
	end := v.size &^ 511
	last, secondLast := v.at(end-512, 512), v.at(end-1024, 512)
	if last == nil || secondLast == nil {
		return false
	}
	const intelMagic = "Intel Raid ISM Cfg Sig. "
	intel := v.at(v.size&^(v.sector()-1)-2*v.sector(), 512)
	switch {
	case readDDF(v, last, c) || v.hardDisk && readDDF(v, v.at(end-257*512, 512), c):
	case intel.has(0, intelMagic):
		c.name, c.version = "isw_raid_member", intel.text(len(intelMagic), 6)
	case last.has(0, "$XIDE$"):
		c.name = "lsi_mega_raid_member"
	case last.has(0, "\x55\xaa") && last[2] <= 2 && byte(sum(last[:50], 1)) == last[50]:
		c.name, c.version = "via_raid_member", decimal(uint64(last[2]))
	case last.le32(0x60) == 0x2f000000 && last[0x116] < 8 && uint16(sum(last[:0x140], 2)) == 0:
		c.name, c.version = "silicon_medley_raid_member", dotted(last.le16(0x10a), last.le16(0x108))
	case secondLast.has(0, "NVIDIA"):
		c.name, c.version = "nvidia_raid_member", decimal(secondLast.le16(16))
	case isPromiseMember(v, end):
		c.name = "promise_fasttrack_raid_member"
	case v.has(end-11*512, "\xf3\x16\x78\x5a") || v.has(end-11*512, "\xfd\x16\x78\x5a"):
		c.name = "hpt45x_raid_member"
	case last.has(0, "\x37\xfc\x4d\x1e") && last.has(256, "DPTM"):
		c.name, c.version = "adaptec_raid_member", decimal(uint64(last[63]))
	case last.has(0, "JM") && uint16(sum(last[:128], 2)) <= 1:
		c.name, c.version = "jmicron_raid_member", dotted(uint64(last[3]), uint64(last[2]))
	default:
		return false
	}
	c.version = text.ReplaceUnsafe(c.version, " ") // it is passed on as it is
	return true
}

func readDDF(v *volume, anchor block, c *content) bool {
	big := anchor.has(0, "\xde\x11\xde\x11")
	if !big && !anchor.has(0, "\x11\xde\x11\xde") {
		return false
	}
	if primary := anchor.number(96, 8, big); primary != 0 && !v.has(primary*512, string(anchor[:4])) {
		return false
	}
	c.name, c.uuid, c.version = "ddf_raid_member", anchor.text(8, 24), anchor.text(32, 8)
	return true
}

const promiseMagic = "Promise Technology, Inc."

// isPromiseMember tries the places that the controllers' generations have used. All but two cost a read.
func isPromiseMember(v *volume, end uint64) bool {
	for _, sectors := range [...]uint16{16, 63, 255, 256, 399, 591, 675, 735, 911, 951, 974, 991, 3087} {
		if (sectors <= 63 || v.hardDisk) && v.has(end-uint64(sectors)*512, promiseMagic) {
			return true
		}
	}
	return false
}

// sum adds up little-endian words of a size.
//
//go:noinline
func sum(b block, size int) (total uint64) {
	for at := 0; at < len(b); at += size {
		total += b.number(at, size, false)
	}
	return total
}

func readHighPoint37x(v *volume, _ block, _ *content) bool {
	const at = 9*512 + 32
	return v.whole && (v.has(at, "\xf0\x16\x78\x5a") || v.has(at, "\xfd\x16\x78\x5a"))
}
