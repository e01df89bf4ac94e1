package survey

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// mountTable has the mount points of each block device by its database ID, with a NUL between them.
type mountTable struct{ points ordered.Map }

func (m *mountTable) of(d *device.Device) string { return m.points.Get(d.ID()) }

func readMounts(tree *device.Tree) *mountTable {
	m := new(mountTable)
	// A line is "ID PARENT MAJOR:MINOR ROOT POINT OPTIONS... - TYPE SOURCE OPTIONS".
	for line := range strings.SplitSeq(rawfs.CWD.ReadStream(tree.Roots.Proc, "/self/mountinfo"), "\n") {
		mount, filesystem, _ := strings.Cut(line, " - ")
		fields, source := strings.Split(mount, " "), strings.Split(filesystem, " ")
		if len(fields) < 5 || len(source) < 2 {
			continue
		}
		id := "b" + fields[2]
		if strings.HasPrefix(id, "b0:") { // btrfs makes its numbers up.
			id = idOfNode(tree, source[1])
		}
		m.add(id, unescapeOctal(fields[4]))
	}
	for line := range strings.SplitSeq(rawfs.CWD.ReadStream(tree.Roots.Proc, "/swaps"), "\n") {
		node, _, _ := strings.Cut(line, " ")
		m.add(idOfNode(tree, node), "[SWAP]")
	}
	return m
}

func (m *mountTable) add(id, point string) {
	if earlier := m.points.Get(id); earlier != "" {
		point = earlier + "\x00" + point
	}
	if id != "" {
		m.points.Set(id, point)
	}
}

// idOfNode looks only in the device directory, since any other path may be on a file server that does not answer.
func idOfNode(tree *device.Tree, path string) string {
	if strings.HasPrefix(path, tree.Roots.Dev+"/") {
		if d, err := tree.FromNode(unescapeOctal(path)); err == nil {
			return d.ID()
		}
	}
	return ""
}

// unescapeOctal undoes the kernel's \NNN for white space and backslashes in a path.
func unescapeOctal(s string) string {
	plain, rest, escaped := strings.Cut(s, `\`)
	if !escaped || len(rest) < 3 {
		return s
	}
	code, _ := strconv.ParseUint(rest[:3], 8, 8)
	return plain + string([]byte{byte(code)}) + unescapeOctal(rest[3:])
}
