package blkid

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/version"
	"github.com/udevbox/udevbox/engine/probe"
)

// search looks at devices, and keeps what went wrong until it is known whether that matters.
type search struct {
	process *cli.Process
	// scanning says that the devices are all that there are, and not ones that the user named.
	scanning bool
	notes    []string
	denied   int
}

func (s *search) note(path string, err error) {
	switch {
	case s.scanning && (err == unix.ENOMEDIUM || err == unix.ENXIO): // An empty drive, or one that has just gone.
	case s.scanning && (err == unix.EACCES || err == unix.EPERM):
		s.denied++
	case err == unix.ENOTBLK:
		s.notes = append(s.notes, path+": neither a block device nor an image file")
	default:
		s.notes = append(s.notes, path+": "+err.Error())
	}
}

func (s *search) report(applet string) {
	if s.denied > 0 {
		s.notes = append(s.notes, "no permission to read "+strconv.Itoa(s.denied)+" of the block devices")
	}
	for _, note := range s.notes {
		s.process.Fail(applet, cli.Printable(note))
	}
}

func (s *search) probe(path string) (probe.Result, error) {
	return probe.Path(path, probe.Options{Sys: s.process.Roots.Sys, Dev: s.process.Roots.Dev})
}

// usualTags returns the tags that blkid shows without -p, and that can be searched for.
func (s *search) usualTags(path string) probe.Result {
	tags, err := s.probe(path)
	if err != nil {
		s.note(path, err)
	}
	return usual(tags)
}

func usual(tags probe.Result) (kept probe.Result) {
	for _, tag := range tags {
		switch tag.Name {
		case "USAGE", "VERSION", "FSSIZE", "FSBLOCKSIZE", "FSLASTBLOCK", "ENDIANNESS":
			continue
		case entryPrefix + "NAME":
			tag.Name = "PARTLABEL"
		case entryPrefix + "UUID":
			tag.Name = "PARTUUID"
		}
		if !strings.HasPrefix(tag.Name, entryPrefix) && !strings.HasSuffix(tag.Name, "_ID") {
			kept = append(kept, tag)
		}
	}
	return kept
}

func byName(a, b *device.Device) int { return version.Compare(a.SysName(), b.SysName()) }

// byPreference puts stacked devices first. One that shows the same content as another is built on it, and is the one to use.
func byPreference(a, b *device.Device) int {
	return cmp.Or(cmp.Compare(height(b), height(a)), byName(a, b))
}

func height(d *device.Device) int {
	switch name := d.SysName(); {
	case strings.HasPrefix(name, "dm-") && len(d.List("holders")) == 0:
		return 3
	case strings.HasPrefix(name, "dm-"):
		return 2
	case strings.HasPrefix(name, "md"):
		return 1
	}
	return 0
}

// nodes returns the devices that can hold a file system.
func (s *search) nodes(order func(a, b *device.Device) int) (paths []string) {
	tree, err := device.Open(s.process.Roots)
	if err != nil {
		s.notes = append(s.notes, "cannot list the block devices: "+err.Error())
		return nil
	}
	defer tree.Close()
	var devices []*device.Device
	for _, devPath := range append(tree.Members("block"), tree.Members("ubi")...) {
		if d := tree.At(devPath); d.HasNode() && canHoldContent(d) {
			devices = append(devices, d)
		}
	}
	slices.SortFunc(devices, order)
	for _, d := range devices {
		paths = append(paths, s.nodeOf(d))
	}
	return paths
}

// canHoldContent leaves out empty devices, extended partitions, and disks that are divided into partitions.
func canHoldContent(d *device.Device) bool {
	if !d.IsBlock() {
		return d.HasFile("data_bytes") // a UBI volume, and not the device that it is on
	}
	sectors, _ := d.AttrUint("size", 10)
	return sectors > 2 && !slices.ContainsFunc(d.List("."), func(entry rawfs.Entry) bool {
		return entry.Type != unix.DT_LNK && d.HasFile(entry.Name+"/partition")
	})
}

// nodeOf returns a mapped device by its name, where that exists, since its number changes from boot to boot.
func (s *search) nodeOf(d *device.Device) string {
	if name := d.Attr("dm/name"); name != "" && rawfs.CWD.Exists(s.process.Roots.Dev, "/mapper/", name) {
		return s.process.Roots.Dev + "/mapper/" + name
	}
	return d.DevNode()
}

// resolve returns the device that a tag stands for, or "". Of several, it is the one that has the link in /dev/disk.
func (s *search) resolve(token probe.Tag) string {
	if node := s.followLink(token); node != "" || token.Name == "ID" {
		return node
	}
	s.scanning = true
	for _, node := range s.nodes(byPreference) {
		if slices.Contains(s.usualTags(node), token) {
			return node
		}
	}
	return ""
}

// followLink checks a link against the device where it may, since no device manager need be running to keep it true.
func (s *search) followLink(token probe.Tag) string {
	if !slices.Contains([]string{"LABEL", "UUID", "PARTLABEL", "PARTUUID", "ID"}, token.Name) {
		return ""
	}
	tree, err := device.Open(s.process.Roots)
	if err != nil {
		return ""
	}
	defer tree.Close()
	d, err := tree.FromNode(s.process.Roots.Dev + "/disk/by-" + strings.ToLower(token.Name) + "/" + probe.Escaped(token.Value))
	if err != nil {
		return ""
	}
	node := s.nodeOf(d)
	if token.Name == "ID" { // It names the hardware, and not what is on it.
		return node
	}
	if tags, err := s.probe(node); err == unix.EACCES || err == unix.EPERM || slices.Contains(usual(tags), token) {
		return node
	}
	return ""
}
