package blkid

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
)

// tableSpan covers an MBR, a GPT header and the usual 128 entries, with sectors of up to 4 KiB.
const tableSpan = 24 * kib

// mappedPartition returns N for a device-mapper UUID such as kpartx gives, "partN-...", else 0.
func mappedPartition(uuid string) uint64 {
	prefix, _, _ := strings.Cut(uuid, "-")
	if digits, ok := strings.CutPrefix(prefix, "part"); ok {
		number, _ := strconv.ParseUint(digits, 10, 32)
		return number
	}
	return 0
}

func diskOf(d *device.Device, mapped bool) *device.Device {
	if !mapped {
		return d.Parent()
	}
	if below := d.List("slaves"); len(below) == 1 {
		return d.Follow("slaves/" + below[0].Name)
	}
	return nil
}

// exportEntry sets what the disk's table says about the event's partition. The entry is found by its place,
// not by its number: the kernel may still be using an older table. A mapped partition has no place but a number.
//
// A table that cannot be read costs only these properties. The file system's links are still right.
func exportEntry(c *builtin.Call, mappedNumber uint64) {
	disk := diskOf(c.Device, mappedNumber != 0)
	if disk == nil || !disk.HasNode() {
		return
	}
	size, ok := c.Device.AttrUint("size", 10)
	var start uint64
	if ok && mappedNumber == 0 {
		start, ok = c.Device.AttrUint("start", 10)
	}
	if !ok {
		return
	}
	v := &volume{whole: true}
	if err := v.open(disk); err != nil {
		c.Log.Debug("blkid: cannot open ", disk.DevNode(), ": ", err.Error())
		return
	}
	defer v.close()
	v.preload(0, tableSpan)
	found := false
	readTable(v, func(p partition) {
		isHere := p.number == mappedNumber || mappedNumber == 0 && p.start == start
		// The kernel shows only the first sectors of an extended partition.
		if found || !isHere || p.size != size && (p.scheme != "dos" || !isExtended(p.kind) || size > 1024) {
			return
		}
		found = true
		p.export(c.Set)
		major, minor := disk.Number()
		c.Set("ID_PART_ENTRY_DISK", decimal(uint64(major))+":"+decimal(uint64(minor)))
		if root := c.Device.Property("ID_PART_GPT_AUTO_ROOT_UUID"); root != "" && root == p.uuid() {
			c.Set("ID_PART_GPT_AUTO_ROOT", "1")
		}
	})
	if v.err != nil && !found {
		c.Log.Warn("blkid: cannot read the partition table of ", disk.DevNode(), ": ", v.err.Error())
	}
}

func (p *partition) uuid() string {
	switch {
	case p.gptEntry != nil:
		return p.gptEntry.guid(16)
	case p.tableUUID == "":
		return ""
	case p.number < 16:
		return p.tableUUID + "-0" + strconv.FormatUint(p.number, 16)
	}
	return p.tableUUID + "-" + strconv.FormatUint(p.number, 16)
}

func (p *partition) export(set setter) {
	name, typeName := p.name, p.typeName
	if p.gptEntry != nil {
		name, typeName = p.gptEntry.utf16(56, 72, false), p.gptEntry.guid(0)
	} else if typeName == "" {
		typeName = "0x" + strconv.FormatUint(p.kind, 16)
	}
	set("ID_PART_ENTRY_SCHEME", p.scheme)
	set.escaped("ID_PART_ENTRY_NAME", name)
	set.plain("ID_PART_ENTRY_UUID", p.uuid())
	set.escaped("ID_PART_ENTRY_TYPE", typeName)
	if p.flags != 0 {
		set("ID_PART_ENTRY_FLAGS", "0x"+strconv.FormatUint(p.flags, 16))
	}
	set("ID_PART_ENTRY_NUMBER", decimal(p.number))
	set("ID_PART_ENTRY_OFFSET", decimal(p.start))
	set("ID_PART_ENTRY_SIZE", decimal(p.size))
}
