package blkid

// A member of a pool has two labels at its start and two at its end.
// Each has a list of names and values, and then a ring of uberblocks.
const (
	zfsLabelSize  = 256 * kib
	zfsListAt     = 16 * kib
	zfsRingAt     = 128 * kib
	zfsListHeader = 12
	zfsUberblocks = 4 // fewer could be chance
)

// readZFS moves the window, so it comes last among the formats. It reads the rings only if the first or the last
// label has a list: a file system made over an old member wipes the first, and leaves the last.
func readZFS(v *volume, _ block, c *content) bool {
	end := v.size &^ (zfsLabelSize - 1)
	if !hasZFSList(v, 0) && !hasZFSList(v, end-zfsLabelSize) {
		return false
	}
	found := 0
	for _, label := range [...]uint64{0, zfsLabelSize, end - 2*zfsLabelSize, end - zfsLabelSize} {
		if v.isInPartition(label, zfsLabelSize) {
			continue
		}
		for at := label + zfsRingAt; at < label+zfsLabelSize; at += kib {
			if at%(64*kib) == 0 {
				v.preload(at, 64*kib)
			}
			uberblock := v.at(at, 16)
			if big := uberblock.has(0, "\x00\x00\x00\x00\x00\xba\xb1\x0c"); big || uberblock.has(0, "\x0c\xb1\xba\x00\x00\x00\x00\x00") {
				c.version = decimal(uberblock.number(8, 8, big))
				found++
			}
		}
		if found >= zfsUberblocks {
			if list := v.at(label+zfsListAt, page); list != nil {
				readZFSList(list[zfsListHeader:], c)
			}
			return true
		}
	}
	return false
}

// hasZFSList reports whether a label's first pair has a plausible size and length of name.
func hasZFSList(v *volume, label uint64) bool {
	pair := v.at(label+zfsListAt+zfsListHeader, 12)
	return pair != nil && pair.be32(0) < page && pair.be32(8) != 0 && pair.be32(8)+12 < pair.be32(0)
}

// readZFSList reads pairs in XDR: two sizes, the name, a type, a count and the value.
func readZFSList(list block, c *content) {
	const typeNumber, typeString = 8, 9
	for len(list) > 12 {
		size, nameSize := list.be32(0), list.be32(8)
		valueAt := 12 + roundUp(nameSize, 4)
		if size > uint64(len(list)) || valueAt > size {
			return
		}
		name, value := list[12:12+nameSize], list[valueAt:size]
		switch {
		case len(value) < 16:
		case string(name) == "name" && value.be32(0) == typeString && value.be32(8) <= uint64(len(value)-12):
			c.label = value.text(12, int(value.be32(8)))
		case string(name) == "pool_guid" && value.be32(0) == typeNumber:
			c.uuid = decimal(value.be64(8))
		case string(name) == "guid" && value.be32(0) == typeNumber:
			c.subUUID = decimal(value.be64(8))
		}
		list = list[size:]
	}
}
