package blkid

import (
	"hash/crc32"
	"strconv"
	"strings"
)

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
	c.name, c.version = mdMember, dotted(word[1], word[2])+"."+decimal(word[3])
	if high, low := word[5]<<32|word[13], word[14]<<32|word[15]; high|low != 0 {
		c.uuid = formatUUID(high, low)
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
	c.name, c.version = mdMember, version
	c.uuid, c.subUUID, c.label = sb.uuid(16), sb.uuid(168), sb.text(32, 32)
	return true
}

func readDRBD(v *volume, c *content) bool {
	sb, idAt := v.at(v.size-page, 64), 40
	switch {
	case sb.has(60, "\x83\x74\x02\x6b") || sb.has(60, "\x83\x74\x02\x6c"):
		c.version = "v08"
	case sb.has(60, "\x83\x74\x02\x6d"):
		c.version, idAt = "v09", 48
	default:
		return false
	}
	c.name, c.uuid = "drbd", strconv.FormatUint(sb.be64(idAt), 16)
	return true
}

// readLVM2 looks for a physical volume's label, which is in one of the first four sectors.
func readLVM2(v *volume, _ block, c *content) bool {
	for sector := range uint64(4) {
		label := v.at(sector*512, 512)
		if !label.has(0, "LABELONE") || !label.has(24, "LVM2 001") || label.le64(8) != sector {
			continue
		}
		if uint64(^crc32.Update(^uint32(0xf597a6cf), crc32.IEEETable, label[20:])) != label.le32(16) {
			return false
		}
		id := string(label[32:64])
		c.uuid = strings.Join([]string{id[:6], id[6:10], id[10:14], id[14:18], id[18:22], id[22:26], id[26:]}, "-")
		c.uuid, _, _ = strings.Cut(c.uuid, "\x00")
		c.version = "LVM2 001"
		return true
	}
	return false
}
