package blkid

import "github.com/udevbox/udevbox/engine/leaf/edition"

// withRareFormats is false in the small build, where the compiler then drops their readers.
const withRareFormats = !edition.Small

// The values of ID_FS_USAGE.
const (
	usageFilesystem = "filesystem"
	usageRAID       = "raid"
	usageCrypto     = "crypto"
	usageOther      = "other"
)

// content is what a format says about itself.
type content struct {
	name, usage string
	Tags
}

// format is one thing that a volume can hold.
type format struct {
	name, usage string
	// If magic is not empty it must stand at magicAt, counted from superblockAt.
	// Then read is given the superblock's first kilobyte.
	magic                 string
	superblockAt, magicAt uint32
	minSize               uint32
	// sharing marks the formats that are made to share a disc with one another.
	sharing bool
	// read fills in c, which has the name and usage already, and reports whether the volume holds the format.
	// It is nil where the magic says all.
	read func(v *volume, sb block, c *content) bool
}

// Clash is the error for a volume with the signatures of formats that cannot share it.
// One of them is stale, and mounting the wrong one would destroy the other.
type Clash struct {
	// Signatures has what each of the formats says. There are at least two.
	Signatures []Tags
}

func (c *Clash) Error() string {
	return "it has the signatures of both " + c.Signatures[0].Get("TYPE") + " and " + c.Signatures[1].Get("TYPE") +
		"; remove the stale one with wipefs"
}

// probe returns all that one volume says about itself: its format, and the partition table on it.
func (v *volume) probe() (tags Tags, err error) {
	var t table
	// Formatting a floppy leaves traces of what it held, so a table there counts before anything else.
	if v.isFloppySized() && v.whole && !v.detached {
		v.preload(0, windowSize)
		t = readTable(v, nil)
	}
	if t.scheme == "" {
		if tags, err = v.identify(); err != nil {
			return nil, err
		}
		switch {
		case tags.Get("TYPE") == lvmMember:
			var tableIsNewer bool
			if t, tableIsNewer = weighTableAgainstLVM(v); tableIsNewer {
				tags = nil
			}
		case tags.Get("USAGE") == usageRAID: // a table that shows through a mirror's member is the array's
		case !v.character:
			t = readTable(v, nil)
		}
	}
	if tags == nil && t.scheme == "" && v.size > kib {
		tags = v.identifyByLastResort()
	}
	if v.err != nil {
		return nil, v.err
	}
	tags.add("PTUUID", t.uuid)
	tags.add("PTTYPE", t.scheme)
	return tags, nil
}

// weighTableAgainstLVM decides which came last. LVM clears the first sectors of a volume, so a table there is newer.
// An MBR without partitions is only a boot loader's.
func weighTableAgainstLVM(v *volume) (t table, isNewer bool) {
	partitions := 0
	t = readTable(v, func(partition) { partitions++ })
	if t.scheme == "dos" && partitions == 0 {
		return table{}, false
	}
	return t, t.scheme == "dos" || t.scheme == "gpt" && v.has(v.sector(), gptMagic)
}

// identify finds the one format that v holds.
func (v *volume) identify() (Tags, error) {
	if v.size <= kib {
		return nil, nil
	}
	var c content
	if v.mayBeRAID() && c.identifyByEnd(v) && v.accepts(&c) {
		return c.complete(), v.err
	}
	// A locked OPAL drive refuses every read but those of its LUKS header.
	if failure := v.err; failure != nil {
		v.err = nil
		if tags := v.try(&format{name: luksName, usage: usageCrypto, read: readLUKS}, &c); tags != nil {
			return tags, nil
		}
		return nil, failure
	}
	if v.character {
		v.preload(0, page)
	} else {
		v.preload(0, windowSize)
	}
	var first Tags
	var others []Tags
	sharing := true
search:
	for _, group := range formatGroups() {
		for i := range group {
			f := &group[i]
			tags := v.try(f, &c)
			if tags == nil {
				continue
			}
			if sharing = sharing && f.sharing; first == nil {
				first = tags
			} else {
				others = append(others, tags)
			}
			// Whatever else shows in a container belongs to what is inside it.
			if f.usage == usageRAID || f.usage == usageCrypto || v.isFloppySized() {
				break search
			}
		}
	}
	if others != nil && !sharing {
		return nil, &Clash{append([]Tags{first}, others...)}
	}
	return first, v.err
}

// identifyByLastResort looks for what must never contradict another format or a partition table.
func (v *volume) identifyByLastResort() Tags {
	var c content
	for _, group := range lastResortGroups() {
		for i := range group {
			if tags := v.try(&group[i], &c); tags != nil {
				return tags
			}
		}
	}
	return nil
}

func (v *volume) mayBeRAID() bool { return !v.noRAID && !v.optical && !v.isFloppySized() }

func (v *volume) accepts(c *content) bool { return v.filter == nil || v.filter(c.name, c.usage) }

// try returns the tags of a format, or nil if the volume does not hold it. It uses c as scratch space.
func (v *volume) try(f *format, c *content) Tags {
	if uint64(f.minSize) > v.size || f.usage == usageRAID && !v.mayBeRAID() || f.usage == usageOther && v.optical {
		return nil
	}
	var sb block
	if f.magic != "" {
		if sb = v.at(uint64(f.superblockAt), kib); !sb.has(int(f.magicAt), f.magic) {
			return nil
		}
	}
	c.name, c.usage, c.Tags = f.name, f.usage, c.Tags[:0]
	if f.read != nil && !f.read(v, sb, c) || v.err != nil || !v.accepts(c) {
		return nil
	}
	return c.complete()
}

// complete takes the tags out of c, with its type and usage.
func (c *content) complete() (tags Tags) {
	c.add("TYPE", c.name)
	c.add("USAGE", c.usage)
	tags, c.Tags = c.Tags, nil
	return tags
}
