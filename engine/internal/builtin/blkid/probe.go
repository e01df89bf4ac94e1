package blkid

import "errors"

// The values of ID_FS_USAGE.
const (
	usageFilesystem = "filesystem"
	usageRAID       = "raid"
	usageCrypto     = "crypto"
	usageOther      = "other"
)

// content is what a format says about itself. An empty field sets no property.
type content struct {
	name, usage, version string
	label, uuid, subUUID string
	// Only optical formats have these.
	system, publisher, application, bootSystem, preparer string
	volume, logicalVolume, volumeSet                     string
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

// findings is all that one volume says about itself.
type findings struct {
	content content
	table   table
}

func (f *findings) probe(v *volume, noRAID bool) error {
	// Formatting a floppy leaves traces of what it held, so a table there counts before anything else.
	if v.isFloppySized() && v.whole {
		v.preload(0, windowSize)
		if f.table = readTable(v, nil); f.table.scheme != "" {
			return v.err
		}
	}
	if v.size > kib {
		if err := f.content.identify(v, !noRAID && !v.optical && !v.isFloppySized()); err != nil {
			return err
		}
	}
	switch {
	case f.content.name == lvmMember:
		f.weighTableAgainstLVM(v)
	case f.content.usage == usageRAID: // a table that shows through a mirror's member is the array's
	case !v.character:
		f.table = readTable(v, nil)
	}
	return v.err
}

// weighTableAgainstLVM decides which came last. LVM clears the first sectors of a volume, so a table there is newer.
// An MBR without partitions is only a boot loader's.
func (f *findings) weighTableAgainstLVM(v *volume) {
	partitions := 0
	f.table = readTable(v, func(partition) { partitions++ })
	switch {
	case f.table.scheme == "dos" && partitions == 0:
		f.table = table{}
	case f.table.scheme == "dos" || f.table.scheme == "gpt" && v.has(v.sector(), gptMagic):
		f.content = content{}
	}
}

// identify finds the one format that v holds. Two that cannot share a volume are an error:
// one is stale, and mounting the wrong one would destroy the other.
func (c *content) identify(v *volume, withRAID bool) error {
	if withRAID && c.identifyByEnd(v) {
		return v.err
	}
	if v.character {
		v.preload(0, page)
	} else {
		v.preload(0, windowSize)
	}
	var next content
	sharing := true
	for i := range formats {
		f := &formats[i]
		if uint64(f.minSize) > v.size || !withRAID && f.usage == usageRAID || v.optical && f.usage == usageOther {
			continue
		}
		var sb block
		if f.magic != "" {
			if sb = v.at(uint64(f.superblockAt), kib); !sb.has(int(f.magicAt), f.magic) {
				continue
			}
		}
		next.name, next.usage = f.name, f.usage
		found := f.read == nil || f.read(v, sb, &next)
		if found && v.err == nil {
			sharing = sharing && f.sharing
			if c.name == "" {
				*c = next
			} else if !sharing {
				return errors.New("it has the signatures of both " + c.name + " and " + next.name +
					"; remove the stale one with wipefs")
			}
			// Whatever else shows in a container belongs to what is inside it.
			if f.usage == usageRAID || f.usage == usageCrypto || v.isFloppySized() {
				break
			}
		}
		next = content{}
	}
	// JFFS2 has no superblock, so it never contradicts a format that has one.
	if c.name == "" && isJFFS2(v.at(0, 12)) {
		c.name, c.usage = "jffs2", usageFilesystem
	}
	return v.err
}

// setter gives a device a property.
type setter func(key, value string)

//go:noinline
func (set setter) plain(key, value string) {
	if value != "" {
		set(key, value)
	}
}

//go:noinline
func (set setter) escaped(key, value string) {
	if value != "" {
		set(key, escaped(value))
	}
}

// both sets a value once for people and once for links.
func (set setter) both(key, escapedKey, value string) {
	switch {
	case value == "":
	case allPlain(value):
		set(key, value)
		set(escapedKey, value)
	default:
		set(key, readable(value))
		set(escapedKey, escaped(value))
	}
}

func (f *findings) export(set setter) {
	if c := &f.content; c.name != "" {
		set.escaped("ID_FS_SYSTEM_ID", c.system)
		set.escaped("ID_FS_VOLUME_ID", c.volume)
		set.escaped("ID_FS_LOGICAL_VOLUME_ID", c.logicalVolume)
		set.escaped("ID_FS_VOLUME_SET_ID", c.volumeSet)
		set.escaped("ID_FS_PUBLISHER_ID", c.publisher)
		set.escaped("ID_FS_DATA_PREPARER_ID", c.preparer)
		set.escaped("ID_FS_APPLICATION_ID", c.application)
		set.escaped("ID_FS_BOOT_SYSTEM_ID", c.bootSystem)
		set.both("ID_FS_LABEL", "ID_FS_LABEL_ENC", c.label)
		set.both("ID_FS_UUID", "ID_FS_UUID_ENC", c.uuid)
		set.both("ID_FS_UUID_SUB", "ID_FS_UUID_SUB_ENC", c.subUUID)
		set.plain("ID_FS_VERSION", c.version)
		set("ID_FS_TYPE", c.name)
		set("ID_FS_USAGE", c.usage)
	}
	set.plain("ID_PART_TABLE_UUID", f.table.uuid)
	set.plain("ID_PART_TABLE_TYPE", f.table.scheme)
}
