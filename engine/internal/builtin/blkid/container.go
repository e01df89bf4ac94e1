package blkid

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

const luksName = "crypto_LUKS"

func readLUKS(v *volume, _ block, c *content) bool { return readLUKSHeader(v, 0, "LUKS\xba\xbe", c) }

// readSecondLUKSHeader reads the copy that follows the first header's metadata, from which cryptsetup can repair a volume.
// With the usual size of that metadata it is in the window. Other places are tried only if the metadata is still there.
func readSecondLUKSHeader(v *volume, _ block, c *content) bool {
	last := uint64(64 * kib)
	if v.has(4*kib, `{"`) {
		last = 4 * mib
	}
	for at := uint64(16 * kib); at <= last; at *= 2 {
		if readLUKSHeader(v, at, "SKUL\xba\xbe", c) {
			return true
		}
	}
	return false
}

func readLUKSHeader(v *volume, at uint64, magic string, c *content) bool {
	header := v.at(at, 512)
	if !header.has(0, magic) {
		return false
	}
	version := header.be16(6)
	if version == 2 && header.be64(256) != at {
		return false
	}
	c.version(decimal(version))
	if version == 1 || version == 2 {
		c.uuid(header.text(168, 40))
	}
	if version == 2 {
		c.label(header.text(24, 48))
		c.add("SUBSYSTEM", text.TrimLeft(header.text(208, 48)))
	}
	return true
}

func readVerity(_ *volume, sb block, c *content) bool {
	c.uuid(sb.uuid(16))
	c.version("1")
	return sb.le32(8) == 1
}

func readIntegrity(_ *volume, sb block, c *content) bool {
	c.version(decimal(uint64(sb[8])))
	return sb[8] != 0
}

func readVDO(_ *volume, sb block, c *content) bool {
	c.uuid(sb.uuid(40))
	return true
}

func readOracleASM(_ *volume, sb block, c *content) bool {
	c.label(sb.text(40, 24))
	return true
}

// readStratis takes the first sound one of two copies.
func readStratis(v *volume, _ block, c *content) bool {
	for _, sector := range [...]uint64{1, 9} {
		sb := v.at(sector*512, 512)
		if sb.has(4, "!Stra0tis\x86\xff\x02^\x41rh") && crc32C(allOnes, sb[4:])^allOnes == sb.le32(0) {
			c.uuid(hyphenated(sb[64:96], 8, 4, 4, 4, 12))
			c.add("POOL_UUID", hyphenated(sb[32:64], 8, 4, 4, 4, 12))
			c.number("BLOCKDEV_SECTORS", sb.le64(20))
			c.number("BLOCKDEV_INITTIME", sb.le64(120))
			return true
		}
	}
	return false
}

// hyphenated joins groups of characters of the given widths, and ends at the first NUL.
func hyphenated(field block, widths ...uint8) string {
	var out []byte
	for _, width := range widths {
		out, field = append(append(out, '-'), field[:width]...), field[width:]
	}
	joined, _, _ := strings.Cut(string(out[1:]), "\x00")
	return joined
}
