package blkid

// A member of a pool has two labels at its start and two at its end. Each has a list of names and values.
const (
	zfsLabelSize  = 256 * kib
	zfsListAt     = 16 * kib
	zfsListSize   = 112 * kib
	zfsListHeader = 12
)

// readZFS reads the inner labels only if the first or the last one has a list.
// A file system made over an old member wipes the first, and leaves the last.
func readZFS(v *volume, _ block, c *content) bool {
	end := v.size &^ (zfsLabelSize - 1)
	if !hasZFSList(v, 0) && !hasZFSList(v, end-zfsLabelSize) {
		return false
	}
	for _, label := range [...]uint64{0, zfsLabelSize, end - 2*zfsLabelSize, end - zfsLabelSize} {
		if !hasZFSList(v, label) || v.isInPartition(label+zfsListAt, zfsListSize) {
			continue
		}
		c.Tags = c.Tags[:0]
		if list := v.at(label+zfsListAt, zfsListSize); list != nil && readZFSList(list[zfsListHeader:], c) {
			c.byteOrder(list[1] == 0)
			return true
		}
	}
	return false
}

// hasZFSList reports whether a label's list is in XDR, names a byte order, and is not empty.
func hasZFSList(v *volume, label uint64) bool {
	header := v.at(label+zfsListAt, zfsListHeader+4)
	return header != nil && header[0] == 1 && header[1] <= 1 && header.be32(zfsListHeader) != 0
}

// readZFSList reads pairs in XDR: two sizes, the name, a type, a count and the value. A size of zero ends a list.
// It reports whether they describe a device that is in use.
func readZFSList(list block, c *content) bool {
	const (
		typeNumber, typeString, typeList  = 8, 9, 19
		stateSpare, stateCache, lastState = 3, 4, 7
	)
	state, transaction := ^uint64(0), uint64(0)
	for depth := 0; depth >= 0 && len(list) > 12; {
		size, nameSize := list.be32(0), list.be32(8)
		if size == 0 {
			list, depth = list[8:], depth-1
			continue
		}
		valueAt := 12 + roundUp(nameSize, 4)
		if size > uint64(len(list)) || valueAt+4 > size {
			return false
		}
		name, value := string(list[12:12+nameSize]), list[valueAt:size]
		switch kind := value.be32(0); {
		case len(value) < 16:
		case kind == typeList: // Its pairs are the next ones.
			size, depth = valueAt+16, depth+1
		case kind == typeNumber && name == "ashift" && value.be64(8) < 32:
			c.blockSize(1 << value.be64(8))
		case depth > 0:
		case kind == typeString && name == "name" && value.be32(8) <= uint64(len(value)-12):
			c.label(value.text(12, int(value.be32(8))))
		case kind != typeNumber:
		case name == "state":
			state = value.be64(8)
		case name == "txg":
			transaction = value.be64(8)
		case name == "version":
			c.version(decimal(value.be64(8)))
		case name == "pool_guid" && value.be64(8) != 0:
			c.uuid(decimal(value.be64(8)))
		case name == "guid" && value.be64(8) != 0:
			c.subUUID(decimal(value.be64(8)))
		}
		list = list[size:]
	}
	// Spares and caches take part in no transaction.
	return c.Get("UUID_SUB") != "" && state <= lastState && (transaction != 0 || state == stateSpare || state == stateCache)
}
