package naming

import (
	"slices"
	"strconv"
	"strings"
)

// findSlot returns the part for the slot that holds a PCI function, or an empty one.
// A unique slot's number is not used again in another PCI domain.
func (n *namer) findSlot(pci Device) (slot part, unique bool) {
	if slot = n.firmwareSlot(pci); slot.text != "" {
		return slot, false
	}
	n.miss("no hotplug slot has the address of the card or of a bridge above it", pci, "", Slot)
	bus := pci.Follow("/bus/pci")
	if bus == nil {
		return part{}, false
	}
	slots := bus.List("slots")
	if len(slots) == 0 {
		return part{}, false
	}
	for holder := pci; holder != nil; holder = ancestor(holder, "pci", "") {
		if n.Has(FunctionIDSlots) {
			if id, ok := attr(holder, "function_id"); ok {
				return n.functionIDSlot(holder, id, slots), true
			}
		}
		if slot = hotplugSlot(holder, bus, slots); slot.text == "" {
			continue
		}
		if n.Has(NoBridgeSlots) && isBridge(holder) && (!n.Has(MultifunctionBridges) || !isMultifunction(pci)) {
			n.miss("the slot is a bridge's, and other cards behind it would get the same name", bus, slot.attr, Slot)
			return part{}, false
		}
		break
	}
	return slot, false
}

// firmwareSlot takes ACPI's slot number from the card, or from the port that leads to it.
func (n *namer) firmwareSlot(pci Device) part {
	const source = "firmware_node/sun"
	if !n.Has(FirmwareSlots) {
		return part{}
	}
	holder := pci
	number, _ := attrNumber(holder, source)
	if number == 0 {
		if holder = ancestor(pci, "pci", ""); holder == nil || isBridge(holder) && !isMultifunction(pci) {
			return part{}
		}
		if number, _ = attrNumber(holder, source); number == 0 {
			return part{}
		}
	}
	return part{"s" + decimal(number), "the firmware's slot number", holder, source}
}

// functionIDSlot is for s390, where each function has a slot of its own, named by its ID in hexadecimal.
func (n *namer) functionIDSlot(pci Device, id string, slots []string) part {
	number, _ := parseNumber(id, 32)
	if number == 0 || !slices.Contains(slots, strconv.FormatUint(1<<32|number, 16)[1:]) {
		n.miss("there is no slot for the function's ID", pci, "function_id", Slot)
		return part{}
	}
	return part{"s" + decimal(number), "s390 function ID", pci, "function_id"}
}

func hotplugSlot(pci, bus Device, slots []string) part {
	name := sysName(pci)
	for _, slot := range slots {
		if number, _ := parseNumber(slot, 32); number > 0 {
			// A slot's address has no function, and may have no device.
			source := "slots/" + slot + "/address"
			if address, ok := bus.Attr(source); ok && strings.HasPrefix(name, address) {
				return part{"s" + decimal(number), "hotplug slot", bus, source}
			}
		}
	}
	return part{}
}

// isBridge looks at the subclass alone, as systemd does.
func isBridge(pci Device) bool {
	alias, _ := attr(pci, "modalias")
	return strings.HasPrefix(alias, "pci:") && strings.HasPrefix(alias[strings.LastIndexByte(alias, 's')+1:], "c04")
}
