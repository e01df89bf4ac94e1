package device

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// IsRealPath reports whether the way to the device's directory has no link.
func (d *Device) IsRealPath() bool {
	resolved, err := d.tree.resolve(d.devPath)
	return err == nil && resolved == d.devPath
}

// Complete returns, as the entries of an event, what can be found out about a device whose event may say
// very little: old kernels give no number or node name, and a caller by hand gives what it likes.
func (t *Tree) Complete(d *Device, subsystem string) string {
	entries := strings.TrimPrefix(d.Event(""), "ACTION=\x00")
	if d.Attr("uevent") == "" && !d.HasFile(".") {
		entries, _ = rawfs.CWD.ReadLink(t.notePath(d.devPath))
		return strings.ReplaceAll(entries, "\n", "\x00")
	}
	if d.HasNode() && d.DevNode() != "" {
		return entries
	} else if major, minor, found := strings.Cut(d.Attr("dev"), ":"); found {
		entries += "MAJOR=" + major + "\x00MINOR=" + minor + "\x00DEVNAME=" + d.SysName() + "\x00"
	}
	if subsystem == "" {
		subsystem = d.Subsystem()
	}
	if subsystem == "net" {
		entries += "IFINDEX=" + d.Attr("ifindex") + "\x00INTERFACE=" + rawfs.Base(d.devPath) + "\x00"
	}
	return entries
}

func (t *Tree) notePath(devPath string) string {
	return t.Roots.Run + "/paths/" + database.FileName(devPath)
}

// Note keeps which node or interface d is, so that Complete still knows once it has left sysfs.
func (t *Tree) Note(d *Device, kernelName string) {
	note := "SUBSYSTEM=" + d.Subsystem() + "\n"
	if major, minor := d.Number(); major != 0 {
		note += "MAJOR=" + strconv.Itoa(int(major)) + "\nMINOR=" + strconv.Itoa(int(minor)) + "\nDEVNAME=" + kernelName + "\n"
	} else if d.IfIndex() != 0 {
		note += "IFINDEX=" + strconv.Itoa(d.IfIndex()) + "\nINTERFACE=" + rawfs.Base(d.devPath) + "\n"
	}
	if devType := d.DevType(); devType != "" {
		note += "DEVTYPE=" + devType + "\n"
	}
	path := t.notePath(d.devPath)
	if old, _ := rawfs.CWD.ReadLink(path); old != note {
		_, _ = rawfs.CWD.MkdirAll(rawfs.Parent(path)), rawfs.CWD.Unlink(path)
		_ = rawfs.CWD.Symlink(note, path) // The kernel's own events need no note.
	}
}

// DropNote undoes Note.
func (t *Tree) DropNote(devPath string) { _ = rawfs.CWD.Unlink(t.notePath(devPath)) }
