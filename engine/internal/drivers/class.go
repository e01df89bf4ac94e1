package drivers

import (
	"strings"

	"github.com/udevbox/udevbox/engine/device"
)

// role says how much a class of hardware depends on a driver.
type role uint8

const (
	optional role = iota // often has no driver, so it is missed only if a module claims it
	needless             // works without one, as a bridge does
	ordinary             // is of no use without one
	storage              // is a disk, or can have disks behind it
)

// class is a row of a table of hardware. The first row whose code starts the device's code counts.
type class struct {
	code string
	name string
	role role
}

// The tables are never written to.
var (
	// By class and subclass, in hexadecimal.
	pciClasses = [...]class{
		{"0100", "SCSI controller", storage}, {"0101", "IDE controller", storage}, {"0104", "RAID controller", storage},
		{"0106", "SATA controller", storage}, {"0107", "SAS controller", storage}, {"0108", "NVMe controller", storage},
		{"01", "storage controller", storage},
		{"0280", "wireless network card", ordinary}, {"02", "network card", ordinary},
		{"03", "display controller", ordinary},
		{"0401", "sound card", ordinary}, {"0403", "sound card", ordinary}, {"04", "multimedia controller", ordinary},
		{"05", "memory controller", optional},
		{"0600", "host bridge", needless}, {"0601", "ISA bridge", needless}, {"0604", "PCI bridge", needless},
		{"06", "bridge", needless},
		{"0700", "serial controller", ordinary}, {"07", "communication controller", optional},
		{"0805", "SD host controller", storage}, {"08", "system peripheral", optional},
		{"09", "input controller", ordinary},
		{"0c00", "FireWire controller", ordinary}, {"0c03", "USB controller", storage},
		{"0c04", "Fibre Channel controller", storage}, {"0c05", "SMBus controller", optional},
		{"0c06", "InfiniBand controller", ordinary}, {"0c", "serial bus controller", optional},
		{"0d", "wireless controller", ordinary}, {"10", "encryption controller", optional},
		{"11", "signal processor", optional}, {"12", "accelerator", ordinary},
	}
	// By an interface's class. Programs drive many USB devices themselves, and data interfaces belong to another one.
	usbClasses = [...]class{
		{"01", "USB audio device", ordinary}, {"02", "USB network card or modem", ordinary},
		{"03", "USB input device", ordinary}, {"07", "USB printer", optional}, {"08", "USB storage device", storage},
		{"09", "USB hub", storage}, {"0a", "USB data interface", needless}, {"0e", "USB camera", ordinary},
		{"e0", "USB wireless adapter", ordinary}, {"ff", "vendor-specific USB device", ordinary},
	}
	virtioClasses = [...]class{
		{"0x0001", "virtio network card", ordinary}, {"0x0002", "virtio disk", storage},
		{"0x0003", "virtio console", ordinary}, {"0x0008", "virtio SCSI controller", storage},
		{"0x0010", "virtio display", ordinary}, {"0x0012", "virtio input device", ordinary},
		{"0x001b", "virtio persistent memory", storage}, {"", "virtio device", ordinary},
	}
	// By MODALIAS, for the buses whose alias tells the class.
	aliasClasses = [...]class{
		{"scsi:t-0x00", "SCSI disk", storage}, {"scsi:t-0x14", "SCSI disk", storage}, {"scsi:t-0x05", "CD drive", storage},
		{"scsi:t-0x01", "tape drive", ordinary}, {"mmc:block", "memory card", storage}, {"sdio:", "SDIO card", ordinary},
		{"hid:", "input device", ordinary}, {"xen:vbd", "Xen disk", storage}, {"xen:vif", "Xen network card", ordinary},
		{"vmbus:d96361baa104294d", "Hyper-V SCSI controller", storage}, {"vmbus:32264132cb86a244", "Hyper-V IDE controller", storage},
		{"vmbus:635161f83edfc546", "Hyper-V network card", ordinary},
	}
	// By the name of a devicetree node.
	nodeClasses = [...]class{
		{"mmc", "SD host controller", storage}, {"sdhci", "SD host controller", storage}, {"sata", "SATA controller", storage},
		{"ufs", "UFS controller", storage}, {"nand", "NAND controller", storage}, {"usb", "USB controller", storage},
		{"pcie", "PCIe controller", storage}, {"ethernet", "network card", ordinary},
	}
)

func classOf(d *device.Device) class {
	table, code := aliasClasses[:], d.Kernel().Get("MODALIAS")
	switch node := d.Kernel().Get("OF_NAME"); {
	case d.Subsystem() == "pci":
		table, code = pciClasses[:], strings.TrimPrefix(d.Attr("class"), "0x")
	case d.Subsystem() == "usb":
		table, code = usbClasses[:], d.Attr("bInterfaceClass")
	case d.Subsystem() == "virtio":
		table, code = virtioClasses[:], d.Attr("device")
	case node != "" && !strings.Contains(node, "phy"): // A node such as usb-phy only serves a controller.
		table, code = nodeClasses[:], node
	}
	for _, c := range table {
		if strings.HasPrefix(code, c.code) {
			return c
		}
	}
	return class{name: d.Subsystem() + " device"}
}
