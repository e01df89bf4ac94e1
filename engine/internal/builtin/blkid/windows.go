package blkid

const (
	ntfsMagic      = "NTFS    "
	bitLockerMagic = "-FVE-FS-"
)

func readNTFS(v *volume, boot block, c *content) bool {
	const volumeRecord, volumeName, endOfAttributes, maxRecord = 3, 0x60, 0xffffffff, 64 * kib
	sector, perCluster := boot.le16(11), uint64(boot[13])
	if perCluster >= 240 && perCluster <= 249 { // a negative power of two
		perCluster = 1 << (256 - perCluster)
	} else if !isPowerOfTwo(perCluster) {
		return false
	}
	cluster := sector * perCluster
	// The fields that only FAT uses must be zero.
	if sector < 256 || sector > 4096 || cluster > 2*mib || !boot.isZero(14, 7) || boot.le16(22)|boot.le32(32) != 0 {
		return false
	}
	var recordSize uint64
	if n := int8(boot[64]); n <= -9 && n >= -31 {
		recordSize = 1 << -n
	} else if n > 0 && isPowerOfTwo(uint64(n)) {
		recordSize = uint64(n) * cluster
	}
	clusters := boot.le64(40) / perCluster
	if recordSize == 0 || recordSize > maxRecord || boot.le64(48) > clusters || boot.le64(56) > clusters {
		return false
	}
	mft := boot.le64(48) * cluster
	if !v.has(mft, "FILE") {
		return false
	}
	record := v.at(mft+volumeRecord*recordSize, recordSize)
	if !record.has(0, "FILE") {
		return false
	}
	if serial := boot.le64(72); serial != 0 {
		c.uuid = hex(serial, 16, upperDigits)
	}
	for at := record.le16(20); at+24 <= recordSize && at <= record.le32(28); {
		attribute := record[at:]
		if attribute.le32(4) == 0 || attribute.le32(0) == endOfAttributes {
			break
		}
		if attribute.le32(0) == volumeName {
			if start, size := at+attribute.le16(20), attribute.le32(16); start+size <= recordSize {
				c.label = withoutFixups(record).utf16(int(start), int(size), false)
			}
			break
		}
		at += attribute.le32(4)
	}
	return true
}

// withoutFixups returns a copy of an NTFS record in which the last two bytes of each sector,
// which hold a write counter on the disk, are back in place. A long label crosses them.
func withoutFixups(record block) block {
	whole := append(block(nil), record...)
	saved, count := int(record.le16(4)), int(record.le16(6))
	for i := 1; i < count && i*512 <= len(record) && saved+2*i+2 <= len(record); i++ {
		copy(whole[i*512-2:i*512], record[saved+2*i:])
	}
	return whole
}

// bitLockerMetadata returns the header of the volume's metadata, or nil. Vista's volumes give an empty one.
func bitLockerMetadata(v *volume, boot block) block {
	var pointerAt int
	switch {
	case boot.has(0, "\xeb\x52\x90"+bitLockerMagic):
		return block{}
	case boot.has(0, "\xeb\x58\x90"+bitLockerMagic):
		pointerAt = 176
	case boot.has(0, "\xeb\x58\x90MSWIN4.1"): // BitLocker To Go poses as FAT32
		pointerAt = 440
	default:
		return nil
	}
	if header := v.at(boot.le64(pointerAt), 12); header.has(0, bitLockerMagic) {
		return header
	}
	return nil
}

func readBitLocker(v *volume, boot block, c *content) bool {
	header := bitLockerMetadata(v, boot)
	if len(header) > 0 {
		c.version = decimal(header.le16(10))
	}
	return header != nil
}
