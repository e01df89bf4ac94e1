package blkid

import "github.com/udevbox/udevbox/engine/device"

// table is a partition table's own identity.
type table struct{ scheme, uuid string }

// partition is an entry of a table. Start and size count units of 512 bytes, as sysfs does.
type partition struct {
	scheme      string
	number      uint64
	start, size uint64
	flags       uint64
	// kind is the type in tables that number their types.
	kind uint64
	// tableUUID is set where a partition's UUID is made from its table's.
	tableUUID string
	// gptEntry is the entry as on the disk, left undecoded since most are only passed over.
	gptEntry block
	// name and typeName are set by the tables of Apple and IBM.
	name, typeName string
}

// visitor is told of each partition in turn. The partition lasts only for the call.
type visitor func(partition)

// readTable finds the volume's partition table. With a nil visit it does not read the partitions.
func readTable(v *volume, visit visitor) table {
	first := v.at(0, 512)
	if first == nil {
		return table{}
	}
	if first.has(0, "\xc9\xc2\xd4\xc1") { // "IBMA" in EBCDIC
		return table{scheme: "aix"}
	}
	if t := readWorkstationLabel(first, visit); t.scheme != "" {
		return t
	}
	if first.has(510, bootSignature) {
		read := readMBR
		if isProtective(first) {
			read = readGPT
		}
		if t := read(v, first, visit); t.scheme != "" {
			return t
		}
	}
	if !withRareFormats {
		return table{}
	}
	t := readAppleMap(v, first, visit)
	if t.scheme == "" {
		t = readDASDLabel(v, visit)
	}
	// As in libblkid, a BSD label shows in the entries of its partitions, and not on the disk itself.
	if t.scheme == "" && visit != nil {
		walk := mbrWalk{volume: v, visit: visit}
		walk.readBSDLabel("bsd", mbrEntry{})
	}
	return t
}

// Entry is a partition as its disk's table describes it.
type Entry struct {
	// Start and Size count bytes.
	Number, Start, Size, Flags uint64
	// Extended marks the partition of an MBR that holds the logical ones.
	Extended bool
	// Type, UUID and Name are set in a GPT only.
	Type, UUID, Name string
}

// ReadTable returns the type of a disk's table, such as "gpt", and its partitions. The type is "" if there is none.
func ReadTable(disk *device.Device) (scheme string, entries []Entry, err error) {
	v := new(volume)
	if err := v.open(disk.DevNode(), disk); err != nil {
		return "", nil, err
	}
	defer v.close()
	v.preload(0, tableSpan)
	t := readTable(v, func(p partition) {
		e := Entry{Number: p.number, Start: p.start * 512, Size: p.size * 512, Flags: p.flags, Extended: p.scheme == "dos" && isExtended(p.kind)}
		if p.gptEntry != nil {
			e.Type, e.UUID, e.Name = p.gptType(), p.uuid(), p.gptName()
		}
		entries = append(entries, e)
	})
	return t.scheme, entries, v.err
}

// isInPartition reports whether a range of a whole disk lies within one of its partitions.
// A signature there is the partition's, even if it is also in the right place for the disk.
func (v *volume) isInPartition(offset, length uint64) bool {
	if !v.whole {
		return false
	}
	inside, fits := false, true
	readTable(v, func(p partition) {
		fits = fits && p.start+p.size <= v.size/512
		inside = inside || offset/512 >= p.start && (offset+length)/512 <= p.start+p.size
	})
	return inside && fits
}
