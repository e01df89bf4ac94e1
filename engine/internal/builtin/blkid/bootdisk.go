package blkid

import (
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// InInitrd reports whether the system says that it is still in its initramfs.
func InInitrd(s *builtin.System) bool {
	if value, ok := text.ParseBool(s.Getenv("SYSTEMD_IN_INITRD")); ok {
		return value
	}
	return rawfs.CWD.Exists(s.Roots.Etc("initrd-release"))
}

// ScansPartitions reports whether the kernel makes devices for the partitions of d.
func ScansPartitions(d *device.Device) bool {
	const hiddenOrUnpartitioned = 0x10 | 0x200
	if answer, ok := d.LookupAttr("partscan"); ok { // since Linux 6.10
		return answer == "1"
	}
	capabilities, _ := d.AttrUint("capability", 16)
	return d.DevType() == "disk" && d.Attr("loop/partscan") != "0" && d.Attr("ext_range") != "1" && capabilities&hiddenOrUnpartitioned == 0
}

// mountedRoot returns the disk or partition that the running system is on, below any encryption or verity.
// It returns nil if neither / nor /usr is on a block device.
func mountedRoot(c *builtin.Call) *device.Device {
	tree := c.Device.Tree()
	// systemd leaves this link when it hides the root under an overlay.
	d, _ := tree.FromNode(c.Roots.Volatile("systemd/volatile-root"))
	mounts, _ := rawfs.CWD.ReadFile(16*mib, c.Roots.Proc, "/self/mountinfo")
	for _, point := range [...]string{"/", "/usr"} {
		if d == nil {
			d = mountedAt(tree, mounts, point)
		}
	}
	// The partitions below a verity device are its data and its hashes, on one disk. Anything else with several is no one disk.
	for d != nil && d.DevType() == "disk" {
		below := d.List("slaves")
		if len(below) == 0 {
			break
		}
		first := d.Follow("slaves/" + below[0].Name)
		for _, entry := range below[1:] {
			if other := d.Follow("slaves/" + entry.Name); first == nil || other == nil || diskPath(other) != diskPath(first) {
				return d
			}
		}
		d = first
	}
	return d
}

// mountedAt returns the device of the topmost mount on a directory, or nil.
func mountedAt(tree *device.Tree, mounts, point string) (d *device.Device) {
	for line := range strings.Lines(mounts) {
		mount, fileSystem, _ := strings.Cut(line, " - ")
		fields, source := strings.Fields(mount), strings.Fields(fileSystem)
		if len(fields) < 5 || fields[4] != point || len(source) < 2 {
			continue
		}
		if source[0] == "btrfs" { // It shows a number that is no device's.
			d, _ = tree.FromNode(source[1])
		} else {
			d, _ = tree.FromID("b" + fields[2])
		}
	}
	return d
}

// diskPath returns the devpath of the disk that d is, or is a partition of.
func diskPath(d *device.Device) string {
	if d.DevType() == "partition" {
		return rawfs.Parent(d.DevPath())
	}
	return d.DevPath()
}

// searchForMounted reports whether the mounted root is on this disk, and returns its UUID if it has the type of a root partition.
func searchForMounted(v *volume, disk, mounted *device.Device) (booted bool, root string) {
	if diskPath(mounted) != disk.DevPath() {
		return false, ""
	}
	start, isPartition := mounted.AttrUint("start", 10)
	readGPT(v, nil, func(p partition) {
		if isPartition && p.start == start && p.gptType() == nativeRootType() {
			root = p.uuid()
		}
	})
	return true, root
}
