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
	var version string
	switch {
	case readDDF(v, last, c) || v.hardDisk && readDDF(v, v.at(end-257*512, 512), c):
	case intel.has(0, intelMagic):
		c.name, version = "isw_raid_member", text.ReplaceUnsafe(intel.text(len(intelMagic), 6), " ")
	case last.has(0, "$XIDE$"):
		c.name = "lsi_mega_raid_member"
	case last.has(0, "\x55\xaa") && last[2] <= 2 && byte(last[:50].sum(1, false)) == last[50]:
		c.name, version = "via_raid_member", decimal(uint64(last[2]))
	case last.le32(0x60) == 0x2f000000 && last[0x116] < 8 && uint16(last[:0x140].sum(2, false)) == 0:
		c.name, version = "silicon_medley_raid_member", dotted(last.le16(0x10a), last.le16(0x108))
	case secondLast.has(0, "NVIDIA  \x1e\x00\x00\x00") && uint32(secondLast[:4*0x1e].sum(4, false)) == 0: // 0x1e counts its words.
		c.name, version = "nvidia_raid_member", decimal(secondLast.le16(16))
	case isPromiseMember(v, end):
		c.name = "promise_fasttrack_raid_member"
	case v.has(end-11*512, "\xf3\x16\x78\x5a") || v.has(end-11*512, "\xfd\x16\x78\x5a"):
		c.name = "hpt45x_raid_member"
	case last.has(0, "\x37\xfc\x4d\x1e") && last.has(256, "DPTM"):
		c.name, version = "adaptec_raid_member", decimal(uint64(last[63]))
	case last.has(0, "JM") && last[48] <= 5 && uint16(last[:128].sum(2, false)) <= 1:
		c.name, version = "jmicron_raid_member", dotted(uint64(last[3]), uint64(last[2]))
	default:
		return false
	}
	c.version(version)
	return true
}

func readDDF(v *volume, anchor block, c *content) bool {
	const magic, checksumAt = "\xde\x11\xde\x11", 4
	if !anchor.has(0, magic) || crc32IEEE(0, anchor.with(checksumAt, "\xff\xff\xff\xff")) != anchor.be32(checksumAt) {
		return false
	}
	if primary := anchor.be64(96); primary != 0 && !v.has(primary*512, magic) {
		return false
	}
	c.name = "ddf_raid_member"
	c.uuid(anchor.text(8, 24))
	c.version(text.ReplaceUnsafe(anchor.text(32, 8), " "))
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

func readHighPoint37x(v *volume, _ block, _ *content) bool {
	const at = 9*512 + 32
	return v.whole && (v.has(at, "\xf0\x16\x78\x5a") || v.has(at, "\xfd\x16\x78\x5a"))
}
