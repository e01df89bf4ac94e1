package blkid

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// descriptorsAt is where a session's volume descriptors start, in ISO 9660 and UDF.
const descriptorsAt = 32 * kib

func readISO9660(v *volume, _ block, c *content) bool {
	const bootRecord, primaryVolume, supplementary, terminator, maxDescriptors = 0, 1, 2, 255, 16
	start := v.session + descriptorsAt
	first := v.at(start, discSector)
	if v.session%discSector != 0 {
		return false
	}
	if !first.has(1, "CD001") {
		if !first.has(9, "CDROM") {
			return false
		}
		c.version, c.label = "High Sierra", first.text(48, 32)
		return true
	}
	var boot block
	var names isoNames
	for i := range uint64(maxDescriptors) {
		d := v.at(start+i*discSector, discSector)
		if d == nil || d[0] == terminator {
			break
		}
		switch {
		case d[0] == bootRecord && boot == nil:
			boot = d
		case d[0] == primaryVolume && names.primary == nil:
			names.primary = d
		case d[0] == supplementary && names.joliet == nil && (d.has(88, "%/@") || d.has(88, "%/C") || d.has(88, "%/E")):
			names.joliet, c.version = d, "Joliet Extension"
		}
	}
	if names.primary == nil {
		return false
	}
	c.label = names.best(40, 32)
	c.system, c.volumeSet = text.TrimLeft(names.best(8, 32)), text.TrimLeft(names.best(190, 128))
	c.publisher, c.preparer, c.application = names.credit(318), names.credit(446), names.credit(574)
	if boot != nil {
		c.bootSystem = text.TrimLeft(boot.text(7, 32))
	}
	// A disc has no UUID. The time of its last change, or else of its making, serves as one.
	if c.uuid = isoTime(names.primary[830:]); c.uuid == "" {
		c.uuid = isoTime(names.primary[813:])
	}
	return true
}

func isoTime(field block) string {
	if field.has(0, "0000000000000000\x00") {
		return ""
	}
	t := string(field[:16])
	stamp, _, _ := strings.Cut(strings.Join([]string{t[:4], t[4:6], t[6:8], t[8:10], t[10:12], t[12:14], t[14:]}, "-"), "\x00")
	return stamp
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
