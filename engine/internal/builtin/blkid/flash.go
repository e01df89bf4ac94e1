package blkid

// These are the formats of flash chips and read-only images.

const erofsMagic = "\xe2\xe1\xf5\xe0"

func readUBI(_ *volume, sb block, c *content) bool {
	c.version(decimal(uint64(sb[4])))
	if sequence := sb.be32(24); sequence != 0 { // Zero means that the image has none.
		c.uuid(decimal(sequence))
	}
	return crc32IEEE(allOnes, sb[:60]) == sb.be32(60)
}

func readUBIFS(v *volume, sb block, c *content) bool {
	c.uuid(sb.uuid(108))
	c.version("w" + decimal(sb.le32(80)) + "r" + decimal(sb.le32(124)))
	c.size(sb.le32(36) * sb.le32(40))
	sb = v.at(0, page)
	return sb != nil && crc32IEEE(allOnes, sb[8:]) == sb.le32(4)
}

// readJFFS2 checks the header of the first node, in either byte order.
func readJFFS2(v *volume, _ block, _ *content) bool {
	node := v.at(0, 12)
	big := node.has(0, "\x19\x85")
	return (big || node.has(0, "\x85\x19")) && crc32IEEE(0, node[:8]) == node.number(8, 4, big)
}

func readSquashFS(_ *volume, sb block, c *content) bool {
	big := sb[0] == 's'
	major := sb.number(28, 2, big)
	c.version(dotted(major, sb.number(30, 2, big)))
	if major < 4 {
		c.name = "squashfs3"
		c.blockSize(kib)
		c.byteOrder(big)
		return true
	}
	c.blockSize(sb.le32(12))
	c.size(sb.le64(40))
	return !big
}

func readEROFS(v *volume, sb block, c *content) bool {
	const hasChecksum, checksumAt = 1, 4
	shift := sb[12]
	if shift < 9 || shift > 16 {
		return false
	}
	c.label(sb.text(64, 16))
	c.uuid(sb.uuid(48))
	c.blockSize(1 << shift)
	c.size(sb.le32(36) << shift)
	if sb.le32(8)&hasChecksum == 0 {
		return true
	}
	covered := uint64(1) << shift // the rest of the block that the superblock starts in
	if covered > kib {
		covered -= kib
	}
	sb = v.at(kib, covered)
	return sb != nil && crc32C(allOnes, sb.blanked(checksumAt)) == sb.le32(checksumAt)
}

// readCramFS verifies the checksum of small images only, since it covers all of the image.
func readCramFS(v *volume, sb block, c *content) bool {
	const hasChecksum, checksumAt, headerSize = 1, 32, 64
	big := sb[0] == 0x28
	size, flags := sb.number(4, 4, big), sb.number(8, 4, big)
	c.label(sb.text(48, 16))
	c.size(size)
	c.version(decimal(1 + flags&hasChecksum))
	c.byteOrder(big)
	if flags&hasChecksum == 0 || size > 64*kib {
		return true
	}
	image := v.at(0, size)
	return len(image) >= headerSize && crc32IEEE(allOnes, image.blanked(checksumAt))^allOnes == sb.number(checksumAt, 4, big)
}

func readRomFS(_ *volume, sb block, c *content) bool {
	size := sb.be32(8)
	c.label(sb.text(16, 16))
	c.number("FSBLOCKSIZE", kib)
	c.size(size)
	c.number("BLOCK_SIZE", kib)
	return uint32(sb[:min(size, 512)].sum(4, true)) == 0
}
