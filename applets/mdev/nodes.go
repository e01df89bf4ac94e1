package mdev

import (
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// makeNode does as busybox does, also where that is odd: whatever has the name already stays and gets the line's
// owner and mode, and a link's target is the name as the line spells it.
func (m *manager) makeNode(step *mdevconf.Step, d *device) {
	name, _ := mdevconf.Inside(step.Node)
	if m.log.Enabled(logger.Info) {
		m.log.Info("mknod ", name, " (", strconv.Itoa(int(d.Major)), ",", strconv.Itoa(int(d.Minor)), ") ", step.OwnerAndMode())
	}
	mknod := func() error { return unix.Mknodat(int(m.dev), name, d.kind()|step.Mode, int(d.number())) }
	err := mknod()
	if err == unix.ENOENT && m.dev.MkdirAll(rawfs.Parent(name)) == nil {
		err = mknod()
	}
	var stat unix.Stat_t
	if err == unix.EEXIST {
		if err = unix.Fstatat(int(m.dev), name, &stat, unix.AT_SYMLINK_NOFOLLOW); stat.Mode&unix.S_IFMT == unix.S_IFLNK && m.withdrawLink(name) {
			err = mknod()
		}
	}
	if err != nil {
		m.log.Error("cannot make the node ", name, ": ", err.Error())
		return
	}
	if d.madeAt = ""; stat.Mode == 0 || d.isNode(&stat) {
		d.madeAt = name
	}
	if stat.Mode != d.kind()|step.Mode || stat.Uid != step.Owner || stat.Gid != step.Group {
		// A file system may refuse either, and the node is of use all the same.
		_ = unix.Fchmodat(int(m.dev), name, step.Mode, 0)
		_ = unix.Fchownat(int(m.dev), name, int(step.Owner), int(step.Group), 0)
	}
	if m.rootDisk != 0 && d.number() == m.rootDisk && d.isBlock {
		_ = m.dev.Symlink(step.Node, "root")
	}
	if step.Linked { // On a devtmpfs the kernel's node has the name, and stays.
		kernelName, _ := mdevconf.Inside(d.Name)
		m.log.Info("symlink: ", kernelName)
		_ = m.dev.Symlink(step.Node, kernelName)
	}
}

func (d *device) kind() uint32 {
	if d.isBlock {
		return unix.S_IFBLK
	}
	return unix.S_IFCHR
}

// withdrawLink removes a link that the second stage made, such as "rtc", when mdev.conf wants the name for a node.
// Otherwise the owner and mode would go through the link, to another device.
func (m *manager) withdrawLink(name string) bool {
	target, _ := m.dev.ReadLink(name)
	claims := database.Store{Dir: m.settings.Roots.Run}.Claims(name)
	return slices.ContainsFunc(claims, func(c database.Claim) bool { return rawfs.Base(c.Node) == rawfs.Base(target) }) &&
		m.dev.Unlink(name) == nil
}

// remove deletes a removed device's node or link. It spares the node of a present device that merely has the same
// name, as /dev/fuse has with a module and /dev/console may have with an interface.
func (m *manager) remove(name string, d *device) {
	name, _ = mdevconf.Inside(name)
	var stat unix.Stat_t
	if d.isNodeless && (unix.Fstatat(int(m.dev), name, &stat, unix.AT_SYMLINK_NOFOLLOW) != nil || m.isPresent(&stat)) {
		return
	}
	m.log.Info("unlink: ", name)
	_ = m.dev.Unlink(name) // The kernel or a command may have been first.
}

func (m *manager) isPresent(node *unix.Stat_t) bool {
	kind, number := node.Mode&unix.S_IFMT, uint64(node.Rdev) //nolint:unconvert // Rdev is narrower on MIPS.
	id := database.NodeID(kind == unix.S_IFBLK, unix.Major(number), unix.Minor(number))
	return kind == unix.S_IFBLK && rawfs.CWD.Exists(m.process.Roots.Sys, "/dev/block/", id[1:]) ||
		kind == unix.S_IFCHR && rawfs.CWD.Exists(m.process.Roots.Sys, "/dev/char/", id[1:])
}

// findNode returns the name at which the latest steps left the device's node, or "". It looks, because a command may
// have moved the node, and another device may have had the name first.
func (m *manager) findNode(d *device, kernelName string) string {
	if d.isNodeless {
		return ""
	} else if d.Action == "remove" {
		return kernelName
	} else if d.madeAt != "" {
		return d.madeAt
	}
	if !d.HasNumber {
		major, _ := d.Own("MAJOR")
		minor, _ := d.Own("MINOR")
		d.setNumber(major + ":" + minor)
	}
	for _, step := range slices.Backward(m.steps) {
		if name, _ := mdevconf.Inside(step.Node); !step.NoNode && m.isNodeOf(d, name) {
			return name
		}
	}
	if !m.steps[0].NoNode && m.isNodeOf(d, kernelName) {
		return kernelName
	}
	return ""
}

func (m *manager) isNodeOf(d *device, name string) bool {
	var stat unix.Stat_t
	return unix.Fstatat(int(m.dev), name, &stat, 0) == nil && d.isNode(&stat)
}

func (d *device) isNode(stat *unix.Stat_t) bool {
	return stat.Mode&unix.S_IFMT == d.kind() && (!d.HasNumber || uint64(stat.Rdev) == d.number()) //nolint:unconvert // Rdev is narrower on MIPS.
}
