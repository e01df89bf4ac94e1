package blkid

import "errors"

const (
	bootSignature = "\x55\xaa"
	mbrEntriesAt  = 446
	mbrEntrySize  = 16
	mbrProtective = 0xee

	// maxLogical is four times what Linux makes devices for.
	maxLogical = 1024
	// maxEmptyLinks ends a chain that goes on without naming a partition.
	maxEmptyLinks = 100
)

var errLongChain = errors.New("its extended partition holds more than 1024 logical ones")

// mbrEntry is one of the four slots of a boot record, in units of 512 bytes.
type mbrEntry struct{ flags, kind, start, size uint64 }

func mbrEntries(record block, sectorSize uint64) (entries [4]mbrEntry) {
	for i := range entries {
		e := record[mbrEntriesAt+i*mbrEntrySize:]
		entries[i] = mbrEntry{uint64(e[0]), uint64(e[4]), e.le32(8) * (sectorSize / 512), e.le32(12) * (sectorSize / 512)}
	}
	return entries
}

func isExtended(kind uint64) bool { return kind == 0x05 || kind == 0x0f || kind == 0x85 }

func isProtective(record block) bool {
	found := false
	for at := mbrEntriesAt; at < 510; at += mbrEntrySize {
		found = found || record[at+4] == mbrProtective
	}
	return found
}

func readMBR(v *volume, record block, visit visitor) table {
	for at := mbrEntriesAt; at < 510; at += mbrEntrySize {
		if record[at]&0x7f != 0 {
			return table{}
		}
	}
	// The boot sectors of these file systems end in the same signature.
	if isFATBootSector(v, record) || isExFATBootSector(v, record) || record.has(3, ntfsMagic) && readNTFS(v, record, new(content)) {
		return table{}
	}
	t := table{scheme: "dos"}
	if id := record.le32(440); id != 0 {
		t.uuid = hex(id, 8, lowerDigits)
	}
	if visit == nil {
		return t
	}
	walk := mbrWalk{volume: v, visit: visit, uuid: t.uuid}
	primaries := mbrEntries(record, v.sector())
	for _, e := range primaries {
		if walk.number++; e.size != 0 {
			walk.report(e)
		}
	}
	for _, e := range primaries {
		if e.size != 0 && e.start != 0 && isExtended(e.kind) {
			walk.followChain(e)
		}
	}
	for _, e := range primaries {
		if withRareFormats && e.size != 0 && bsdScheme(e.kind) != "" && !v.isFloppySized() {
			walk.readBSDLabel(bsdScheme(e.kind), e)
		}
	}
	return t
}

// mbrWalk numbers the partitions of one disk.
type mbrWalk struct {
	volume *volume
	visit  visitor
	uuid   string
	number uint64
	starts []uint64
}

func (w *mbrWalk) report(e mbrEntry) {
	w.starts = append(w.starts, e.start)
	w.visit(partition{scheme: "dos", number: w.number, start: e.start, size: e.size, flags: e.flags, kind: e.kind, tableUUID: w.uuid})
}

func (w *mbrWalk) hasSeen(start uint64) bool {
	for _, seen := range w.starts {
		if seen == start {
			return true
		}
	}
	return false
}

// followChain reports the logical partitions. Each record places its partition relative to itself,
// and the next record relative to the extended partition.
func (w *mbrWalk) followChain(extended mbrEntry) {
	v, link := w.volume, extended
	for empty := 0; empty < maxEmptyLinks; empty++ {
		record := v.at(link.start*512, 512)
		if !record.has(510, bootSignature) {
			return
		}
		entries := mbrEntries(record, v.sector())
		var next mbrEntry
		for slot, e := range entries {
			if e.size == 0 {
				continue
			}
			if isExtended(e.kind) {
				if next.start == 0 {
					next = e
				}
				continue
			}
			// The last two slots often hold rubbish, so they count only if they make sense.
			fits := e.start+e.size <= link.size && link.start+e.start+e.size <= extended.start+extended.size
			if e.start += link.start; slot >= 2 && !fits || w.hasSeen(e.start) {
				continue
			}
			if w.number++; w.number > 4+maxLogical {
				v.err = errLongChain
				return
			}
			w.report(e)
			empty = -1
		}
		if next.start == 0 {
			return
		}
		link.start, link.size = extended.start+next.start, next.size
		if v.spareUsed == spareSize {
			v.forget()
		}
	}
}

// bsdScheme names the system that owns a type of primary partition, or returns "".
func bsdScheme(kind uint64) string {
	switch kind {
	case 0xa5:
		return "freebsd"
	case 0xa6:
		return "openbsd"
	case 0xa9:
		return "netbsd"
	}
	return ""
}

// readBSDLabel reports the partitions that a BSD system made inside a primary one, or on the whole disk if slice is empty.
func (w *mbrWalk) readBSDLabel(scheme string, slice mbrEntry) {
	const magic, entriesAt, entrySize, maxEntries = "\x57\x45\x56\x82", 148, 16, 16
	for _, at := range [...]uint64{512, 64, 128} {
		label := w.volume.at(slice.start*512+at, 512)
		if !label.has(0, magic) {
			continue
		}
		// The checksum covers the entries in use, and NetBSD can have more of them than Linux reads.
		if label[:min(entriesAt+label.le16(138)*entrySize, 512)].xor16() != 0 {
			return
		}
		// FreeBSD 10 and later count from the slice, which shows in the entry that spans it all.
		var origin uint64
		if scheme == "freebsd" && label.le32(entriesAt+2*entrySize+4) == 0 {
			origin = slice.start
		}
		for i := range int(min(label.le16(138), maxEntries)) {
			e := label[entriesAt+i*entrySize:]
			start, size := origin+e.le32(4), e.le32(0)
			inside := start >= slice.start && start+size <= slice.start+slice.size && size != slice.size
			if e[12] != 0 && (inside || slice.size == 0) {
				w.number++
				w.visit(partition{scheme: scheme, number: w.number, start: start, size: size, kind: uint64(e[12])})
			}
		}
		return
	}
}
