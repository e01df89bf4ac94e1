// Package probing knows what drivers do when they meet their hardware: which can lead to a disk, and which
// go on looking for devices after their module is loaded.
package probing

import (
	"strings"

	"github.com/udevbox/udevbox/engine/internal/queue"
	"github.com/udevbox/udevbox/engine/uevent"
)

// kind is what a device's driver is for, as far as its modalias tells.
type kind uint8

const (
	bridge kind = iota // or a device with no driver to load
	drive              // a disk behind a controller that is running
	nvme
	virtio
	mmc
	ata
	hostAdapter // SCSI, RAID, Fibre Channel and other storage
	usbHost
	usbStorage
	board // a part of a board or chipset, such as a clock or a regulator, which a controller may need
	network
	other
)

// kindOf returns the kind of the device with a modalias.
func kindOf(modalias string) kind {
	bus, rest, _ := strings.Cut(modalias, ":")
	switch bus {
	case "":
		return bridge
	case "pci":
		return pciKind(rest)
	case "virtio":
		return pick(rest, "d00000002 d00000008", virtio, pick(rest, "d00000001", network, other))
	case "scsi", "mmc", "ide":
		return drive
	case "usb":
		_, class, _ := strings.Cut(rest, "ic")
		return pick(class, "08", usbStorage, pick(class, "09", bridge, pick(class, "02 0A E0", network, other)))
	case "xen":
		return pick(rest, "vbd vscsi", hostAdapter, pick(rest, "vif", network, other))
	case "vmbus", "ccw":
		return hostAdapter
	case "of", "amba", "platform", "acpi":
		return boardKind(rest)
	case "input", "hid", "serio", "cpu", "x86cpu", "dmi", "wmi", "hdaudio", "mei", "bluetooth":
		return other
	case "sdio", "mdio":
		return network
	}
	return board
}

// pick returns yes if s starts with one of the words.
func pick(s, words string, yes, no kind) kind {
	for word := range strings.SplitSeq(words, " ") {
		if strings.HasPrefix(s, word) {
			return yes
		}
	}
	return no
}

// pciKind goes by the class and subclass, which follow the IDs in upper-case hexadecimal as bcXXscXX.
func pciKind(ids string) kind {
	_, class, _ := strings.Cut(ids, "bc")
	if len(class) < len("XXscXX") {
		return board
	}
	switch class, subclass := class[:2], class[4:6]; {
	case class == "01" && strings.HasPrefix(ids, "v00001AF4"):
		return virtio
	case class == "01":
		return pick(subclass, "08", nvme, pick(subclass, "01 05 06", ata, hostAdapter))
	case class == "02", class == "0D":
		return network
	case class == "06":
		return pick(subclass, "04 07", bridge, board)
	case class == "08":
		return pick(subclass, "05", mmc, board)
	case class == "0C":
		return pick(subclass, "03", usbHost, pick(subclass, "00 04", hostAdapter, board))
	}
	return pick(class, "03 04 07 09 0B 10 11 12", other, board)
}

// boardKind goes by the words that vendors put into the names of their controllers.
func boardKind(names string) kind {
	for _, hint := range [...]struct {
		words string
		kind  kind
	}{
		{"PNP0C0C PNP0C0D PNP0C0E LNXPWRBN LNXSLPBN LNXVIDEO pcspkr", other}, {"ether gmac dwmac", network},
		{"mmc sdhc mshc PNP0D40", mmc}, {"ahci sata", ata}, {"ufs nand spi-nor", hostAdapter}, {"virtio LNRO0005", virtio},
		{"usb hci dwc", usbHost},
	} {
		for word := range strings.SplitSeq(hint.words, " ") {
			if strings.Contains(names, word) {
				return hint.kind
			}
		}
	}
	return board
}

// Order says which drivers a coldplug loads first. Events that load none have rank 0, and always go ahead.
type Order [other + 1]queue.Rank

// StorageFirst is for a daemon. The drivers that draw names from one pool, such as sda or eth0, share a rank,
// so they keep their order.
func StorageFirst() *Order {
	return &Order{nvme: 1, drive: 2, virtio: 2, mmc: 2, ata: 2, hostAdapter: 2, usbHost: 3, usbStorage: 3, board: 3, network: 3, other: 3}
}

// SlowestFirst is for a whole coldplug: USB's quiet time passes while the other drivers load.
// Its disks still come after the others, so that they do not take sda.
func SlowestFirst() *Order {
	return &Order{usbHost: 1, nvme: 2, drive: 2, virtio: 2, mmc: 2, ata: 2, hostAdapter: 2, usbStorage: 3, board: 3, network: 3, other: 3}
}

// ToDisk is for a coldplug that ends with a certain disk. The controllers that show their disks soonest come first.
func ToDisk() *Order {
	return &Order{drive: 1, nvme: 2, virtio: 3, mmc: 4, ata: 5, hostAdapter: 6, usbStorage: 7, usbHost: 8, board: 9, network: 10, other: 10}
}

// ToInterface is for a coldplug that ends with a certain network interface.
func ToInterface() *Order {
	return &Order{network: 1, usbHost: 2, board: 3, mmc: 3, virtio: 3, nvme: 4, drive: 4, ata: 4, hostAdapter: 4, usbStorage: 4, other: 4}
}

// Rank returns the rank of an event.
func (o *Order) Rank(event string) queue.Rank {
	modalias := uevent.Value(event, "MODALIAS")
	if modalias == "" || uevent.Value(event, "ACTION") != "add" || uevent.Value(event, "DRIVER") != "" {
		return 0
	}
	return o[kindOf(modalias)]
}
