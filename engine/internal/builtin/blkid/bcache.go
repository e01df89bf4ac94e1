package blkid

import (
	"github.com/udevbox/udevbox/engine/internal/digest"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

const (
	bcacheMagic   = "\xc6\x85\x73\xf6\x4e\x1a\x45\xca\x82\x65\xf5\x7f\x48\xba\x6d\x81"
	bcachefsMagic = "\xc6\x85\x73\xf6\x66\xce\x90\xa9\xd9\x6a\x60\xcf\x80\x3d\xf7\xef"

	// bcachefsHeader is the fixed part of a superblock. Fields of any size follow it.
	bcachefsHeader = 752
	// maxBcachefsSuperblock is the room that bcachefs leaves for one.
	maxBcachefsSuperblock = mib
)

func readBcache(v *volume, sb block, c *content) bool {
	const at, journalAt, maxBuckets = 4 * kib, 208, 256
	buckets := sb.le16(206)
	if sb.le64(8) != at/512 || buckets > maxBuckets {
		return false
	}
	c.version(decimal(sb.le64(16)))
	c.uuid(sb.uuid(40))
	c.label(sb.text(72, 32))
	c.number("BLOCK_SIZE", sb.le16(192)*512)
	sb = v.at(at, journalAt+8*buckets)
	return sb != nil && crc64WE(sb[8:]) == sb.le64(0)
}

// readBcachefs also takes bcache's magic number, which the first versions shared.
func readBcachefs(v *volume, _ block, c *content) bool {
	return (v.has(4*kib+24, bcachefsMagic) || v.has(4*kib+24, bcacheMagic)) && readBcachefsAt(v, 4*kib, c)
}

// readBcachefsCopy tries the usual places of the spare superblocks.
func readBcachefsCopy(v *volume, _ block, c *content) bool {
	for _, at := range [...]uint64{2 * mib, v.size - mib} {
		if v.has(at+24, bcachefsMagic) && readBcachefsAt(v, at, c) {
			return true
		}
	}
	return false
}

func readBcachefsAt(v *volume, at uint64, c *content) bool {
	sb := v.at(at, bcachefsHeader)
	if sb == nil {
		return false
	}
	index, members, size := int(sb[122]), int(sb[123]), bcachefsHeader+8*sb.le32(124)
	if sb.le64(104) != at/512 || index >= members || size > maxBcachefsSuperblock {
		return false
	}
	if sb = v.at(at, size); sb == nil || !hasBcachefsChecksum(sb) {
		return false
	}
	c.uuid(sb.uuid(56))
	c.label(sb.text(72, 32))
	c.version(dotted(sb.le16(16)>>10, sb.le16(16)&0x3ff))
	c.number("BLOCK_SIZE", sb.le16(120)*512)
	c.number("FSBLOCKSIZE", sb.le16(120)*512)
	readBcachefsFields(sb[bcachefsHeader:], index, members, c)
	return true
}

// hasBcachefsChecksum lets the algorithms pass that it does not know.
func hasBcachefsChecksum(sb block) bool {
	const byCRC32C, byCRC64, byXXHash = 1, 2, 7
	switch covered := sb[16:]; sb[144] >> 2 {
	case byCRC32C:
		return crc32C(allOnes, covered)^allOnes == sb.le32(0)
	case byCRC64:
		return crc64WE(covered) == sb.le64(0)
	case byXXHash:
		return digest.XXH64(covered) == sb.le64(0)
	}
	return true
}

// readBcachefsFields finds the list of members, of which this device has the given index.
func readBcachefsFields(fields block, index, members int, c *content) {
	const oldMemberList, groupList, memberList, oldMemberSize = 1, 5, 11, 56
	var list, groups block
	for len(fields) >= 16 {
		size := 8 * fields.le32(0)
		if size < 8 || size > uint64(len(fields)) {
			break
		}
		switch kind := fields.le32(4); {
		case kind == oldMemberList && size == uint64(8+members*oldMemberSize):
			list = fields[8:size]
		case kind == memberList && size == 16+uint64(members)*fields.le16(8):
			list = fields[16:size]
		case kind == groupList:
			groups = fields[8:size]
		}
		fields = fields[size:]
	}
	memberSize := len(list) / members
	if memberSize < oldMemberSize {
		return
	}
	var sectors uint64
	for at := 0; at < len(list); at += memberSize {
		sectors += list.le64(at+16) * list.le16(at+26)
	}
	own := list[index*memberSize:]
	c.subUUID(own.uuid(0))
	c.size(sectors * 512)
	c.add("LABEL_SUB", bcachefsGroupPath(groups, own.le64(40)>>20&0xff))
}

// bcachefsGroupPath returns a device's own label, such as "ssd.first". Groups are numbered from 1.
func bcachefsGroupPath(groups block, number uint64) (path string) {
	const groupSize, deleted, maxDepth = 48, 1, 32
	for range maxDepth {
		if number == 0 || number*groupSize > uint64(len(groups)) {
			break
		}
		group := groups[(number-1)*groupSize:]
		if group.le64(32)&deleted != 0 {
			break
		}
		path = group.text(0, 32) + path
		if number = group.le64(32) >> 6 & (1<<18 - 1); number == 0 {
			return text.TrimLeft(path)
		}
		path = "." + path
	}
	return ""
}
