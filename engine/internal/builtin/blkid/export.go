package blkid

import (
	"strings"

	"github.com/udevbox/udevbox/engine/internal/builtin"
)

// encoding says how a tag's value becomes a property's.
type encoding uint8

const (
	verbatim encoding = iota // the value holds no text from the disk
	forLinks
	// twice sets the key for links, and the key without its "_ENC" for people.
	twice
)

// properties lists the tags that udev passes on. The table is never changed.
var properties = [...]struct {
	tag, key string
	encoding encoding
}{
	{"LABEL", "ID_FS_LABEL_ENC", twice},
	{"UUID", "ID_FS_UUID_ENC", twice},
	{"UUID_SUB", "ID_FS_UUID_SUB_ENC", twice},
	{"VERSION", "ID_FS_VERSION", verbatim},
	{"TYPE", "ID_FS_TYPE", verbatim},
	{"USAGE", "ID_FS_USAGE", verbatim},
	{"FSSIZE", "ID_FS_SIZE", verbatim},
	{"FSBLOCKSIZE", "ID_FS_BLOCKSIZE", verbatim},
	{"FSLASTBLOCK", "ID_FS_LASTBLOCK", verbatim},
	{"PTUUID", "ID_PART_TABLE_UUID", forLinks},
	{"PTTYPE", "ID_PART_TABLE_TYPE", verbatim},
	{"PART_ENTRY_SCHEME", "ID_PART_ENTRY_SCHEME", verbatim},
	{"PART_ENTRY_NAME", "ID_PART_ENTRY_NAME", forLinks},
	{"PART_ENTRY_UUID", "ID_PART_ENTRY_UUID", verbatim},
	{"PART_ENTRY_TYPE", "ID_PART_ENTRY_TYPE", forLinks},
	{"PART_ENTRY_FLAGS", "ID_PART_ENTRY_FLAGS", verbatim},
	{"PART_ENTRY_NUMBER", "ID_PART_ENTRY_NUMBER", verbatim},
	{"PART_ENTRY_OFFSET", "ID_PART_ENTRY_OFFSET", verbatim},
	{"PART_ENTRY_SIZE", "ID_PART_ENTRY_SIZE", verbatim},
	{"PART_ENTRY_DISK", "ID_PART_ENTRY_DISK", verbatim},
	{"SYSTEM_ID", "ID_FS_SYSTEM_ID", forLinks},
	{"PUBLISHER_ID", "ID_FS_PUBLISHER_ID", forLinks},
	{"APPLICATION_ID", "ID_FS_APPLICATION_ID", forLinks},
	{"BOOT_SYSTEM_ID", "ID_FS_BOOT_SYSTEM_ID", forLinks},
	{"DATA_PREPARER_ID", "ID_FS_DATA_PREPARER_ID", forLinks},
	{"VOLUME_ID", "ID_FS_VOLUME_ID", forLinks},
	{"LOGICAL_VOLUME_ID", "ID_FS_LOGICAL_VOLUME_ID", forLinks},
	{"VOLUME_SET_ID", "ID_FS_VOLUME_SET_ID", forLinks},
}

// otherKeys are the properties that the builtin sets beside the keys of the table above.
const otherKeys = "ID_FS_LABEL ID_FS_UUID ID_FS_UUID_SUB ID_PART_GPT_SECTOR_SIZE " +
	"ID_PART_GPT_AUTO_ROOT ID_PART_GPT_AUTO_ROOT_UUID ID_PART_GPT_AUTO_ROOT_DISK ID_PART_GPT_AUTO_ROOT_DISK_NEEDS_LOOP " +
	"ID_LOOP_BACKING_DEVICE ID_LOOP_BACKING_INODE ID_LOOP_BACKING_FILENAME ID_LOOP_BACKING_FILENAME_ENC"

// export turns tags into properties.
func export(tags Tags, set func(key, value string)) {
	for _, tag := range tags {
		for i := range properties {
			p := &properties[i]
			if p.tag != tag.Name {
				continue
			}
			if p.encoding == twice {
				set(strings.TrimSuffix(p.key, "_ENC"), Readable(tag.Value))
			}
			if p.encoding != verbatim {
				tag.Value = Escaped(tag.Value)
			}
			set(p.key, tag.Value)
			break
		}
	}
}

// probedKeys returns every property that the builtin can set.
func probedKeys() []string {
	keys := strings.Split(otherKeys, " ")
	for i := range properties {
		keys = append(keys, properties[i].key)
	}
	return keys
}

// keepPrevious stands in for a probe where the node cannot be read.
func keepPrevious(c *builtin.Call) {
	if c.Previous == nil {
		return
	}
	for _, key := range probedKeys() {
		if value, ok := c.Previous(key); ok {
			c.Set(key, value)
		}
	}
}
