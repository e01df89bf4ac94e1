package blkid

// These are file systems that the small build leaves out.

func readReiserFS(v *volume, _ block, c *content) bool {
	for _, at := range [...]uint64{8 * kib, 64 * kib} {
		sb, version := v.at(at, 116), "3.5"
		switch {
		case sb.has(52, "ReIsErFs"):
		case at == 64*kib && sb.has(52, "ReIsEr2Fs"):
			version = "3.6"
		case at == 64*kib && sb.has(52, "ReIsEr3Fs"):
			version = "JR"
		default:
			continue
		}
		if version != "3.5" {
			c.label(sb.text(100, 16))
			c.uuid(sb.uuid(84))
		}
		c.version(version)
		c.blockSize(sb.le16(44))
		// A superblock that lies in the journal is only a copy.
		sectors := sb.le16(44) / 512
		return sectors != 0 && sb.le32(12)*sectors >= at/512
	}
	return false
}

func readJFS(_ *volume, sb block, c *content) bool {
	c.label(sb.text(152, 16))
	c.uuid(sb.uuid(136))
	c.blockSize(sb.le32(16))
	return sb.le32(16) == 1<<sb.le16(20) && sb.le32(24) == 1<<sb.le16(28) && sb.le16(20)-sb.le16(28) == sb.le16(22)
}

func isNILFS(sb block) bool {
	const checksumAt = 16
	if !sb.has(6, "44") || sb.le16(8) < checksumAt+4 || sb.le16(8) > kib {
		return false
	}
	return crc32IEEE(sb.le32(12), sb[:sb.le16(8)].blanked(checksumAt)) == sb.le32(checksumAt)
}

// readNILFS takes the newer of the two superblocks, which are written in turn.
func readNILFS(v *volume, sb block, c *content) bool {
	const checkpointAt = 56
	second := v.at(v.size&^511-page, kib)
	if isNILFS(second) && (!v.whole || second.le64(32) == v.size) &&
		(!isNILFS(sb) || second.le64(checkpointAt) > sb.le64(checkpointAt)) {
		sb = second
	}
	c.label(sb.text(168, 80))
	c.uuid(sb.uuid(152))
	c.version(decimal(sb.le32(0)))
	if shift := sb.le32(20); shift <= 6 {
		c.blockSize(kib << shift)
	}
	return isNILFS(sb)
}

// minixVersion returns 0 for a superblock with none of the magic numbers.
func minixVersion(sb block) (version uint64, bigEndian bool) {
	for _, big := range [...]bool{false, true} {
		switch magic := sb.number(16, 2, big); {
		case magic == 0x137f || magic == 0x138f:
			return 1, big
		case magic == 0x2468 || magic == 0x2478:
			return 2, big
		case sb.number(24, 2, big) == 0x4d5a:
			return 3, big
		}
	}
	return 0, false
}

// readMinix checks much, since the magic number has only two bytes.
func readMinix(v *volume, _ block, c *content) bool {
	sb := v.at(kib, kib)
	if sb == nil || sb[16]|sb[24] == 0 {
		return false
	}
	version, big := minixVersion(sb)
	// These have their superblock in the same place, with a count of inodes, a date or a checksum where Minix has its magic.
	if version == 0 || sb.has(extMagicAt, extMagic) || sb.has(0, erofsMagic) || sb.has(0, "H+\x00\x04") || sb.has(0, "HX\x00\x05") || isNILFS(sb) {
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
	c.version(decimal(version))
	c.blockSize(blockSize)
	c.byteOrder(big)
	return (version == 3 || sb.number(18, 2, big) <= 3) && zoneShift == 0 &&
		inodes != 0 && inodeMap > inodes && firstZone <= zones && zoneMap > zones-firstZone
}

func readGFS2(_ *volume, sb block, c *content) bool {
	c.label(sb.text(160, 64))
	c.uuid(sb.uuid(256))
	c.version("1")
	c.blockSize(sb.be32(36))
	return sb.be32(24)/100 == 18 && sb.be32(28)/100 == 19
}

// readOCFS2 looks in the third block, whatever size blocks have.
func readOCFS2(v *volume, _ block, c *content) bool {
	for at := uint64(kib); at <= 8*kib; at *= 2 {
		if sb := v.at(at, 512); sb.has(0, "OCFSV2") {
			c.label(sb.text(0x110, 64))
			c.uuid(sb.uuid(0x150))
			c.version(dotted(sb.le16(0xc0), sb.le16(0xc2)))
			if shift := sb.le32(0xf8); shift < 32 {
				c.blockSize(1 << shift)
			}
			return true
		}
	}
	return false
}

func readZoneFS(v *volume, sb block, c *content) bool {
	const checksumAt = 4
	c.label(sb.text(8, 32))
	c.uuid(sb.uuid(40))
	c.blockSize(page)
	sb = v.at(0, page)
	return sb != nil && crc32IEEE(allOnes, sb.blanked(checksumAt)) == sb.le32(checksumAt)
}

// readUFS tries the places of the superblock on floppies, in UFS1 and in UFS2.
func readUFS(v *volume, _ block, c *content) bool {
	return readUFSAt(v, 0, c) || readUFSAt(v, 8*kib, c) || readUFSAt(v, 64*kib, c)
}

// readFarUFS tries the place that leaves room for a large boot loader.
func readFarUFS(v *volume, _ block, c *content) bool { return readUFSAt(v, 256*kib, c) }

func readUFSAt(v *volume, at uint64, c *content) bool {
	const magicAt = 1372
	sb := v.at(at, magicAt+4)
	if sb == nil || sb.le32(magicAt) == 0 {
		return false
	}
	for _, big := range [...]bool{false, true} {
		// The magic number alone could be part of another file system's data.
		blockSize, fragmentSize := sb.number(48, 4, big), sb.number(52, 4, big)
		if !isPowerOfTwo(blockSize) || !isPowerOfTwo(fragmentSize) || fragmentSize < 512 || fragmentSize > blockSize {
			continue
		}
		switch sb.number(magicAt, 4, big) {
		case 0x19540119:
			c.version("2")
			c.label(sb.text(680, 32))
		case 0x00011954, 0x00195612, 0x00095014, 0x00612195, 0x05231994: // The last four are HP-UX's.
			c.version("1")
		default:
			continue
		}
		if id := sb.number(144, 4, big)<<32 | sb.number(148, 4, big); id != 0 {
			c.uuid(hex(id, 16, lowerDigits))
		}
		c.blockSize(fragmentSize)
		c.byteOrder(big)
		return true
	}
	return false
}

// readVMFSVolume reads a member of one of VMware's volumes, which is what a partition of an ESXi host holds.
func readVMFSVolume(_ *volume, sb block, c *content) bool {
	c.subUUID(vmfsUUID(sb[130:]))
	c.version(decimal(sb.le32(4)))
	c.uuid(sb.text(512+20, 35))
	return true
}

func readVMFS(_ *volume, sb block, c *content) bool {
	if !sb.isZero(9, 16) {
		c.uuid(vmfsUUID(sb[9:]))
	}
	c.label(sb.text(29, 128))
	c.version(decimal(uint64(sb[8])))
	return true
}

// vmfsUUID formats a time, a counter, a random number and the host's MAC address.
func vmfsUUID(id block) string {
	return hex(id.le32(0), 8, lowerDigits) + "-" + hex(id.le32(4), 8, lowerDigits) + "-" +
		hex(id.le16(8), 4, lowerDigits) + "-" + hex(id.be64(8), 12, lowerDigits)
}
