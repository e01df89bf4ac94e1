package blkid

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
	// name and typeName are set by Apple's tables.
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
	return readAppleMap(v, first, visit)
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
