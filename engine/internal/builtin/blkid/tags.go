package blkid

// Tag is one fact about a volume, under libblkid's name for it, such as LABEL or PART_ENTRY_UUID.
// The value is as on the disk, and may hold any byte but NUL.
type Tag struct{ Name, Value string }

// Tags are in the order in which libblkid reports them, which scripts that call "blkid -o value" rely on.
type Tags []Tag

// Get returns the value of a tag, or "".
func (t Tags) Get(name string) string {
	for i := range t {
		if t[i].Name == name {
			return t[i].Value
		}
	}
	return ""
}

// add ignores an empty value, and a tag that is there already.
//
//go:noinline
func (t *Tags) add(name, value string) {
	const usual = 20 // a file system in a GPT partition
	if value == "" || t.Get(name) != "" {
		return
	}
	if *t == nil {
		*t = make(Tags, 0, usual)
	}
	*t = append(*t, Tag{name, value})
}

func (t *Tags) label(value string)   { t.add("LABEL", value) }
func (t *Tags) uuid(value string)    { t.add("UUID", value) }
func (t *Tags) subUUID(value string) { t.add("UUID_SUB", value) }
func (t *Tags) version(value string) { t.add("VERSION", value) }

func (t *Tags) number(name string, n uint64) { t.add(name, decimal(n)) }
func (t *Tags) size(bytes uint64)            { t.number("FSSIZE", bytes) }
func (t *Tags) lastBlock(blocks uint64)      { t.number("FSLASTBLOCK", blocks) }

// blockSizes adds a file system's unit of allocation, and the smallest unit that it reads or writes.
func (t *Tags) blockSizes(allocation, access uint64) {
	t.number("FSBLOCKSIZE", allocation)
	t.number("BLOCK_SIZE", access)
}

// blockSize is blockSizes where the two are the same.
func (t *Tags) blockSize(bytes uint64) { t.blockSizes(bytes, bytes) }

func (t *Tags) byteOrder(bigEndian bool) {
	order := "LITTLE"
	if bigEndian {
		order = "BIG"
	}
	t.add("ENDIANNESS", order)
}
