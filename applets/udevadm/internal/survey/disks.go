package survey

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// contentFacts says where each fact about a disk's content comes from.
var contentFacts = [...]struct{ name, property, tag string }{
	{"type", "ID_FS_TYPE", "TYPE"},
	{"label", "ID_FS_LABEL_ENC", "LABEL"},
	{"uuid", "ID_FS_UUID_ENC", "UUID"},
	{"table", "ID_PART_TABLE_TYPE", "PTTYPE"},
	{"partlabel", "ID_PART_ENTRY_NAME", "PART_ENTRY_NAME"},
	{"partuuid", "ID_PART_ENTRY_UUID", "PART_ENTRY_UUID"},
	{"parttype", "ID_PART_ENTRY_TYPE", "PART_ENTRY_TYPE"},
}

// disk is a block device on its way to being an item.
type disk struct {
	*device.Device
	item    Item
	size    uint64
	above   []*disk // its partitions, and what is stacked on it
	isAbove bool    // it is in another's list
}

// disks returns a tree. What is stacked on several disks, as a RAID array is, stands below each.
func disks(tree *device.Tree, probe Prober) (items []*Item) {
	var all, unknown []*disk
	var nodes []string
	mounts := readMounts(tree)
	for _, d := range members(tree, "block") {
		sectors, _ := d.AttrUint("size", 10)
		if !isOfInterest(d, sectors) {
			continue
		}
		k := &disk{Device: d, size: sectors * 512}
		all = append(all, k)
		k.noteDevice()
		k.item.note("mountpoints", mounts.of(d))
		if !k.noteFromDatabase() && probe != nil {
			unknown, nodes = append(unknown, k), append(nodes, d.DevNode())
		}
	}
	if nodes != nil {
		for i, answer := range probe(nodes) {
			unknown[i].noteAnswer(answer)
		}
	}
	stack(all)
	for _, k := range all {
		k.show()
	}
	for _, k := range all {
		if !k.isAbove {
			items = append(items, k.withChildren(nil))
		}
	}
	return items
}

// isOfInterest leaves out RAM disks, spare loop devices and the like, and the hidden paths to an NVMe disk.
// An md array that lacks members is empty too, but is worth seeing.
func isOfInterest(d *device.Device, sectors uint64) bool {
	const ramDiskMajor = 1
	major, _ := d.Number()
	return major > ramDiskMajor && (sectors > 0 || d.Parent() != nil || len(d.List("slaves")) > 0)
}

func (k *disk) noteDevice() {
	kind, name := k.DevType(), k.SysName()
	if uuid, isMapped := k.LookupAttr("dm/uuid"); isMapped {
		kind, name = mappingKind(uuid), cmp.Or(k.Attr("dm/name"), name)
	} else if strings.HasPrefix(name, "md") && kind == "disk" {
		kind = cmp.Or(k.Attr("md/level"), "md")
	}
	k.item.note("name", name, "node", k.DevNode(), "devpath", k.DevPath(), "kind", kind, "size", strconv.FormatUint(k.size, 10))
	if kind == "disk" {
		// The database has the whole of an ATA disk's model, and sysfs 16 bytes. A memory card calls it a name.
		model := cmp.Or(text.Decode(k.Property("ID_MODEL_ENC")), k.Attr("device/model"), k.Attr("device/name"), k.Attr("loop/backing_file"))
		driver, _ := driverOf(k.Device)
		k.item.note("model", text.Trim(model), "driver", driver)
	}
}

// mappingKind tells from the UUID of a device-mapper device which program made it.
func mappingKind(uuid string) string {
	switch owner, _, _ := strings.Cut(uuid, "-"); {
	case owner == "LVM":
		return "lvm"
	case owner == "CRYPT":
		return "crypt"
	case owner == "mpath":
		return owner
	case strings.HasPrefix(owner, "part"):
		return "partition"
	}
	return "dm"
}

// noteFromDatabase reports whether the disk need not, or must not, be read.
func (k *disk) noteFromDatabase() bool {
	for _, fact := range contentFacts {
		k.item.note(fact.name, text.Decode(k.Property(fact.property)))
	}
	switch {
	case k.Attr("dm/suspended") == "1": // A read would wait until it is resumed.
		k.item.note("problem", "suspended")
	case k.Attr("md/array_state") == "inactive":
		k.item.note("problem", "inactive")
	case k.size == 0:
		k.item.note("problem", noMedium)
	default:
		return k.item.Facts.Has("type") || k.DevType() == "disk" && k.item.Facts.Has("table")
	}
	return true
}

func (k *disk) noteAnswer(answer Answer) {
	if k.item.note("problem", answer.problem); answer.problem == noMedium {
		k.size = 0 // An empty CD drive claims a gigabyte.
		k.item.note("size", "0")
	}
	for i, fact := range contentFacts {
		k.item.note(fact.name, answer.content[i])
	}
}

// stack finds the partitions of each disk, and the devices that are built on it.
func stack(all []*disk) {
	index := make(map[string]int, len(all))
	for i, k := range all {
		index[rawfs.Base(k.DevPath())] = i
	}
	for _, k := range all {
		bases := k.List("slaves")
		if k.DevType() == "partition" {
			bases = []rawfs.Entry{{Name: rawfs.Base(rawfs.Parent(k.DevPath()))}}
		}
		for _, base := range bases {
			if i, listed := index[base.Name]; listed {
				all[i].above, k.isAbove = append(all[i].above, k), true
			}
		}
	}
}

// withChildren returns the disk's item with its tree. It passes over those on the way here: a snapshot may have a loop.
func (k *disk) withChildren(way []*disk) *Item {
	if k.item.Children == nil {
		way = append(way, k)
		for _, upper := range k.above {
			if !slices.Contains(way, upper) {
				k.item.Children = append(k.item.Children, upper.withChildren(way))
			}
		}
	}
	return &k.item
}

func (k *disk) show() {
	fact := k.item.Facts.Get
	what, content := fact("kind"), cmp.Or(fact("type"), fact("table"))
	switch what {
	case "disk":
		what = cmp.Or(fact("model"), fact("driver"))
	case "partition": // Its record repeats the kind of its disk's table.
		what, content = cmp.Or(fact("partlabel"), what), fact("type")
		k.item.Facts.Delete("table")
	}
	uuid := fact("uuid")
	if problem := fact("problem"); problem != "" {
		uuid = "(" + problem + ")"
	}
	k.item.show(fact("name"), shortSize(k.size), what, content, fact("label"), uuid, strings.ReplaceAll(fact("mountpoints"), "\x00", ","))
}

// shortSize returns a number of bytes in powers of 1024, with at most one decimal, such as "465.8G".
func shortSize(bytes uint64) string {
	unit := 0
	for bytes>>(10*unit) >= 1024 {
		unit++
	}
	tenths := bytes * 10
	if unit > 0 {
		tenths = (bytes>>(10*(unit-1))*10 + 512) / 1024
	}
	size := strconv.FormatUint(tenths/10, 10)
	if tenths%10 != 0 {
		size += "." + strconv.FormatUint(tenths%10, 10)
	}
	return size + "BKMGTPE"[unit:unit+1]
}
