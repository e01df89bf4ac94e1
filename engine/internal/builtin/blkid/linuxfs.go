package blkid

// readExt tells the members of the ext family apart by the features that they use.
func readExt(_ *volume, sb block, c *content) bool {
	const (
		hasJournal     = 0x04 // compatible
		needsRecovery  = 0x04 // incompatible
		isJournal      = 0x08
		ext3Incompat   = 0x02 | needsRecovery | 0x10
		ext3ReadOnly   = 0x07
		forDevelopment = 0x04 // flags
	)
	compat, incompat, readOnly := sb.le32(0x5c), sb.le32(0x60), sb.le32(0x64)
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
	c.uuid, c.label, c.version = sb.uuid(0x68), sb.text(0x78, 16), dotted(sb.le32(0x4c), sb.le16(0x3e))
	return true
}

const btrfsMagic = "_BHRfS_M"

func readBtrfs(v *volume, _ block, c *content) bool {
	sb := v.at(64*kib, kib)
	if v.zoned {
		sb = zonedBtrfsSuperblock(v)
	}
	if !sb.has(0x40, btrfsMagic) {
		return false
	}
	c.uuid, c.subUUID, c.label = sb.uuid(0x20), sb.uuid(0x10b), sb.text(0x12b, 256)
	return true
}

// isSize reports whether size is 2 to the power of log, and log lies between low and high.
func isSize(size uint64, log, low, high byte) bool {
	return log >= low && log <= high && size == 1<<log
}

func readXFS(_ *volume, sb block, c *content) bool {
	blockSize, blocks, perGroup, groups := sb.be32(4), sb.be64(8), sb.be32(84), sb.be32(88)
	extent := uint32(sb.be32(80) * blockSize)
	if !isSize(blockSize, sb[120], 9, 16) || !isSize(sb.be16(102), sb[121], 9, 15) || !isSize(sb.be16(104), sb[122], 8, 11) ||
		sb[120]-sb[122] != sb[123] || extent < 4*kib || extent > 1<<30 || sb[127] > 100 ||
		groups == 0 || blocks > groups*perGroup || blocks < (groups-1)*perGroup+64 {
		return false
	}
	c.uuid, c.label = sb.uuid(32), sb.text(108, 12)
	return true
}

// readXFSLog looks for a record's header in the sectors that have been read anyway.
func readXFSLog(v *volume, _ block, _ *content) bool {
	for rest := v.window.slice(v.base, windowSize-page); len(rest) > 0 && !rest.has(0, "XFSB"); rest = rest[512:] {
		if rest.has(0, "\xfe\xed\xba\xbe") && rest.be32(8)-1 < 3 && int32(rest.be32(12)) > 0 && rest.be32(300)-1 < 3 {
			return true
		}
	}
	return false
}

func readF2FS(v *volume, sb block, c *content) bool {
	if major, minor := sb.le16(4), sb.le16(6); major != 1 || minor != 0 { // 1.0 has another layout
		c.uuid, c.version = sb.uuid(108), dotted(major, minor)
		if name := v.at(kib+124, 512); name != nil {
			c.label = name.utf16(0, len(name), false)
		}
	}
	return true
}

func readReiserFS(v *volume, _ block, c *content) bool {
	if !withRareFormats {
		return false
	}
	for _, at := range [...]uint64{8 * kib, 64 * kib} {
		sb := v.at(at, 116)
		switch {
		case sb.has(52, "ReIsErFs"):
			c.version = "3.5"
		case at == 64*kib && sb.has(52, "ReIsEr2Fs"):
			c.version = "3.6"
		case at == 64*kib && sb.has(52, "ReIsEr3Fs"):
			c.version = "JR"
		default:
			continue
		}
		if c.version != "3.5" {
			c.uuid, c.label = sb.uuid(84), sb.text(100, 16)
		}
		// A superblock that lies in the journal is only a copy.
		sectors := sb.le16(44) / 512
		return sectors != 0 && sb.le32(12)*sectors >= at/512
	}
	return false
}

func readJFS(_ *volume, sb block, c *content) bool {
	if !withRareFormats {
		return false
	}
	c.uuid, c.label = sb.uuid(136), sb.text(152, 16)
	return sb.le32(16) == 1<<sb.le16(20) && sb.le32(24) == 1<<sb.le16(28) && sb.le16(20)-sb.le16(28) == sb.le16(22)
}

func isNILFS(sb block) bool {
	const checksumAt = 16
	if !sb.has(6, "44") || sb.le16(8) < checksumAt+4 || sb.le16(8) > kib {
		return false
	}
	return uint64(^checksumWithout(^uint32(sb.le32(12)), sb[:sb.le16(8)], checksumAt)) == sb.le32(checksumAt)
}

// readNILFS takes the newer of the two superblocks, which are written in turn.
func readNILFS(v *volume, sb block, c *content) bool {
	if !withRareFormats {
		return false
	}
	const checkpointAt = 56
	second := v.at(v.size&^511-page, kib)
	if isNILFS(second) && (!v.whole || second.le64(32) == v.size) &&
		(!isNILFS(sb) || second.le64(checkpointAt) > sb.le64(checkpointAt)) {
		sb = second
	}
	c.uuid, c.label, c.version = sb.uuid(152), sb.text(168, 80), decimal(sb.le32(0))
	return isNILFS(sb)
}

// readMinix checks much, since the magic number has only two bytes.
func readMinix(v *volume, _ block, c *content) bool {
	if !withRareFormats {
		return false
	}
	sb := v.at(kib, kib)
	if sb == nil {
		return false
	}
	var version uint64
	var big bool
	for _, big = range [...]bool{false, true} {
		switch magic := sb.number(16, 2, big); {
		case magic == 0x137f || magic == 0x138f:
			version = 1
		case magic == 0x2468 || magic == 0x2478:
			version = 2
		case sb.number(24, 2, big) == 0x4d5a:
			version = 3
		}
		if version != 0 || sb[16]|sb[24] == 0 {
			break
		}
	}
	if version == 0 || sb.has(0x38, "\x53\xef") { // ext's count of free inodes can look like the magic
		return false
	}
	inodes, zones, blockSize, mapsAt := sb.number(0, 2, big), sb.number(20, 4, big), uint64(kib), 4
	switch version {
	case 1:
		zones = sb.number(2, 2, big)
	case 3:
		inodes, blockSize, mapsAt = sb.number(0, 4, big), sb.number(28, 2, big), 6
	}
	inodeMap, zoneMap := sb.number(mapsAt, 2, big)*blockSize*8, sb.number(mapsAt+2, 2, big)*blockSize*8
	firstZone, zoneShift := sb.number(mapsAt+4, 2, big), sb.number(mapsAt+6, 2, big)
	c.version = decimal(version)
	return (version == 3 || sb.number(18, 2, big) <= 3) && zoneShift == 0 &&
		inodes != 0 && inodeMap > inodes && firstZone <= zones && zoneMap > zones-firstZone
}

func readGFS2(_ *volume, sb block, c *content) bool {
	if !withRareFormats {
		return false
	}
	c.uuid, c.label, c.version = sb.uuid(256), sb.text(160, 64), "1"
	return sb.be32(24)/100 == 18 && sb.be32(28)/100 == 19
}

// readOCFS2 looks in the third block, whatever size blocks have.
func readOCFS2(v *volume, _ block, c *content) bool {
	if !withRareFormats {
		return false
	}
	for at := uint64(kib); at <= 8*kib; at *= 2 {
		if sb := v.at(at, 512); sb.has(0, "OCFSV2") {
			c.uuid, c.label, c.version = sb.uuid(0x150), sb.text(0x110, 64), dotted(sb.le16(0xc0), sb.le16(0xc2))
			return true
		}
	}
	return false
}
