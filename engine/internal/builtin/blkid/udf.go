package blkid

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// The tags of descriptors, from ECMA-167.
const (
	udfPrimary        = 1
	udfAnchor         = 2
	udfImplementation = 4
	udfLogical        = 6
	udfTerminator     = 8
	udfIntegrity      = 9

	udfCharset        = "\x00OSTA Compressed Unicode\x00"
	maxUDFDescriptors = 256
)

func readUDF(v *volume, _ block, c *content) bool {
	if first := v.at(v.session+descriptorsAt, 6); first == nil || first[1] == 0 || !announcesUDF(v, discSector) && !announcesUDF(v, page) {
		return false
	}
	// Nothing states the size of a block. The right one is that at which the anchor turns up.
	for i, size := range [...]uint64{v.sector(), 512, 1024, 2048, 4096} {
		if i > 0 && size == v.sector() || v.session%size != 0 || !announcesUDF(v, max(size, discSector)) {
			continue
		}
		for _, place := range [...]uint64{256, 512} { // the second is for discs that are still open
			if anchor := udfDescriptor(v, v.session/size+place, size); anchor != nil && anchor.le16(0) == udfAnchor {
				readUDFDescriptors(v, anchor.le32(20), anchor.le32(16)/size, size, c)
				return true
			}
		}
	}
	return false
}

// announcesUDF reads the volume recognition sequence, which UDF shares with ISO 9660.
func announcesUDF(v *volume, step uint64) bool {
	for i := range uint64(64) {
		d := v.at(v.session+descriptorsAt+i*step, 6)
		if d == nil {
			break
		}
		switch string(d[1:]) {
		case "NSR02", "NSR03":
			return true
		case "BEA01", "BOOT2", "CD001", "CDW02", "TEA01":
		default:
			return false
		}
	}
	return false
}

// udfDescriptor returns the descriptor in a block, if it knows that it is there.
func udfDescriptor(v *volume, number, size uint64) block {
	if d := v.at(number*size, 512); d != nil && d.le16(0) != 0 && d.le32(12) == number {
		return d
	}
	return nil
}

// readUDFDescriptors takes each fact from the first descriptor that has it.
func readUDFDescriptors(v *volume, first, count, size uint64, c *content) {
	var revision, integrityAt, partitions uint64
	for i := range min(count, maxUDFDescriptors) {
		d := udfDescriptor(v, first+i, size)
		if d == nil || d.le16(0) == udfTerminator {
			break
		}
		switch d.le16(0) {
		case udfPrimary:
			if d.has(200, udfCharset) {
				set := udfString(d, 72, 128)
				c.add("VOLUME_ID", text.Trim(udfString(d, 24, 32)))
				c.uuid(udfUUID(set))
				c.add("VOLUME_SET_ID", text.Trim(set))
			}
			c.add("APPLICATION_ID", text.Trim(strings.TrimPrefix(d.text(345, 23), "*")))
			c.add("APPLICATION_ID", text.Trim(strings.TrimPrefix(d.text(389, 23), "*")))
		case udfLogical:
			if d.has(20, udfCharset) {
				label := text.TrimRight(udfString(d, 84, 128))
				c.label(label)
				c.add("LOGICAL_VOLUME_ID", text.TrimLeft(label))
			}
			if revision == 0 && d.has(217, "*OSTA UDF Compliant\x00") {
				revision = d.le16(240)
			}
			if integrityAt == 0 && d.le32(432) != 0 {
				integrityAt, partitions = d.le32(436), d.le32(268)
			}
		case udfImplementation:
			if d.has(21, "*UDF LV Info\x00") && d.has(52, udfCharset) {
				c.add("PUBLISHER_ID", text.Trim(udfString(d, 244, 36)))
			}
		}
	}
	// The revisions needed to read and to write the volume can be later than the one that it was made for.
	if integrityAt != 0 && partitions != 0 {
		if d := udfDescriptor(v, integrityAt, size); d != nil && d.le16(0) == udfIntegrity {
			if use := v.at(integrityAt*size+80+8*partitions, 46); use != nil {
				revision = max(revision, use.le16(40), use.le16(42))
			}
		}
	}
	if revision != 0 {
		c.version(strconv.FormatUint(revision>>8, 16) + "." + hex(revision, 2, lowerDigits))
	}
	c.blockSize(size)
}

// udfString decodes a field whose first byte gives the bits of a character, and whose last gives the length.
func udfString(d block, at, size int) string {
	if d[at] != 8 && d[at] != 16 {
		return ""
	}
	return d.decode(at+1, min(int(d[at+size-1])-1, size-2), int(d[at]/8), true)
}

// udfUUID makes 16 hex digits from the name of the volume set, which should start with as many and often does not.
func udfUUID(set string) string {
	if len(set) < 8 {
		return ""
	}
	start := make(block, 16)
	copy(start, set)
	digits := 0
	for digits < len(start) && text.IsHex(start[digits]) {
		digits++
	}
	switch {
	case digits < 8:
		return hex(start.be64(0), 16, lowerDigits)
	case digits < 16:
		return strings.ToLower(set[:8]) + hex(start.be32(8), 8, lowerDigits)
	}
	return strings.ToLower(set[:16])
}
