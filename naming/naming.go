// Package naming computes the predictable names of network interfaces, as systemd's net_id does.
//
// It only reads, through the Device interface, and renames nothing: which name an interface takes is
// up to the policy in a .link file. A Scheme fixes the rules, so that names do not change with an upgrade.
package naming

import (
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/leaf/edition"
)

// Kind is one of the names that an interface can have.
type Kind uint8

// The kinds, in the order in which net_id exports them.
const (
	MAC     Kind = iota // from the permanent address
	Onboard             // from the firmware's number for a built-in port
	Label               // the firmware's text for that port; not a name
	Path                // from where the device is connected
	Slot                // from the number of the slot that holds it
)

// Property returns the udev property that holds a name of this kind.
func (k Kind) Property() string {
	return [...]string{"ID_NET_NAME_MAC", "ID_NET_NAME_ONBOARD", "ID_NET_LABEL_ONBOARD", "ID_NET_NAME_PATH", "ID_NET_NAME_SLOT"}[k]
}

// String returns the kind's word in a NamePolicy, or "label".
func (k Kind) String() string { return [...]string{"mac", "onboard", "label", "path", "slot"}[k] }

// Names is what a scheme makes of one interface.
type Names struct {
	// Prefix is the two letters for the type of link. It is empty for an interface that the scheme leaves alone.
	Prefix string
	// ByKind has the names, "" where there is none. A name may be too long for anything but an alternative name.
	ByKind [Slot + 1]string
	// EmptyLabel says that the firmware has a label with no text, which net_id exports all the same.
	EmptyLabel bool
}

// ErrNotInterface means that a device lacks the attributes that every network interface has.
var ErrNotInterface = errors.New("not a network interface")

// Names returns the names of an interface.
func (s Scheme) Names(iface Device) (Names, error) {
	n := namer{Scheme: s, iface: iface}
	err := n.run()
	return n.names, err
}

// Values of an interface's "type" attribute.
const (
	typeEthernet   = 1
	typeInfiniBand = 32
	typeSLIP       = 256
	typeMCTP       = 290
)

// namer is the work on one interface.
type namer struct {
	Scheme
	iface    Device
	linkType uint64
	prefix   part
	names    Names
	why      *Explanation // nil unless someone asked
}

// part is a piece of a name and its origin. The origin is put into words only on request.
type part struct {
	text    string
	meaning string
	from    Device
	attr    string // empty if the device's own name gave it
}

func (n *namer) run() error {
	index, isInterface := parseDigits(n.iface.Property("IFINDEX"), 10)
	if !isInterface {
		n.missAll("it has no interface index", nil, "")
		return ErrNotInterface
	}
	lower, ok := attrNumber(n.iface, "iflink")
	if !ok {
		n.missAll("it may be stacked on another interface", n.iface, "iflink")
		return ErrNotInterface
	} else if lower != index {
		n.missAll("it is tied to another interface, as a VLAN, a veth or a switch port is", n.iface, "iflink")
		return nil
	}
	if n.linkType, ok = attrNumber(n.iface, "type"); !ok {
		n.missAll("its type of link is unknown", n.iface, "type")
		if hiddenBy(n.iface, "type") != "" {
			return nil
		}
		return ErrNotInterface
	}
	n.prefix = n.choosePrefix()
	if n.names.Prefix = n.prefix.text; n.names.Prefix == "" {
		n.missAll("this scheme has no names for its type of link", n.iface, "type")
		return nil
	}
	n.nameByAddress()
	n.nameByPlace()
	return nil
}

func (n *namer) choosePrefix() part {
	p := part{from: n.iface, attr: "type"}
	switch {
	case n.linkType == typeEthernet:
		p.text, p.meaning = "en", "Ethernet"
	case n.linkType == typeInfiniBand && n.Has(InfiniBand):
		p.text, p.meaning = "ib", "InfiniBand"
	case n.linkType == typeSLIP:
		p.text, p.meaning = "sl", "serial line IP"
	case n.linkType == typeMCTP && n.Has(MCTP):
		p.text, p.meaning = "mc", "MCTP"
	default:
		return p
	}
	if n.linkType == typeEthernet {
		switch n.iface.Property("DEVTYPE") {
		case "wlan":
			return part{"wl", "wireless LAN, by DEVTYPE", n.iface, "uevent"}
		case "wwan":
			return part{"ww", "wireless WAN, by DEVTYPE", n.iface, "uevent"}
		}
	}
	return p
}

func (n *namer) nameByAddress() {
	if n.linkType == typeInfiniBand {
		n.miss("an InfiniBand address is too long for a name", n.iface, "type", MAC)
		return
	}
	if origin, ok := attrNumber(n.iface, "addr_assign_type"); !ok || origin != 0 {
		n.miss("the address is not the hardware's permanent one, which type 0 would mean", n.iface, "addr_assign_type", MAC)
		return
	}
	address, _ := attr(n.iface, "address")
	hex := strings.ToLower(strings.ReplaceAll(address, ":", ""))
	if len(address) != 17 || len(hex) != 12 || strings.Trim(hex, digits+"abcdef") != "" {
		n.miss("the address is not one of six bytes", n.iface, "address", MAC)
		return
	}
	n.set(MAC, part{"x" + hex, "permanent address", n.iface, "address"})
}

// nameByPlace gives the names that depend on the bus.
func (n *namer) nameByPlace() {
	parent := n.iface.Parent()
	if parent == nil {
		n.miss("it is virtual: no device is above it", nil, "", Onboard, Label, Path, Slot)
		return
	}
	n.miss("its kind of bus gives no such name in this scheme", parent, "", Onboard, Label, Path, Slot)
	n.nameByDevicetree(parent)
	// A virtio device stands for the one card that carries it.
	card := parent
	for card != nil && card.Subsystem() == "virtio" {
		card = card.Parent()
	}
	if card == nil || n.nameCCW(card) || n.nameVIO(parent) || n.nameACPI(parent) || n.nameNetdevsim() || n.nameXen(parent) {
		return
	}
	if card.Subsystem() == "pci" {
		n.nameCard(card, part{})
		return
	}
	if !n.nameSubFunction(parent) && !n.nameUSB() {
		n.nameBCMA()
	}
}

// set makes a name of the prefix and parts.
func (n *namer) set(kind Kind, parts ...part) { n.setWith(kind, n.prefix, parts) }

func (n *namer) setWith(kind Kind, prefix part, parts []part) {
	name := append(make([]byte, 0, 32), prefix.text...)
	for i := range parts {
		name = append(name, parts[i].text...)
	}
	if len(name) > MaxAlternativeName {
		n.miss("it would be longer than 127 bytes", nil, "", kind)
		return
	}
	n.names.ByKind[kind] = string(name)
	if !edition.Small && n.why != nil {
		n.why[kind] = prefix.describe(nil)
		for i := range parts {
			n.why[kind] = parts[i].describe(n.why[kind])
		}
	}
}

// isPlainText reports whether text from a driver or from firmware may go into a property.
func isPlainText(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] == 127 {
			return false
		}
	}
	return utf8.ValidString(s)
}
