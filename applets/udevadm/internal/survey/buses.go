package survey

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/inspect"
)

// driverOf returns the driver that made a class device such as an interface, and the hardware that it drives.
// Both are empty for a virtual device.
func driverOf(d *device.Device) (driver string, hardware *device.Device) {
	for hardware = d.Parent(); hardware != nil; hardware = hardware.Parent() {
		// Since Linux 6.5, the serial core puts devices of its own between a port and its hardware.
		if driver = hardware.Driver(); driver != "" && hardware.Subsystem() != "serial-base" {
			if hardware.Subsystem() == "virtio" && hardware.Parent() != nil { // Its own name is only a serial number.
				hardware = hardware.Parent()
			}
			return driver, hardware
		}
	}
	return "", nil
}

// classItem starts the item of a class device with its name, and the driver and the bus of its hardware.
func classItem(d *device.Device) *Item {
	item := new(Item)
	item.note("name", d.SysName(), "devpath", d.DevPath(), "node", d.DevNode())
	if driver, hardware := driverOf(d); hardware != nil {
		item.note("driver", driver, "bus", hardware.Subsystem(), "bus_address", hardware.SysName())
	}
	return item
}

// busItem starts the item of a device on a bus.
func busItem(h *inspect.Hardware, devPath string) *Item {
	item := new(Item)
	item.note("bus_address", h.Address, "devpath", devPath, "id", h.ID, "vendor", h.Vendor, "model", h.Model)
	return item
}

// interfaces lists those with hardware first.
func interfaces(tree *device.Tree) []*Item {
	var physical, virtual []*Item
	for _, d := range members(tree, "net") {
		item := classItem(d)
		carrier := "down" // The kernel does not tell for an interface that is not up.
		switch d.Attr("carrier") {
		case "1":
			carrier = "yes"
		case "0":
			carrier = "no"
		}
		item.note("address", d.Attr("address"), "carrier", carrier)
		item.showFacts("name address driver bus_address carrier")
		if item.minor = d.SysName() == "lo"; item.Facts.Has("driver") {
			physical = append(physical, item)
		} else {
			virtual = append(virtual, item)
		}
	}
	return append(physical, virtual...)
}

func pciDevices(tree *device.Tree) (items []*Item) {
	namer := inspect.NewNamer(tree.Roots)
	defer namer.Close()
	for _, d := range members(tree, "pci") {
		h := namer.Describe(d)
		item := busItem(h, d.DevPath())
		item.note("class", h.Class, "driver", d.Driver())
		item.showFacts("bus_address id class driver")
		item.show(h.Name())
		items = append(items, item)
	}
	return items
}

// usbDevices lists each device below its hub, with the drivers of its interfaces.
func usbDevices(tree *device.Tree) []*Item {
	namer := inspect.NewNamer(tree.Roots)
	defer namer.Close()
	all := members(tree, "usb")
	var below func(hub string) []*Item
	below = func(hub string) (items []*Item) {
		for _, d := range all {
			if d.DevType() != "usb_device" || usbParent(d) != hub {
				continue
			}
			var drivers []string
			for _, part := range all {
				if part.DevType() == "usb_interface" && usbParent(part) == d.DevPath() && part.Driver() != "" && !slices.Contains(drivers, part.Driver()) {
					drivers = append(drivers, part.Driver())
				}
			}
			h := namer.Describe(d)
			item := busItem(h, d.DevPath())
			item.Children = below(d.DevPath())
			item.note("node", d.DevNode(), "speed", d.Attr("speed"), "driver", strings.Join(drivers, ","))
			item.showFacts("bus_address id speed driver")
			item.show(h.Name())
			items = append(items, item)
		}
		return items
	}
	return below("")
}

// usbParent returns the DEVPATH of a device's hub or an interface's device, or "" for a root hub.
func usbParent(d *device.Device) string {
	if parent := d.Parent(); parent != nil && parent.Subsystem() == "usb" {
		return parent.DevPath()
	}
	return ""
}

func serialPorts(tree *device.Tree) (items []*Item) {
	const unknownUART = "0" // The 8250 driver makes a node for each port that a machine might have.
	namer := inspect.NewNamer(tree.Roots)
	defer namer.Close()
	for _, d := range members(tree, "tty") {
		if d.Parent() == nil || d.Attr("type") == unknownUART {
			continue
		}
		item, name := classItem(d), ""
		hardware := d.Ancestor("usb", "usb_device")
		if hardware == nil {
			_, hardware = driverOf(d)
		}
		if hardware != nil {
			h := namer.Describe(hardware)
			name = h.Name()
			item.note("id", h.ID, "vendor", h.Vendor, "model", h.Model)
		}
		for _, link := range d.Record().Links.Keys() {
			if strings.HasPrefix(link, "serial/by-id/") {
				item.note("link", tree.Roots.Dev+"/"+link)
			}
		}
		item.showFacts("node driver bus_address")
		item.show(name, item.Facts.Get("link"))
		items = append(items, item)
	}
	return items
}

// inputDevices lists each keyboard, mouse and switch, with the nodes that read it.
func inputDevices(tree *device.Tree) (items []*Item) {
	all := members(tree, "input")
	for _, d := range all {
		if d.HasNode() {
			continue
		}
		item, nodes := classItem(d), ""
		for _, reader := range all {
			if strings.HasPrefix(reader.DevPath(), d.DevPath()+"/") {
				nodes = join(nodes, reader.DevNode())
			}
		}
		item.note("node", nodes, "model", d.Attr("name"))
		item.showFacts("name node driver bus_address model")
		items = append(items, item)
	}
	return items
}

func missingDrivers(tree *device.Tree) (items []*Item) {
	for _, f := range inspect.MissingDrivers(tree) {
		item := busItem(&f.Hardware, f.DevPath)
		item.minor = f.Minor
		item.note("bus", f.Bus, "class", f.Class, "modalias", f.Modalias, "module", f.Module, "cause", string(f.Cause), "explanation", f.Explanation)
		item.show(f.String())
		items = append(items, item)
	}
	return items
}
