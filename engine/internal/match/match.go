// Package match finds the device that someone waits for: by its path, by a tag of fstab such as LABEL=root,
// or by any property. It also says what there is instead when the wait is over.
package match

import (
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Match describes a device. It is a plain value, safe for concurrent use.
type Match struct {
	operand    string
	key, value string // key is "" for a path
	linkDir    string // where the links of one of fstab's tags are; "" for any other match
	onlyDisk   bool
}

// Parse reads a path in the device directory or in sysfs, or KEY=VALUE. The keys LABEL, UUID, PARTLABEL and PARTUUID
// mean what they do in fstab. Any other key is a property, whose value may be a pattern.
func Parse(r *roots.Roots, operand string) (Match, error) {
	m := Match{operand: operand}
	if name, ok := strings.CutPrefix(operand+"/", r.Dev+"/"); ok {
		m.onlyDisk = isDiskNode(name)
		return m, nil
	}
	if name, ok := strings.CutPrefix(operand+"/", r.Sys+"/"); ok {
		m.onlyDisk = strings.Contains("/"+name, "/block/")
		return m, nil
	}
	key, value, isMatch := strings.Cut(operand, "=")
	if !isMatch || key == "" || key[0] == '/' {
		return m, errors.New("\"" + operand + "\" is not a path in " + r.Dev + " or " + r.Sys + ", nor a match such as LABEL=root")
	}
	m.value = text.Unquote(value)
	switch key {
	case "LABEL":
		m.key, m.linkDir = "ID_FS_LABEL_ENC", "disk/by-label/"
	case "UUID":
		m.key, m.linkDir = "ID_FS_UUID_ENC", "disk/by-uuid/"
	case "PARTLABEL":
		m.key, m.linkDir = "ID_PART_ENTRY_NAME", "disk/by-partlabel/"
	case "PARTUUID":
		m.key, m.linkDir = "ID_PART_ENTRY_UUID", "disk/by-partuuid/"
	default:
		m.key = key
	}
	m.onlyDisk = isDiskProperty(m.key, m.value)
	return m, nil
}

// isDiskNode reports whether a name below the device directory is one that the kernel or the usual rules give to disks.
func isDiskNode(name string) bool {
	return glob.Match("nvme[0-9]*n[0-9]*", name) ||
		hasAnyPrefix(name, "disk/ block/ mapper/ md dm- sd hd vd xvd sr mmcblk dasd pmem mtdblock ubiblock loop nbd cdrom")
}

func isDiskProperty(key, value string) bool {
	return hasAnyPrefix(key, "ID_FS_ ID_PART_ ID_CDROM DM_ MD_ PARTN") ||
		key == "SUBSYSTEM" && value == "block" || key == "DEVTYPE" && (value == "disk" || value == "partition")
}

func hasAnyPrefix(s, prefixes string) bool {
	for prefix := range strings.SplitSeq(prefixes, " ") {
		if strings.HasPrefix(s, prefix) {
			return true
		}
	}
	return false
}

// String returns the match as it was given.
func (m Match) String() string { return m.operand }

// IsPath reports whether the match is a path.
func (m Match) IsPath() bool { return m.key == "" }

// OnlyDisk reports whether the match asks for a disk or a partition. It goes by the usual names of nodes and
// properties, so it may guide the order of a search, but must not end one.
func (m Match) OnlyDisk() bool { return m.onlyDisk }

// isTag reports whether the key is one of fstab's, which name block devices and take no patterns.
func (m Match) isTag() bool { return m.linkDir != "" }

// Fits reports whether d satisfies the match. Only for a path does it look beyond d.
func (m Match) Fits(d *device.Device) bool {
	if m.IsPath() {
		found, err := d.Tree().Find(m.operand)
		return err == nil && found.DevPath() == d.DevPath()
	}
	value, ok := d.LookupProperty(m.key)
	switch {
	case !ok:
		return false
	case !m.isTag():
		return value == m.value || glob.Match(m.value, value)
	case !d.IsBlock():
		return false
	case strings.Contains(m.key, "UUID"):
		return strings.EqualFold(text.Decode(value), m.value)
	}
	return value == m.value || text.Decode(value) == m.value
}

// candidates returns the devices that could fit.
func (m Match) candidates(tree *device.Tree) []string {
	if m.isTag() {
		return tree.Members("block")
	}
	return tree.Scan(nil)
}

// All returns the devices that satisfy the match now. With initialized, it leaves out those whose rules
// have not finished.
func (m Match) All(tree *device.Tree, initialized bool) (found []*device.Device) {
	if m.IsPath() {
		if d, err := tree.Find(m.operand); err == nil && (!initialized || d.IsProcessed()) {
			found = append(found, d)
		}
		return found
	}
	for _, devPath := range m.candidates(tree) {
		if d := tree.At(devPath); (!initialized || d.IsProcessed()) && m.Fits(d) {
			found = append(found, d)
		}
	}
	return found
}

// Find returns the best device that satisfies the match and whose rules have finished, or nil.
func (m Match) Find(tree *device.Tree) *device.Device { return m.Best(m.All(tree, true)) }

// Best chooses among devices that all satisfy the match, such as a disk and its clone. It takes the one that has
// the link they contend for, so that a mount by match and one by link agree. Failing that, link priority decides.
func (m Match) Best(found []*device.Device) *device.Device {
	var best *device.Device
	for _, d := range found {
		if best == nil || !m.ownsLink(best, d) && (m.ownsLink(d, best) || d.Record().LinkPriority > best.Record().LinkPriority) {
			best = d
		}
	}
	return best
}

// ownsLink reports whether d has the link of the match's tag or, for another match, a link that rival wants too.
func (m Match) ownsLink(d, rival *device.Device) bool {
	return slices.ContainsFunc(d.Record().Links.Keys(), func(link string) bool {
		if !strings.HasPrefix(link, m.linkDir) || !m.isTag() && !rival.Record().Links.Has(link) {
			return false
		}
		link = d.Tree().Roots.Dev + "/" + link
		target, err := rawfs.CWD.ReadLink(link)
		return err == nil && path.Join(rawfs.Parent(link), target) == d.DevNode()
	})
}

// Names returns what a script would call each device, with commas between: its node, or else its path in sysfs.
func Names(devices ...*device.Device) string {
	names := make([]string, len(devices))
	for i, d := range devices {
		if names[i] = d.DevNode(); names[i] == "" {
			names[i] = d.SysPath()
		}
	}
	return strings.Join(names, ", ")
}
