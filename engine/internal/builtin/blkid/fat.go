package blkid

import (
	"math/bits"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

const (
	maxFAT12Clusters = 0xff4
	maxFAT16Clusters = 0xfff4
	maxFAT32Clusters = 0xffffff6
	dirEntrySize     = 32
	exfatMagic       = "EXFAT   "
	// maxRootClusters and maxRootBytes bound the search for a label in a root directory.
	maxRootClusters = 99
	maxRootBytes    = 8 * mib
)

// fatLayout is what a boot sector says, in bytes.
type fatLayout struct {
	sector, cluster     uint64
	fatAt, fatSize      uint64
	rootAt, rootEntries uint64
	clusters, size      uint64
	is32                bool
}

func hasFATName(boot block) bool {
	return boot.has(0x52, "MSWIN") || boot.has(0x52, "FAT32   ") || boot.has(0x36, "MSDOS") ||
		boot.has(0x36, "FAT16   ") || boot.has(0x36, "FAT12   ") || boot.has(0x36, "FAT     ")
}

// parse reports whether boot can be a FAT boot sector. The format has no magic number, so all of it must make sense.
func (l *fatLayout) parse(boot block) bool {
	if boot == nil {
		return false
	}
	// OS/2 starts its other file systems with a boot sector like FAT's.
	if !hasFATName(boot) && (!boot.has(510, bootSignature) || boot.has(0x36, "JFS     ") || boot.has(0x36, "HPFS    ")) {
		return false
	}
	l.sector, l.rootEntries = boot.le16(0x0b), boot.le16(0x11)
	perCluster, reserved, copies, media := uint64(boot[0x0d]), boot.le16(0x0e), uint64(boot[0x10]), boot[0x15]
	if copies == 0 || reserved == 0 || media < 0xf8 && media != 0xf0 ||
		!isPowerOfTwo(perCluster) || !isPowerOfTwo(l.sector) || l.sector < 512 || l.sector > 4096 {
		return false
	}
	total, perFAT := boot.le16(0x13), boot.le16(0x16)
	if total == 0 {
		total = boot.le32(0x20)
	}
	limit := uint64(maxFAT16Clusters)
	if perFAT == 0 && boot.le32(0x24) != 0 {
		l.is32, perFAT, limit = true, boot.le32(0x24), maxFAT32Clusters
	}
	l.cluster, l.fatAt, l.fatSize = perCluster*l.sector, reserved*l.sector, perFAT*l.sector
	l.rootAt = l.fatAt + copies*l.fatSize
	overhead := (l.rootAt + roundUp(l.rootEntries*dirEntrySize, l.sector)) / l.sector
	l.clusters, l.size = uint64(uint32(total-overhead))/perCluster, total*l.sector
	return l.clusters <= limit
}

func isFATBootSector(v *volume, boot block) bool {
	var l fatLayout
	return l.parse(boot) && bitLockerMetadata(v, boot) == nil
}

func readFAT(v *volume, _ block, c *content) bool {
	boot := v.at(0, 512)
	var l fatLayout
	if !l.parse(boot) {
		return false
	}
	switch {
	case l.is32:
		if sector := boot.le16(0x30); sector != 0 && !isFSInfo(v.at(sector*l.sector, 512)) {
			return false
		}
		serial := readFATExtension(boot[0x42:], c)
		cluster := boot.le32(0x2c)
		for range maxRootClusters {
			if cluster < 2 || cluster >= l.fatSize/4 || searchDirectory(v, l.rootAt+(cluster-2)*l.cluster, l.cluster, c, takeFATLabel) {
				break
			}
			next := v.at(l.fatAt+cluster*4, 4)
			if next == nil {
				break
			}
			cluster = next.le32(0) & 0x0fffffff
		}
		c.uuid(serial)
		c.version("FAT32")
	case l.fatSize != 0:
		c.add("SEC_TYPE", "msdos")
		serial, hasSerial := readFATExtension(boot[0x26:], c), boot[0x26] == 0x28 || boot[0x26] == 0x29
		searchDirectory(v, l.rootAt, l.rootEntries*dirEntrySize, c, takeFATLabel)
		if hasSerial {
			c.uuid(serial)
		}
		if l.clusters < maxFAT12Clusters {
			c.version("FAT12")
		} else if l.clusters < maxFAT16Clusters {
			c.version("FAT16")
		}
	}
	c.blockSizes(l.cluster, l.sector)
	c.size(l.size)
	return true
}

// readFATExtension reads the part of a boot sector that DOS 4 added: a signature, a serial number and a copy of the label.
func readFATExtension(extension block, c *content) (serial string) {
	if label := extension.text(5, 11); extension[0] == 0x29 && label != "NO NAME" {
		c.add("LABEL_FATBOOT", text.TrimLeft(label))
	}
	return extension.serial(1)
}

// isFSInfo lets blank signatures pass, as some cameras leave them.
func isFSInfo(b block) bool {
	return b != nil && (b.has(0, "RRaA") || b.has(0, "RRdA") || b.le32(0) == 0) && (b.has(484, "rrAa") || b.le32(484) == 0)
}

// searchDirectory gives entries to take until it has found the label, and reports whether the search is over.
func searchDirectory(v *volume, at, size uint64, c *content, take func(block, *content) bool) bool {
	for end := at + size; at < end; at += dirEntrySize {
		if v.spareUsed == spareSize {
			v.forget()
		}
		entry := v.at(at, dirEntrySize)
		if entry == nil || entry[0] == 0 || take(entry, c) {
			return true
		}
	}
	return false
}

// takeFATLabel reads the label from the root directory. Windows never updates the one in the boot sector.
func takeFATLabel(entry block, c *content) bool {
	const deleted, longName, volumeID, directory = 0xe5, 0x0f, 0x08, 0x10
	attributes := entry[11]
	if entry[0] == deleted || entry.le16(20)|entry.le16(26) != 0 || attributes&0x3f == longName || attributes&(volumeID|directory) != volumeID {
		return false
	}
	label := entry.text(0, 11)
	if entry[0] == 0x05 { // stands for the byte that would mean "deleted"
		label = "\xe5" + label[1:]
	}
	c.label(label)
	return true
}

// isExFATBootSector verifies the checksum that fills the twelfth sector.
func isExFATBootSector(v *volume, boot block) bool {
	const flagsAt, percentUsedAt = 106, 112 // They change while the volume is in use.
	sectorBits := boot[108]
	if !boot.has(3, exfatMagic) || sectorBits < 9 || sectorBits > 12 || boot[109] > 25-sectorBits {
		return false
	}
	covered := 11 << sectorBits
	region := v.at(0, uint64(covered)+4)
	if region == nil {
		return false
	}
	var sum uint32
	for i, c := range region[:covered] {
		if i != flagsAt && i != flagsAt+1 && i != percentUsedAt {
			sum = bits.RotateLeft32(sum, -1) + uint32(c)
		}
	}
	return uint64(sum) == region.le32(covered)
}

func readExFAT(v *volume, boot block, c *content) bool {
	if !isExFATBootSector(v, boot) {
		return false
	}
	sectorBits, clusterBits := boot[108], boot[108]+boot[109]
	serial, version, sectors := boot.serial(100), dotted(uint64(boot[105]), uint64(boot[104])), boot.le64(72)
	fatAt, heapAt, size := boot.le32(80)<<sectorBits, boot.le32(88)<<sectorBits, uint64(1)<<clusterBits
	cluster := boot.le32(96)
	for searched := uint64(0); searched < maxRootBytes && cluster >= 2 && cluster <= maxFAT32Clusters; searched += max(size, page) {
		if searchDirectory(v, heapAt+(cluster-2)*size, min(size, maxRootBytes), c, takeExFATLabel) {
			break
		}
		next := v.at(fatAt+cluster*4, 4)
		if next == nil {
			break
		}
		cluster = next.le32(0)
	}
	c.uuid(serial)
	c.version(version)
	c.blockSize(1 << sectorBits)
	c.size(sectors << sectorBits)
	return true
}

func takeExFATLabel(entry block, c *content) bool {
	if entry[0] == 0x83 {
		c.label(entry.utf16(2, 2*int(min(entry[1], 11)), false))
	}
	return entry[0] == 0x83
}
