package blkid

const (
	ntfsMagic      = "NTFS    "
	bitLockerMagic = "-FVE-FS-"
	// bitLockerEntriesAt is past the header of the block, and that of the metadata in it.
	bitLockerEntriesAt = 64 + 48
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
	if sector < 256 || sector > 4096 || !isPowerOfTwo(sector) || cluster > 2*mib || !boot.isZero(14, 7) || boot.le16(22)|boot.le32(32) != 0 {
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
	for at := record.le16(20); at+24 <= recordSize && at <= record.le32(28); {
		attribute := record[at:]
		if attribute.le32(4) == 0 || attribute.le32(0) == endOfAttributes {
			break
		}
		if attribute.le32(0) == volumeName {
			if start, size := at+attribute.le16(20), attribute.le32(16); start+size <= recordSize {
				c.label(withoutFixups(record).utf16(int(start), int(size), false))
			}
			break
		}
		at += attribute.le32(4)
	}
	c.blockSizes(cluster, sector)
	c.size(boot.le64(40) * sector)
	if serial := boot.le64(72); serial != 0 {
		c.uuid(hex(serial, 16, upperDigits))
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

// bitLockerMetadata returns the volume's metadata, or nil. That of Vista's volumes is not read, and is empty.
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
	at := boot.le64(pointerAt)
	header := v.at(at, bitLockerEntriesAt)
	if at == 0 || !header.has(0, bitLockerMagic) {
		return nil
	}
	return v.at(at, min(max(64+header.le32(64), bitLockerEntriesAt), 64*kib))
}

// readBitLocker takes the volume's description as its label. Windows makes it from the computer's name, the drive and the date.
func readBitLocker(v *volume, boot block, c *content) bool {
	const entryHeader, description, asString = 8, 7, 2
	metadata := bitLockerMetadata(v, boot)
	if len(metadata) == 0 {
		return metadata != nil
	}
	c.version(decimal(metadata.le16(10)))
	for entries := metadata[bitLockerEntriesAt:]; len(entries) > entryHeader; {
		size := int(entries.le16(0))
		if size < entryHeader || size > len(entries) {
			break
		}
		if entries.le16(2) == description && entries.le16(4) == asString {
			c.label(entries.utf16(entryHeader, size-entryHeader, false))
		}
		entries = entries[size:]
	}
	if !metadata.isZero(80, 16) {
		c.uuid(metadata.guid(80))
	}
	return true
}
