package blkid

import "strconv"

const (
	mdMagic        = "\xfc\x4e\x2b\xa9"
	mdMagicSwapped = "\xa9\x2b\x4e\xfc"
	// mdReserved is the room that an 0.90 superblock takes at the end of a member.
	mdReserved = 64 * kib
	mdMember   = "linux_raid_member"
	lvmMember  = "LVM2_member"
)

// identifyByEnd looks for the RAID formats that keep their metadata at the end of a member.
// Their members start with the array's own data, so the start alone would mislead.
func (c *content) identifyByEnd(v *volume) bool {
	if v.size <= mdReserved || v.character {
		return false
	}
	old := v.size&^(mdReserved-1) - mdReserved
	if v.size-old <= windowSize {
		v.preloadEnd(v.size - old)
	} else {
		v.preloadEnd(12 * kib)
	}
	switch {
	case readMD090(v, old, c) || readMD1(v, v.size&^(page-1)-2*page, "1.0", c):
	case v.whole && readFirmwareRAID(v, c) || readDRBD(v, c):
		// A disk that md took over can still carry its former owner's mark.
		if own := new(content); readMDAtStart(v, nil, own) {
			*c = *own
		}
	default:
		return false
	}
	c.usage = usageRAID
	return true
}

func readMD090(v *volume, at uint64, c *content) bool {
	sb := v.at(at, 64)
	// It is written in the byte order of the machine that made it.
	big := sb.has(0, mdMagicSwapped)
	if !big && !sb.has(0, mdMagic) {
		return false
	}
	var word [16]uint64
	for i := range word {
		word[i] = sb.number(4*i, 4, big)
	}
	used := word[8] * kib
	if used > at || v.isInPartition(at-used, used+mdReserved) {
		return false
	}
	if word[2] < 90 { // the UUID had 32 bits then
		clear(word[13:])
	}
	c.name = mdMember
	c.version(dotted(word[1], word[2]) + "." + decimal(word[3]))
	if high, low := word[5]<<32|word[13], word[14]<<32|word[15]; high|low != 0 {
		c.uuid(formatUUID(high, low))
	}
	return true
}

func readMDAtStart(v *volume, _ block, c *content) bool {
	return readMD1(v, 0, "1.1", c) || readMD1(v, 4*kib, "1.2", c)
}

func readMD1(v *volume, at uint64, version string, c *content) bool {
	sb := v.at(at, 256)
	// The superblock records its own place, which tells a disk from its last partition.
	if !sb.has(0, mdMagic) || sb.le32(4) != 1 || sb.le64(144) != at/512 {
		return false
	}
	// A role of two bytes follows for each member. The checksum is a sum whose carry is added back.
	const checksumAt, maxMembers = 216, (page - 256) / 2
	if sb = v.at(at, 256+2*min(sb.le32(220), maxMembers)); sb == nil {
		return false
	}
	if total := sb.sum(4, false) - sb.le32(checksumAt); (total+total>>32)&allOnes != sb.le32(checksumAt) {
		return false
	}
	c.name = mdMember
	c.uuid(sb.uuid(16))
	c.subUUID(sb.uuid(168))
	c.label(sb.text(32, 32))
	c.version(version)
	return true
}

// readDRBD checks the size of a bitmap's unit and the padding, since the metadata has no checksum.
func readDRBD(v *volume, c *content) bool {
	sb := v.at(v.size-page, page)
	version, idAt, used := "v08", 40, 100
	switch {
	case sb.has(60, "\x83\x74\x02\x6b") || sb.has(60, "\x83\x74\x02\x6c"):
	case sb.has(60, "\x83\x74\x02\x6d"):
		version, idAt, used = "v09", 48, 1392
	default:
		return false
	}
	if sb.be32(80) != 4*kib || !sb.isZero(used, page-used) {
		return false
	}
	c.name = "drbd"
	if id := sb.be64(idAt); id != 0 {
		c.uuid(strconv.FormatUint(id, 16))
	}
	c.version(version)
	return true
}

// readLVM2 looks for a physical volume's label, which is in one of the first four sectors.
func readLVM2(v *volume, _ block, c *content) bool {
	for sector := range uint64(4) {
		label := v.at(sector*512, 512)
		if !label.has(0, "LABELONE") || !label.has(24, "LVM2 001") || label.le64(8) != sector {
			continue
		}
		if crc32IEEE(0xf597a6cf, label[20:]) != label.le32(16) {
			return false
		}
		c.uuid(hyphenated(label[32:64], 6, 4, 4, 4, 4, 4, 6))
		c.version("LVM2 001")
		return true
	}
	return false
}
