// Package survey lists what a machine has, for "udevadm list": its disks, its interfaces, the devices on its buses,
// and the hardware that lacks a driver. It needs no daemon and no database, and changes nothing.
package survey

import (
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Item is one device of a list.
type Item struct {
	// Facts are what a program may want to know, by name. The text is as the device gave it.
	Facts ordered.Map
	// Cells are what a person sees, one for each column of the list, safe for a terminal.
	Cells    []string
	Children []*Item
	minor    bool // the overview leaves it out
}

// note adds facts, given as names and values in turn. Empty values are left out.
func (i *Item) note(pairs ...string) {
	for ; len(pairs) > 1; pairs = pairs[2:] {
		if pairs[1] != "" {
			i.Facts.Set(pairs[0], pairs[1])
		}
	}
}

func (i *Item) show(cells ...string) {
	for _, cell := range cells {
		i.Cells = append(i.Cells, text.Visible(cell))
	}
}

// showFacts shows the facts with these names, which have spaces between them.
func (i *Item) showFacts(names string) {
	for name := range strings.SplitSeq(names, " ") {
		i.show(i.Facts.Get(name))
	}
}

// List is the devices of one topic.
type List struct {
	Topic string
	Items []*Item

	headings string // of the columns, with spaces between; "" for a list of sentences
	none     string // what to say if there are no items
}

// Topics returns the names that Take knows.
func Topics() []string { return []string{"disks", "net", "usb", "pci", "serial", "input", "missing"} }

// Take lists one topic. It gives probe the disks that the database does not know, unless probe is nil.
func Take(tree *device.Tree, topic string, probe Prober) List {
	switch topic {
	case "disks":
		return List{topic, disks(tree, probe), "DISK SIZE MODEL/PART TYPE LABEL UUID MOUNT", "There are no disks."}
	case "net":
		return List{topic, interfaces(tree), "INTERFACE ADDRESS DRIVER BUS CARRIER", "There are no network interfaces."}
	case "usb":
		return List{topic, usbDevices(tree), "PORT ID MBIT/S DRIVER NAME", "There are no USB devices."}
	case "pci":
		return List{topic, pciDevices(tree), "ADDRESS ID CLASS DRIVER NAME", "There are no PCI devices."}
	case "serial":
		return List{topic, serialPorts(tree), "NODE DRIVER BUS NAME LINK", "There are no serial ports."}
	case "input":
		return List{topic, inputDevices(tree), "INPUT NODE DRIVER BUS NAME", "There are no input devices."}
	}
	return List{topic, missingDrivers(tree), "", "No hardware lacks a driver."}
}

// members returns the devices of a subsystem, in the order in which people count: sda2 comes before sda10.
func members(tree *device.Tree, subsystem string) []*device.Device {
	var byKey ordered.Map
	for _, devPath := range tree.Members(subsystem) {
		byKey.Set(sortKey(tree.At(devPath).SysName(), subsystem), devPath)
	}
	keys := byKey.Keys()
	text.Sort(keys, strings.Compare)
	devices := make([]*device.Device, len(keys))
	for i, key := range keys {
		devices[i] = tree.At(byKey.Get(key))
	}
	return devices
}

// sortKey puts its length before each number in a name. A PCI address is hexadecimal, and sorts as it is.
func sortKey(name, subsystem string) string {
	if subsystem == "pci" {
		return name
	}
	var key []byte
	for i := range len(name) {
		if text.IsDigit(name[i]) && (i == 0 || !text.IsDigit(name[i-1])) {
			length := 1
			for i+length < len(name) && text.IsDigit(name[i+length]) {
				length++
			}
			key = append(key, '0'+byte(length))
		}
		key = append(key, name[i])
	}
	return string(key)
}

// join puts a comma between the parts that are not empty.
func join(first, second string) string {
	if first == "" || second == "" {
		return first + second
	}
	return first + "," + second
}
