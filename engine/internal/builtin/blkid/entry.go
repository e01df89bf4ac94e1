package blkid

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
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

// addEntry adds what the disk's table says about a partition. The entry is found by its place,
// not by its number: the kernel may still be using an older table. A mapped partition has no place but a number.
func addEntry(tags *Tags, d *device.Device) error {
	mappedNumber := mappedPartition(mapperUUID(d))
	disk := diskOf(d, mappedNumber != 0)
	if disk == nil || !disk.HasNode() {
		return nil
	}
	size, ok := d.AttrUint("size", 10)
	var start uint64
	if ok && mappedNumber == 0 {
		start, ok = d.AttrUint("start", 10)
	}
	if !ok {
		return nil
	}
	v := new(volume)
	if err := v.open(disk.DevNode(), disk); err == unix.ENOENT || err == unix.ENXIO { // The disk has gone.
		return nil
	} else if err != nil {
		return err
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
		p.describe(tags)
		major, minor := disk.Number()
		tags.add("PART_ENTRY_DISK", decimal(uint64(major))+":"+decimal(uint64(minor)))
	})
	if found {
		return nil
	}
	return v.err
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

func (p *partition) describe(tags *Tags) {
	name, typeName := p.name, p.typeName
	if p.gptEntry != nil {
		name, typeName = p.gptName(), p.gptType()
	} else if typeName == "" {
		typeName = "0x" + strconv.FormatUint(p.kind, 16)
	}
	tags.add("PART_ENTRY_SCHEME", p.scheme)
	tags.add("PART_ENTRY_NAME", name)
	tags.add("PART_ENTRY_UUID", p.uuid())
	tags.add("PART_ENTRY_TYPE", typeName)
	if p.flags != 0 {
		tags.add("PART_ENTRY_FLAGS", "0x"+strconv.FormatUint(p.flags, 16))
	}
	tags.number("PART_ENTRY_NUMBER", p.number)
	tags.number("PART_ENTRY_OFFSET", p.start)
	tags.number("PART_ENTRY_SIZE", p.size)
}
