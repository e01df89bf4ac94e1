package blkid

import (
	"github.com/udevbox/udevbox/engine/internal/digest"
	"github.com/udevbox/udevbox/engine/leaf/edition"
)

const (
	extMagic   = "\x53\xef"
	extMagicAt = 0x38
	btrfsMagic = "_BHRfS_M"
)

// readExt tells the members of the ext family apart by the features that they use.
func readExt(_ *volume, sb block, c *content) bool {
	const (
		hasJournal     = 0x04 // compatible
		needsRecovery  = 0x04 // incompatible
		isJournal      = 0x08
		is64Bit        = 0x80
		ext2Incompat   = 0x02 | 0x10
		ext3Incompat   = ext2Incompat | needsRecovery
		ext3ReadOnly   = 0x07
		hasChecksums   = 0x400 // read-only compatible
		forDevelopment = 0x04  // flags
		checksumAt     = 0x3fc
	)
	compat, incompat, readOnly, blockShift := sb.le32(0x5c), sb.le32(0x60), sb.le32(0x64), sb.le32(0x18)
	if readOnly&hasChecksums != 0 && crc32C(allOnes, sb[:checksumAt]) != sb.le32(checksumAt) || blockShift > 21 {
		return false
	}
	switch {
	case incompat&isJournal != 0:
		c.name, c.usage = "jbd", usageOther
	case sb.le32(0x160)&forDevelopment != 0:
		c.name = "ext4dev"
	case incompat&^ext3Incompat != 0 || readOnly&^ext3ReadOnly != 0:
		c.name = "ext4"
	case compat&hasJournal != 0:
		c.name = "ext3"
	case incompat&needsRecovery != 0:
		return false
	}
	c.label(sb.text(0x78, 16))
	c.uuid(sb.uuid(0x68))
	if compat&hasJournal != 0 {
		c.add("EXT_JOURNAL", sb.uuid(0xd0))
	}
	if c.name != "ext2" && incompat&^ext2Incompat == 0 {
		c.add("SEC_TYPE", "ext2")
	}
	c.version(dotted(sb.le32(0x4c), sb.le16(0x3e)))
	blocks := sb.le32(4)
	if incompat&is64Bit != 0 {
		blocks |= sb.le32(0x150) << 32
	}
	c.blockSize(kib << blockShift)
	c.lastBlock(blocks)
	c.size(blocks * kib << blockShift)
	if incompat&isJournal != 0 {
		c.add("LOGUUID", sb.uuid(0x68))
	}
	return true
}

func readBtrfs(v *volume, _ block, c *content) bool {
	var sb block
	if v.zoned {
		sb = zonedBtrfsSuperblock(v)
	} else {
		sb = v.at(64*kib, page)
	}
	if !sb.has(0x40, btrfsMagic) || sb.le32(0x90) == 0 || !hasBtrfsChecksum(sb) {
		return false
	}
	c.label(sb.text(0x12b, 256))
	c.uuid(sb.uuid(0x20))
	c.subUUID(sb.uuid(0x10b))
	c.blockSize(sb.le32(0x90))
	c.lastBlock(sb.le64(0x70) / sb.le32(0x90))
	c.size(sb.le64(0x70))
	return true
}

// hasBtrfsChecksum lets the algorithms pass that it does not know, such as BLAKE2.
func hasBtrfsChecksum(sb block) bool {
	const byCRC32C, byXXHash, bySHA256 = 0, 1, 2
	switch algorithm, covered := sb.le16(0xc4), sb[32:]; {
	case algorithm == byCRC32C:
		return crc32C(allOnes, covered)^allOnes == sb.le32(0)
	case algorithm == byXXHash && !edition.Small:
		return digest.XXH64(covered) == sb.le64(0)
	case algorithm == bySHA256 && !edition.Small:
		return digest.SHA256(covered) == [32]byte(sb)
	}
	return true
}

// isSize reports whether size is 2 to the power of log, and log lies between low and high.
func isSize(size uint64, log, low, high byte) bool {
	return log >= low && log <= high && size == 1<<log
}

func readXFS(v *volume, sb block, c *content) bool {
	const firstWithChecksum, checksumAt = 5, 224
	blockSize, sectorSize, blocks, perGroup, groups := sb.be32(4), sb.be16(102), sb.be64(8), sb.be32(84), sb.be32(88)
	extent := uint32(sb.be32(80) * blockSize)
	if !isSize(blockSize, sb[120], 9, 16) || !isSize(sectorSize, sb[121], 9, 15) || !isSize(sb.be16(104), sb[122], 8, 11) ||
		sb[120]-sb[122] != sb[123] || extent < 4*kib || extent > 1<<30 || sb[127] > 100 ||
		groups == 0 || blocks > groups*perGroup || blocks < (groups-1)*perGroup+64 {
		return false
	}
	if sb.be16(100)&0xf == firstWithChecksum {
		sector := v.at(0, sectorSize)
		if sector == nil || crc32C(allOnes, sector.blanked(checksumAt))^allOnes != sb.le32(checksumAt) {
			return false
		}
	}
	var internalLog uint64
	if sb.be64(48) != 0 {
		internalLog = sb.be32(96)
	}
	c.label(sb.text(108, 12))
	c.uuid(sb.uuid(32))
	c.size((blocks - internalLog) * blockSize)
	c.lastBlock(blocks)
	c.blockSizes(blockSize, sectorSize)
	return true
}

// readXFSLog looks for a record's header in the sectors that have been read anyway.
func readXFSLog(v *volume, _ block, c *content) bool {
	for rest := v.window.slice(v.base, windowSize-page); len(rest) > 0 && !rest.has(0, "XFSB"); rest = rest[512:] {
		if rest.has(0, "\xfe\xed\xba\xbe") && rest.be32(8)-1 < 3 && int32(rest.be32(12)) > 0 && rest.be32(300)-1 < 3 {
			c.add("LOGUUID", rest.uuid(304))
			return true
		}
	}
	return false
}

func readF2FS(v *volume, sb block, c *content) bool {
	major, minor, checksumAt := sb.le16(4), sb.le16(6), sb.le32(32)
	if major == 1 && minor == 0 { // It has another layout.
		return true
	}
	sb = v.at(kib, page)
	if sb == nil || checksumAt > page-4 || checksumAt != 0 && crc32IEEE(sb.le32(0), sb[:checksumAt]) != sb.le32(int(checksumAt)) {
		return false
	}
	c.label(sb.utf16(124, 1024, false))
	c.uuid(sb.uuid(108))
	c.version(dotted(major, minor))
	if shift := sb.le32(16); shift <= 16 {
		c.blockSize(1 << shift)
		c.size(sb.le64(36) << shift)
	}
	return true
}
