package blkid

import "github.com/udevbox/udevbox/engine/leaf/text"

// descriptorsAt is where a session's volume descriptors start, in ISO 9660 and UDF.
const descriptorsAt = 32 * kib

func readISO9660(v *volume, _ block, c *content) bool {
	const bootRecord, primaryVolume, supplementary, terminator, maxDescriptors = 0, 1, 2, 255, 16
	start := v.session + descriptorsAt
	first := v.at(start, discSector)
	if v.session%discSector != 0 {
		return false
	}
	// High Sierra, the forerunner, puts a block number before each descriptor, and has more path tables in it.
	var prefix uint64
	var shift int
	version := ""
	if !first.has(1, "CD001") {
		if !first.has(9, "CDROM") {
			return false
		}
		prefix, shift, version = 8, 16, "High Sierra"
	}
	var boot block
	var names isoNames
	for i := range uint64(maxDescriptors) {
		d := v.at(start+i*discSector+prefix, discSector-prefix)
		if d == nil || d[0] == terminator {
			break
		}
		switch {
		case d[0] == bootRecord && boot == nil:
			boot = d
		case d[0] == primaryVolume && names.primary == nil:
			names.primary = d
		case d[0] == supplementary && version == "" && (d.has(88, "%/@") || d.has(88, "%/C") || d.has(88, "%/E")):
			names.joliet, version = d, "Joliet Extension"
		}
	}
	primary := names.primary
	if primary == nil || !hasISORoot(v, primary[156+shift:], primary.le16(128)) {
		return false
	}
	c.blockSize(primary.le16(128))
	c.size(primary.le32(80) * primary.le16(128))
	c.add("SYSTEM_ID", text.TrimLeft(names.best(8, 32)))
	c.add("VOLUME_SET_ID", text.TrimLeft(names.best(190+shift, 128)))
	c.add("PUBLISHER_ID", names.credit(318+shift))
	c.add("DATA_PREPARER_ID", names.credit(446+shift))
	c.add("APPLICATION_ID", names.credit(574+shift))
	// A disc has no UUID. The time of its last change, or else of its making, serves as one.
	changed, made := primary[830:][:17], primary[813:][:17]
	if prefix != 0 {
		changed, made = primary[798:][:16], primary[782:][:16]
	}
	c.uuid(isoTime(changed))
	c.uuid(isoTime(made))
	if boot != nil {
		c.add("BOOT_SYSTEM_ID", text.TrimLeft(boot.text(7, 32)))
	}
	c.version(version)
	c.label(names.best(40, 32))
	return true
}

// hasISORoot reports whether the root directory is where its record says, and starts with the entry for itself.
// Descriptors without one are what a later mkfs left of a disc's image.
func hasISORoot(v *volume, record block, blockSize uint64) bool {
	const recordSize = 34
	at := record.le32(2) * blockSize
	// The blocks of a later session count from the start of the disc, even if --offset leads to that session.
	for _, origin := range [...]uint64{0, v.base} {
		if self := v.at(at-origin, recordSize); self.has(32, "\x01\x00") && self[0] >= recordSize && self.le32(2) == record.le32(2) {
			return blockSize != 0 && record.le32(10) >= recordSize
		}
	}
	return false
}

// isoTime formats 16 digits. ISO 9660 has the time zone after them.
func isoTime(field block) string {
	if field.has(0, "0000000000000000") && field.isZero(16, len(field)-16) {
		return ""
	}
	return hyphenated(field, 4, 2, 2, 2, 2, 2, 2)
}

// isoNames has a disc's names twice: in a small alphabet, and, if joliet is not nil, in UTF-16 at half the length.
type isoNames struct{ primary, joliet block }

// best returns a name with Joliet's characters and the primary's length, as long as the two agree.
func (n *isoNames) best(at, size int) string {
	if n.joliet == nil {
		return n.primary.text(at, size)
	}
	narrow, wide := n.primary[at:at+size], n.joliet[at:at+size]
	merged := make(block, 0, 3*size)
	for _, c := range narrow {
		if len(wide) >= 4 && wide[0]&0xfc == 0xd8 && wide[2]&0xfc == 0xdc { // two units for one character
			merged, wide = append(merged, wide[:2]...), wide[2:]
		}
		unit := uint64(c)
		if len(wide) > 0 {
			other := wide.be16(0)
			wide = wide[2:]
			switch {
			case c == '_' || c >= 'A' && c <= 'Z' && other == unit|0x20: // "_" stands for what an alphabet lacks
				unit = other
			case other != unit && other != '_' && (c < 'a' || c > 'z' || other != unit&^0x20):
				return n.joliet.utf16(at, size, true)
			}
		}
		merged = append(merged, byte(unit>>8), byte(unit))
	}
	return merged.utf16(0, len(merged), true)
}

// credit is best for the fields in which a leading "_" means that a file holds the text.
func (n *isoNames) credit(at int) string {
	const size = 128
	var narrow, wide string
	if n.primary[at] != '_' {
		narrow = n.primary.text(at, size)
	}
	if n.joliet != nil && n.joliet.be16(at) != '_' {
		wide = n.joliet.utf16(at, size, true)
	}
	switch {
	case wide == "":
		return text.TrimLeft(narrow)
	case narrow == "":
		return text.TrimLeft(wide)
	}
	return text.TrimLeft(n.best(at, size))
}
