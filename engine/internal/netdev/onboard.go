package netdev

import (
	"cmp"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/naming"
)

// OnboardClash says why an interface must leave its ID_NET_NAME_ONBOARD to another card, or returns "".
//
// Some firmware gives two cards one index. The card with the lower PCI address then gets the name. That is decided
// from the PCI functions, which are all there from the start, so the order of drivers and events plays no part.
func OnboardClash(scheme naming.Scheme, iface *device.Device) string {
	name := iface.Property(naming.Onboard.Property())
	if name == "" {
		return ""
	}
	card := iface.Ancestor("pci", "")
	if card == nil {
		return ""
	}
	// A virtual function is named after its physical one, and shares its fate.
	if card.HasFile("physfn") {
		if card = card.Follow("physfn"); card == nil {
			return ""
		}
	}
	rival := lowerRival(scheme, card)
	if rival == nil || name != onboardName(scheme, iface) { // A name that a rule has set is not the firmware's.
		return ""
	}
	return "the firmware gives the index " + firmwareIndex(card) + " to both " + rival.SysName() + " and " + card.SysName() +
		"; the onboard name goes to the lower address, so this interface is not called " + name
}

func onboardName(scheme naming.Scheme, iface *device.Device) string {
	names, _ := scheme.Names(Adapt(iface)) // What is no interface has no names.
	return names.ByKind[naming.Onboard]
}

func firmwareIndex(pci *device.Device) string {
	if index, ok := pci.LookupAttr("acpi_index"); ok {
		return index
	}
	return pci.Attr("index")
}

// lowerRival returns a PCI function below card's address that would have one of its onboard names, or nil.
func lowerRival(scheme naming.Scheme, card *device.Device) *device.Device {
	index, tree := firmwareIndex(card), card.Tree()
	if index == "" {
		return nil
	}
	for _, devPath := range tree.Members("pci") {
		// The fields of an address have fixed widths, but for a domain above 0xffff.
		if address, own := rawfs.Base(devPath), card.SysName(); cmp.Or(len(address)-len(own), strings.Compare(address, own)) >= 0 {
			continue
		}
		other := tree.At(devPath)
		// The class tells Ethernet from wireless, whose names differ in their prefix.
		if firmwareIndex(other) == index && other.Attr("class") == card.Attr("class") && !isLentOut(other) && collide(scheme, other, card) {
			return other
		}
	}
	return nil
}

// isLentOut reports whether a card is driven by a virtual machine or a program, and so will have no interface.
func isLentOut(pci *device.Device) bool {
	switch pci.Driver() {
	case "vfio-pci", "pci-stub", "pciback", "uio_pci_generic", "igb_uio":
		return true
	}
	return false
}

// collide reports whether two functions with one index get the same name. They do not if the driver numbers its ports.
func collide(scheme naming.Scheme, lower, card *device.Device) bool {
	taken := interfacesOf(lower)
	for _, iface := range interfacesOf(card) {
		name := onboardName(scheme, iface)
		// While the lower card waits for its driver, the name without a port is kept for it.
		if len(taken) == 0 && len(strings.TrimRight(name, "0123456789")) == len("eno") {
			return true
		}
		for _, other := range taken {
			if name != "" && name == onboardName(scheme, other) {
				return true
			}
		}
	}
	return false
}

// interfacesOf returns the interfaces of a PCI function, with those of a virtio device on it.
func interfacesOf(pci *device.Device) (found []*device.Device) {
	for _, entry := range pci.List(".") {
		dir := entry.Name
		if strings.HasPrefix(dir, "virtio") {
			dir += "/net"
		} else if dir != "net" {
			continue
		}
		for _, iface := range pci.List(dir) {
			found = append(found, pci.Tree().At(pci.DevPath()+"/"+dir+"/"+iface.Name))
		}
	}
	return found
}
