package blkid

import (
	"errors"
	"hash/crc32"
)

const (
	gptMagic     = "EFI PART"
	gptEntrySize = 128
	minGPTHeader = 92
	// maxGPTEntries is 128 times the usual number. Such a table takes 2 MiB.
	maxGPTEntries = 16384
)

var errHugeGPT = errors.New("its GPT has more than 16384 entries")

// readGPT reads the table behind a protective MBR, from the backup if the first copy is damaged.
func readGPT(v *volume, _ block, visit visitor) table {
	sector := v.sector()
	if v.size < 2*sector {
		return table{scheme: "PMBR"}
	}
	header, entries := readGPTCopy(v, 1)
	if header == nil {
		header, entries = readGPTCopy(v, v.size/sector-1)
	}
	if header == nil {
		return table{scheme: "PMBR"}
	}
	t := table{scheme: "gpt"}
	if !header.isZero(56, 16) {
		t.uuid = header.guid(56)
	}
	if visit == nil {
		return t
	}
	firstUsable, lastUsable, scale := header.le64(40), header.le64(48), sector/512
	for number := uint64(1); len(entries) > 0; number, entries = number+1, entries[gptEntrySize:] {
		e := entries[:gptEntrySize]
		if e.le64(0)|e.le64(8) == 0 {
			continue
		}
		if first, last := e.le64(32), e.le64(40); first >= firstUsable && last <= lastUsable {
			visit(partition{scheme: "gpt", number: number, start: first * scale, size: (last - first + 1) * scale, flags: e.le64(48), gptEntry: e})
		}
	}
	return t
}

func (p *partition) gptType() string { return p.gptEntry.guid(0) }
func (p *partition) gptName() string { return p.gptEntry.utf16(56, 72, false) }

// gptSectorSize returns the size of sector that a GPT was written for, which need not be the device's:
// an image for disks may be on a CD. It returns 0 unless exactly one size fits.
func gptSectorSize(v *volume) (found uint64) {
	const revision = "\x00\x00\x01\x00"
	for size := uint64(512); size <= page; size *= 2 {
		header := v.at(size, minGPTHeader)
		if !header.has(0, gptMagic+revision) || header.le32(12) < minGPTHeader || header.le32(12) > page || header.le64(24) != 1 {
			continue
		}
		if found != 0 {
			return 0
		}
		found = size
	}
	return found
}

// readGPTCopy returns the header in a sector and its entries, if both are sound.
func readGPTCopy(v *volume, lba uint64) (header, entries block) {
	const checksumAt = 16
	sector := v.sector()
	header = v.at(lba*sector, sector)
	if !header.has(0, gptMagic) || header.le32(12) < minGPTHeader || header.le32(12) > sector {
		return nil, nil
	}
	if uint64(crc32.ChecksumIEEE(header[:header.le32(12)].blanked(checksumAt))) != header.le32(checksumAt) || header.le64(24) != lba {
		return nil, nil
	}
	sectors, first, last, count := v.size/sector, header.le64(40), header.le64(48), header.le32(80)
	if last < first || last >= sectors || first < lba && lba < last || header.le32(84) != gptEntrySize || header.le64(72) >= sectors {
		return nil, nil
	}
	if count > maxGPTEntries {
		v.err = errHugeGPT
		return nil, nil
	}
	entries = v.at(header.le64(72)*sector, count*gptEntrySize)
	if entries == nil || uint64(crc32.ChecksumIEEE(entries)) != header.le32(88) {
		return nil, nil
	}
	return header, entries
}
