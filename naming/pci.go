package naming

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// function is the PCI function that an interface is named after.
type function struct {
	Device
	virtual part // set if the interface is really on a virtual function of this one
	suffix  part // what lies between the function and the interface
}

// nameCard names an interface that is a part of a PCI card, and so may be a port on the board.
func (n *namer) nameCard(pci Device, suffix part) {
	f := n.physicalFunction(pci, suffix)
	n.nameOnboard(&f)
	n.label(&f)
	n.namePathAndSlot(&f)
}

// nameBehind names an interface on another bus, whose controller is a PCI device.
func (n *namer) nameBehind(pci Device, suffix part) {
	n.namePathAndSlot(&function{Device: pci, suffix: suffix})
}

func (n *namer) nameSubFunction(parent Device) bool {
	if !n.Has(SubFunctions) || parent.Subsystem() != "auxiliary" {
		return false
	}
	number, ok := attrNumber(parent, "sfnum")
	pci := parent.Parent()
	if !ok || pci == nil || pci.Subsystem() != "pci" {
		return false
	}
	n.nameCard(pci, part{"S" + decimal(number), "sub-function", parent, "sfnum"})
	return true
}

func (n *namer) physicalFunction(pci Device, suffix part) function {
	f := function{Device: pci, suffix: suffix}
	if !n.Has(VirtualFunctions) {
		return f
	}
	physical := pci.Follow("physfn")
	if physical == nil {
		return f
	}
	for _, link := range physical.List(".") {
		number, isLink := strings.CutPrefix(link, "virtfn")
		if !isLink || number == "" || strings.Trim(number, digits) != "" {
			continue
		}
		if strings.HasSuffix(physical.ReadLink(link), "/"+sysName(pci)) {
			return function{physical, part{"v" + number, "SR-IOV virtual function, by its virtfn link", physical, ""}, suffix}
		}
	}
	return f
}

func (n *namer) nameOnboard(f *function) {
	source := "acpi_index"
	index, ok := attrNumber(f.Device, source)
	if !ok {
		source = "index" // From SMBIOS.
		if index, ok = attrNumber(f.Device, source); !ok {
			n.miss("the firmware gives no acpi_index or index for the card", f.Device, "acpi_index", Onboard)
			return
		}
	}
	if index == 0 && !n.Has(ZeroOnboardIndex) || index >= 1<<14 && !n.Has(WideOnboardIndex) || index >= 1<<16 {
		n.miss("the firmware's index is outside what this scheme believes", f.Device, source, Onboard)
	} else if port, known := n.port(Onboard); known {
		n.set(Onboard, part{"o" + decimal(index), "the firmware's index", f.Device, source}, port, f.virtual, f.suffix)
	}
}

func (n *namer) label(f *function) {
	label, ok := attr(f.Device, "label")
	switch {
	case f.virtual.text != "" || f.suffix.text != "":
		n.miss("the label belongs to the physical function", f.Device, "", Label)
	case !ok || !isPlainText(label):
		n.miss("the firmware gives no label in plain text", f.Device, "label", Label)
	case n.Has(BareLabel) && label == "":
		n.names.EmptyLabel = true
		n.miss("the firmware's label is empty", f.Device, "label", Label)
	case n.Has(BareLabel):
		n.setWith(Label, part{label, "the firmware's label", f.Device, "label"}, nil)
	default:
		n.set(Label, part{label, "the firmware's label", f.Device, "label"})
	}
}

func (n *namer) namePathAndSlot(f *function) {
	address, ok := parseAddress(sysName(f.Device))
	if !ok {
		n.miss("the device's name is not a PCI address", f.Device, "", Path, Slot)
		return
	}
	port, known := n.port(Path, Slot)
	if !known {
		return
	}
	domain, number := n.domain(f.Device, address.domain), n.functionNumber(f.Device, address)
	place := part{"p" + decimal(address.bus) + "s" + decimal(address.device), "PCI bus and device", f.Device, ""}
	n.set(Path, domain, place, number, port, f.virtual, f.suffix)
	if slot, unique := n.findSlot(f.Device); slot.text != "" {
		if unique {
			domain = part{}
		}
		n.set(Slot, domain, slot, number, port, f.virtual, f.suffix)
	}
}

type pciAddress struct{ domain, bus, device, function uint64 }

// parseAddress reads a name such as "0000:03:00.1".
func parseAddress(name string) (a pciAddress, ok bool) {
	for i, field := range [...]*uint64{&a.domain, &a.bus, &a.device} {
		var number string
		number, name, _ = strings.Cut(name, "::."[i:i+1])
		if *field, ok = parseDigits(number, 16); !ok {
			return a, false
		}
	}
	a.function, _, ok = leadingNumber(name)
	return a, ok
}

func (n *namer) domain(pci Device, domain uint64) part {
	const key = "ID_NET_NAME_INCLUDE_DOMAIN"
	p := part{"P" + decimal(domain), "PCI domain, as " + key + " asks", pci, ""}
	include, isSet := text.ParseBool(pci.Property(key))
	if !isSet {
		include, isSet = text.ParseBool(n.iface.Property(key))
	}
	if !isSet {
		include, p.meaning = domain > 0, "PCI domain"
	}
	if !include {
		return part{}
	}
	return p
}

func (n *namer) functionNumber(pci Device, a pciAddress) part {
	if n.Has(ARIFunctions) && a.device > 0 {
		value, _ := attr(pci, "ari_enabled")
		if enabled, _ := text.ParseBool(value); enabled {
			return part{"f" + decimal(a.device*8+a.function), "PCI function, plus 8 times the device under ARI", pci, "ari_enabled"}
		}
	}
	if a.function > 0 {
		return part{"f" + decimal(a.function), "PCI function", pci, ""}
	}
	if isMultifunction(pci) {
		return part{"f0", "first function of a multifunction card", pci, "config"}
	}
	return part{}
}

func isMultifunction(pci Device) bool {
	const headerType = 14
	header, ok := pci.AttrByte("config", headerType)
	return ok && header&0x80 != 0
}

// port tells apart the interfaces of one PCI function. If it is not known, there are no names of those kinds.
func (n *namer) port(kinds ...Kind) (_ part, known bool) {
	if name, _ := attr(n.iface, "phys_port_name"); name != "" && isPlainText(name) {
		if number, ok := representedFunction(name); ok && n.Has(Representors) {
			return part{"r" + decimal(number), "representor of a virtual function", n.iface, "phys_port_name"}, true
		}
		return part{"n" + name, "the driver's name for the port", n.iface, "phys_port_name"}, true
	}
	// Kernels before 3.15 have no dev_port, which is no reason to go without a name.
	number, ok := attrNumber(n.iface, "dev_port")
	if !ok {
		if _, exists := n.iface.Attr("dev_port"); exists {
			n.miss("the port's number cannot be used", n.iface, "dev_port", kinds...)
			return part{}, false
		}
	}
	source := "dev_port"
	// Old kernels number InfiniBand ports in dev_id, which onboard names have never used.
	if ok && number == 0 && n.linkType == typeInfiniBand && n.Has(portsByDevID) && kinds[0] != Onboard {
		source = "dev_id"
		number, _ = attrNumber(n.iface, source)
	}
	if number == 0 {
		return part{}, true
	}
	return part{"d" + decimal(number), "port number", n.iface, source}, true
}

// representedFunction reads N from a port name that starts as "pf0vfN" does.
func representedFunction(name string) (uint64, bool) {
	rest, hasPF := strings.CutPrefix(name, "pf")
	_, rest, hasIndex := leadingNumber(rest)
	rest, hasVF := strings.CutPrefix(rest, "vf")
	number, _, hasNumber := leadingNumber(rest)
	return number, hasPF && hasIndex && hasVF && hasNumber
}
