// Package device reads devices from sysfs and the database.
//
// A Device reads each fact once, when it is first asked for, and then remembers it. So it is a view
// of one moment, meant to last for one event, and it is not safe for concurrent use. A Tree is.
package device

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// known says which facts a Device has read.
type known uint8

const (
	knowsKernel known = 1 << iota
	knowsRecord
	knowsSubsystem
	knowsDriver
	knowsParent
	knowsNumbers
)

// Device is a directory of sysfs, with the kernel's properties and the database's record for it.
type Device struct {
	tree         *Tree
	devPath      string
	subsystem    string
	driver       string
	id           string
	sysName      string
	action       string
	major, minor uint32
	ifIndex      int32
	// Until knowsParent is set, parent is only storage that an earlier event left.
	parent *Device
	kernel ordered.Map
	attrs  ordered.Map
	record *database.Record
	known  known
	stored bool
}

// Tree returns the tree that d is in.
func (d *Device) Tree() *Tree { return d.tree }

// DevPath returns the path below sysfs, such as "/devices/virtual/mem/null".
func (d *Device) DevPath() string { return d.devPath }

// SysPath returns the full path of the device's directory.
func (d *Device) SysPath() string { return d.tree.Roots.Sys + d.devPath }

// SysName returns the kernel's name for the device. Sysfs writes "/" in it as "!"; this does not.
func (d *Device) SysName() string {
	if d.sysName == "" {
		d.findSysName()
	}
	return d.sysName
}

func (d *Device) findSysName() {
	if d.sysName = rawfs.Base(d.devPath); strings.IndexByte(d.sysName, '!') >= 0 {
		d.sysName = strings.ReplaceAll(d.sysName, "!", "/")
	}
}

// SysNum returns the digits that end the name. A name of digits alone has none.
func (d *Device) SysNum() string {
	name := rawfs.Base(d.devPath)
	start := len(name)
	for start > 0 && text.IsDigit(name[start-1]) {
		start--
	}
	if start == 0 {
		return ""
	}
	return name[start:]
}

// Subsystem returns the device's bus or class, or "".
func (d *Device) Subsystem() string {
	if d.known&knowsSubsystem == 0 {
		d.known |= knowsSubsystem
		d.subsystem = d.tree.subsystemOf(d.devPath)
	}
	return d.subsystem
}

// DriverSubsystem returns the bus of a device that stands for a driver, else "".
func (d *Device) DriverSubsystem() string {
	if d.Subsystem() != "drivers" {
		return ""
	}
	bus, _, _ := strings.Cut(d.devPath, "/drivers")
	return rawfs.Base(bus)
}

// Driver returns the name of the bound driver, or "".
func (d *Device) Driver() string {
	if d.known&knowsDriver == 0 {
		d.known |= knowsDriver
		// As in systemd, an event learns of a driver that was bound after it was sent.
		if d.driver = d.tree.linkName(d.devPath, "driver"); d.driver != "" && d.action != "" {
			d.kernel.Set("DRIVER", d.driver)
		}
	}
	return d.driver
}

// DevType returns the kind of device within its subsystem, such as "partition", or "".
func (d *Device) DevType() string { return d.Kernel().Get("DEVTYPE") }

// DevNode returns the full path of the device's node, or "".
func (d *Device) DevNode() string { return d.Kernel().Get("DEVNAME") }

// NodeName returns the path of the node below the device directory, or "".
func (d *Device) NodeName() string {
	node := d.DevNode()
	return node[min(len(node), len(d.tree.Roots.Dev)+1):]
}

// Number returns the node's major and minor number. The major is 0 if there is no node.
func (d *Device) Number() (major, minor uint32) {
	d.readNumbers()
	return d.major, d.minor
}

func (d *Device) readNumbers() {
	if d.known&knowsNumbers == 0 {
		d.known |= knowsNumbers
		d.ifIndex = int32(d.kernelNumber("IFINDEX", 31))
		if d.major = uint32(d.kernelNumber("MAJOR", 32)); d.major != 0 {
			d.minor = uint32(d.kernelNumber("MINOR", 32))
		}
	}
}

// HasNode reports whether the device has a major and minor number.
func (d *Device) HasNode() bool {
	d.readNumbers()
	return d.major != 0
}

// IsBlock reports whether the device is a disk or partition.
func (d *Device) IsBlock() bool { return d.Subsystem() == "block" }

// IfIndex returns the index of a network interface, else 0.
func (d *Device) IfIndex() int {
	d.readNumbers()
	return int(d.ifIndex)
}

// Action returns what happened to the device, or "" if it did not come from an event.
func (d *Device) Action() string { return d.action }

// Seqnum returns the kernel's number for the event, or 0.
func (d *Device) Seqnum() uint64 { return d.kernelNumber("SEQNUM", 64) }

func (d *Device) kernelNumber(key string, bits int) uint64 {
	value := d.Kernel().Get(key)
	if value == "" {
		return 0
	}
	n, err := strconv.ParseUint(value, 10, bits)
	if err != nil {
		return 0
	}
	return n
}

// ID returns the name of the device's record, or "" for a device with no subsystem.
func (d *Device) ID() string {
	if d.id != "" || d.Subsystem() == "" || d.devPath == "" {
		return d.id
	}
	if major, minor := d.Number(); major != 0 {
		d.id = database.NodeID(d.IsBlock(), major, minor)
	} else if index := d.IfIndex(); index != 0 {
		d.id = "n" + strconv.Itoa(index)
	} else if bus := d.DriverSubsystem(); bus != "" {
		d.id = "+drivers:" + bus + ":" + rawfs.Base(d.devPath)
	} else {
		d.id = "+" + d.subsystem + ":" + rawfs.Base(d.devPath)
	}
	return d.id
}

// Parent returns the nearest device above d, or nil.
func (d *Device) Parent() *Device {
	if d.known&knowsParent == 0 {
		d.known |= knowsParent
		d.parent = d.tree.parentOf(d.devPath, d.parent)
	}
	return d.parent
}

// reset makes d a device of which nothing is known, in the storage that it has. A nil d gives a new one.
func (d *Device) reset(t *Tree) *Device {
	if d == nil {
		return &Device{tree: t}
	}
	d.kernel.Clear()
	d.attrs.Clear()
	if d.record != nil {
		d.record.Reset()
	}
	*d = Device{tree: t, parent: d.parent, kernel: d.kernel, attrs: d.attrs, record: d.record}
	return d
}

// Ancestor returns the nearest device above d in subsystem, or nil. An empty devType matches any.
func (d *Device) Ancestor(subsystem, devType string) *Device {
	for p := d.Parent(); p != nil; p = p.Parent() {
		if p.Subsystem() == subsystem && (devType == "" || p.DevType() == devType) {
			return p
		}
	}
	return nil
}

// Renamed makes d follow an interface that now has another name.
func (d *Device) Renamed(name string) {
	if old, ok := d.Kernel().Lookup("INTERFACE"); ok {
		d.kernel.Set("INTERFACE_OLD", old)
		d.kernel.Set("INTERFACE", name)
	}
	d.devPath, d.sysName = rawfs.Parent(d.devPath)+"/"+name, ""
	d.kernel.Set("DEVPATH", d.devPath)
}

// SetNodeName moves the node to name, below the device directory. It changes no file.
func (d *Device) SetNodeName(name string) { d.Kernel().Set("DEVNAME", d.tree.Roots.Dev+"/"+name) }
