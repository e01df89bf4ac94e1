package naming

import (
	"strconv"
	"strings"
)

// Each method here handles one bus other than PCI, and reports whether the interface was its to name.

func (n *namer) nameCCW(card Device) bool {
	if subsystem := card.Subsystem(); subsystem != "ccwgroup" && subsystem != "ccw" {
		return false
	}
	id := sysName(card)
	if len(id) != 8 && len(id) != 9 {
		n.miss("the device's name is not a CCW bus ID", card, "", Path)
		return false
	}
	last := len(id) - 1
	n.set(Path, part{"c" + strings.TrimLeft(id[:last], "0.") + id[last:], "CCW bus ID", card, ""})
	return true
}

func (n *namer) nameVIO(parent Device) bool {
	if parent.Subsystem() != "vio" {
		return false
	}
	// Four digits are the bus, of which there is one, and the rest are the slot.
	address := n.unitBelow("/devices/vio/")
	if _, ok := parseDigits(address, 16); !ok || len(address) != 8 {
		n.miss("the device's name is not a VIO address of eight digits", parent, "", Slot)
		return false
	}
	slot, _ := parseDigits(address[4:], 16)
	n.set(Slot, part{"v" + decimal(slot), "VIO slot", parent, ""})
	return true
}

// nameACPI handles a platform device with a name such as "HISI00C2:03": a vendor, a model and an instance.
func (n *namer) nameACPI(parent Device) bool {
	const capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	if parent.Subsystem() != "platform" {
		return false
	}
	n.miss("the platform device's name is not an ACPI ID", parent, "", Path)
	id, instanceText, _ := strings.Cut(n.unitBelow("/devices/platform/"), ":")
	split, alphabet := 3, capitals
	if len(id) == 8 {
		split, alphabet = 4, capitals+digits
	}
	if len(id) != split+4 || len(instanceText) != 2 || strings.Trim(id[:split], alphabet) != "" {
		return false
	}
	model, hasModel := parseDigits(id[split:], 16)
	instance, hasInstance := parseDigits(instanceText, 16)
	if !hasModel || !hasInstance {
		return false
	}
	n.set(Path,
		part{"a" + strings.ToLower(id[:split]) + strconv.FormatUint(model, 16), "ACPI vendor and model", parent, ""},
		part{"i" + decimal(instance), "ACPI instance", parent, ""})
	return true
}

// unitBelow returns the directory that follows top in the interface's path, or "".
func (n *namer) unitBelow(top string) string {
	path, isBelow := strings.CutPrefix(n.iface.DevPath(), top)
	if !isBelow {
		return ""
	}
	unit, _, _ := strings.Cut(path, "/")
	return unit
}

func (n *namer) nameNetdevsim() bool {
	if !n.Has(Netdevsim) {
		return false
	}
	simulator := ancestor(n.iface, "netdevsim", "")
	if simulator == nil {
		return false
	}
	address, ok := parseDigits(strings.TrimPrefix(sysName(simulator), "netdevsim"), 10)
	port, _ := attr(n.iface, "phys_port_name")
	if !ok || port == "" || !isPlainText(port) {
		n.miss("a simulated device needs a number and a port name", n.iface, "phys_port_name", Path)
		return false
	}
	n.set(Path,
		part{"i" + decimal(address), "simulated device", simulator, ""},
		part{"n" + port, "the driver's name for the port", n.iface, "phys_port_name"})
	return true
}

func (n *namer) nameXen(parent Device) bool {
	if !n.Has(Xen) || parent.Subsystem() != "xen" {
		return false
	}
	rest, isVIF := strings.CutPrefix(n.iface.DevPath(), "/devices/vif-")
	number, _, _ := strings.Cut(rest, "/")
	if id, ok := parseDigits(number, 10); !isVIF || !ok || decimal(id) != number {
		n.miss("the Xen device is not called vif- and a number", parent, "", Slot)
		return false
	}
	n.set(Slot, part{"X" + number, "Xen virtual interface", parent, ""})
	return true
}

// nameUSB reads a USB interface's name, such as "2-1.4:1.6": the bus, the ports, the configuration and the interface.
func (n *namer) nameUSB() bool {
	usb := ancestor(n.iface, "usb", "usb_interface")
	if usb == nil {
		return false
	}
	_, rest, _ := strings.Cut(sysName(usb), "-")
	ports, rest, _ := strings.Cut(rest, ":")
	configuration, number, ok := strings.Cut(rest, ".")
	if !ok {
		n.miss("the device's name is not a USB interface's", usb, "", Path, Slot)
		return false
	}
	suffix := part{"u" + strings.ReplaceAll(ports, ".", "u"), "USB ports, then the configuration unless 1 and the interface unless 0", usb, ""}
	if configuration != "1" {
		suffix.text += "c" + configuration
	}
	if number != "0" {
		suffix.text += "i" + number
	}
	if controller := ancestor(n.iface, "pci", ""); controller != nil {
		n.nameBehind(controller, suffix)
	} else if n.Has(USBWithoutPCI) {
		n.set(Path, suffix)
	} else {
		n.miss("the USB controller is not on PCI, which schemes before v253 need", usb, "", Path)
	}
	return true
}

// nameBCMA reads a Broadcom core's name, such as "bcma0:1": the bus and the core.
func (n *namer) nameBCMA() {
	core, controller := ancestor(n.iface, "bcma", ""), ancestor(n.iface, "pci", "")
	if core == nil || controller == nil {
		return
	}
	_, rest, _ := strings.Cut(sysName(core), ":")
	switch number, _, ok := leadingNumber(rest); {
	case !ok:
		n.miss("the device's name is not a BCMA core's", core, "", Path, Slot)
	case number == 0:
		n.nameBehind(controller, part{})
	default:
		n.nameBehind(controller, part{"b" + decimal(number), "BCMA core", core, ""})
	}
}
