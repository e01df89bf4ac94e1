package drivers

import (
	"cmp"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/hwquery"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Hardware is what a person needs to recognise a device. Its text may come from the device, and is not escaped.
type Hardware struct {
	Address       string // on its bus, such as "0000:00:03.0"
	Class         string // such as "RAID controller"
	ID            string // the vendor's and the model's number, such as "1000:0060", for PCI and USB
	Vendor, Model string // "" where neither the hardware database nor the device tells
}

// Name returns the vendor and the model, as far as they are known.
func (h *Hardware) Name() string { return text.Trim(h.Vendor + " " + h.Model) }

// Namer describes hardware with the help of the hardware database, if there is one.
type Namer struct{ database *hwquery.Database }

// NewNamer returns a Namer, which the caller closes.
func NewNamer(r roots.Roots) Namer { return Namer{hwquery.New(&builtin.System{Roots: r})} }

// Close releases the hardware database.
func (n Namer) Close() { n.database.Close() }

// Describe describes a device on a bus.
func (n Namer) Describe(d *device.Device) *Hardware {
	h := new(Hardware)
	n.describe(d, h)
	return h
}

func (n Namer) describe(d *device.Device, h *Hardware) {
	h.Address, h.Class = d.SysName(), classOf(d).name
	if d.Subsystem() == "virtio" && d.Parent() != nil { // Its own name is only a serial number.
		d = d.Parent()
		h.Address = d.SysName()
	} else if d.DevType() == "usb_interface" && d.Parent() != nil {
		d = d.Parent()
	}
	key := d.Kernel().Get("MODALIAS")
	switch d.Subsystem() {
	case "pci":
		h.ID = strings.TrimPrefix(d.Attr("vendor"), "0x") + ":" + strings.TrimPrefix(d.Attr("device"), "0x")
	case "usb":
		h.ID = d.Attr("idVendor") + ":" + d.Attr("idProduct")
		h.Vendor, h.Model = d.Attr("manufacturer"), d.Attr("product")
		key = "usb:v" + upperHex(d.Attr("idVendor")) + "p" + upperHex(d.Attr("idProduct"))
	case "scsi":
		h.Vendor, h.Model = text.Trim(d.Attr("vendor")), text.Trim(d.Attr("model"))
	}
	const vendorKey, modelKey = "ID_VENDOR_FROM_DATABASE", "ID_MODEL_FROM_DATABASE"
	h.Vendor, h.Model = cmp.Or(d.Property(vendorKey), h.Vendor), cmp.Or(d.Property(modelKey), h.Model)
	n.database.Query(key, func(name, value string) {
		switch name {
		case vendorKey:
			h.Vendor = value
		case modelKey:
			h.Model = value
		}
	})
}

func upperHex(digits string) string {
	upper := []byte(digits)
	for i, c := range upper {
		if 'a' <= c && c <= 'f' {
			upper[i] -= 'a' - 'A'
		}
	}
	return string(upper)
}
