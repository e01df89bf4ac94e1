package blkid

import "hash/crc32"

// These are the formats of flash chips and read-only images.

func readUBI(_ *volume, sb block, c *content) bool {
	c.uuid, c.version = decimal(sb.be32(24)), decimal(uint64(sb[4]))
	return true
}

func readUBIFS(_ *volume, sb block, c *content) bool {
	c.uuid, c.version = sb.uuid(108), "w"+decimal(sb.le32(80))+"r"+decimal(sb.le32(124))
	return true
}

// isJFFS2 checks the header of the first node, in either byte order.
func isJFFS2(node block) bool {
	big := node.has(0, "\x19\x85")
	return (big || node.has(0, "\x85\x19")) && uint64(^crc32.Update(^uint32(0), crc32.IEEETable, node[:8])) == node.number(8, 4, big)
}

func readSquashFS(_ *volume, sb block, c *content) bool {
	big := sb[0] == 's'
	major := sb.number(28, 2, big)
	if major < 4 {
		c.name = "squashfs3"
	}
	c.version = dotted(major, sb.number(30, 2, big))
	return major < 4 || !big
}

func readEROFS(_ *volume, sb block, c *content) bool {
	c.uuid, c.label = sb.uuid(48), sb.text(64, 16)
	return true
}

func readCramFS(_ *volume, sb block, c *content) bool {
	c.label = sb.text(48, 16)
	return true
}

func readRomFS(_ *volume, sb block, c *content) bool {
	c.label = sb.text(16, 16)
	return true
}
