// Package usbid is the usb_id builtin, which gives a device the names and numbers of the USB device it is part of.
package usbid

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Links on existing systems are made from values cut to these lengths.
const (
	maxName       = 63
	maxSerial     = 511
	maxFullSerial = 255
)

// label is a name from a device, in the two forms that properties have.
type label struct{ plain, encoded string }

func newLabel(s string) label { return label{shortName(s), text.Encode(s)} }

func shortName(s string) string { return ident.Name(ident.Truncate(s, maxName)) }

type identity struct {
	vendor, model                    label
	vendorID, modelID                string
	revision, serial, kind, instance string
}

// Run sets the ID_USB_* properties. Unless ID_BUS is set already, it sets most of them without "USB_" too.
func Run(c *builtin.Call) error {
	var id identity
	var function *device.Device // the interface that the device belongs to
	usb := c.Device
	if usb.DevType() != "usb_device" {
		if function = usb.Ancestor("usb", "usb_interface"); function == nil {
			return builtin.ErrNoResult
		}
		if usb = function.Ancestor("usb", ""); usb == nil || !id.readInterface(function, c.Device) {
			return builtin.ErrNoResult
		}
	}
	if !id.readNumbers(usb, function) {
		return builtin.ErrNoResult
	}
	id.readStrings(usb)
	id.export(c)
	if list := interfaceList(usb); list != "" {
		c.Set("ID_USB_INTERFACES", list)
	}
	if function != nil {
		if number, ok := interfaceNumber(function); ok {
			c.Set("ID_USB_INTERFACE_NUM", number)
		}
		if driver := function.Driver(); driver != "" {
			c.Set("ID_USB_DRIVER", driver)
		}
	}
	return nil
}

func (id *identity) export(c *builtin.Call) {
	serial := id.vendor.plain + "_" + id.model.plain
	if id.serial != "" {
		serial += "_" + id.serial
	}
	if id.instance != "" {
		serial += "-" + id.instance
	}
	properties := [...]struct {
		plainKey, usbKey, value string
		optional                bool
	}{
		{"ID_MODEL", "ID_USB_MODEL", id.model.plain, false},
		{"ID_MODEL_ENC", "ID_USB_MODEL_ENC", id.model.encoded, false},
		{"ID_MODEL_ID", "ID_USB_MODEL_ID", id.modelID, false},
		{"ID_SERIAL", "ID_USB_SERIAL", ident.Truncate(serial, maxFullSerial), false},
		{"ID_SERIAL_SHORT", "ID_USB_SERIAL_SHORT", id.serial, true},
		{"ID_VENDOR", "ID_USB_VENDOR", id.vendor.plain, false},
		{"ID_VENDOR_ENC", "ID_USB_VENDOR_ENC", id.vendor.encoded, false},
		{"ID_VENDOR_ID", "ID_USB_VENDOR_ID", id.vendorID, false},
		{"ID_REVISION", "ID_USB_REVISION", id.revision, false},
		{"ID_TYPE", "ID_USB_TYPE", id.kind, true},
		{"ID_INSTANCE", "ID_USB_INSTANCE", id.instance, true},
	}
	// A disk in an enclosure keeps the identity that ata_id found.
	if _, taken := c.Device.LookupProperty("ID_BUS"); !taken {
		c.Set("ID_BUS", "usb")
		for i := range properties {
			if p := &properties[i]; p.value != "" || !p.optional {
				c.Set(p.plainKey, p.value)
			}
		}
	}
	for i := range properties {
		if p := &properties[i]; p.value != "" || !p.optional {
			c.Set(p.usbKey, p.value)
		}
	}
}

// triple reads a kernel property of the form "A/B/C". The uevent file that has it was read already,
// and it stands for three attributes.
func triple(d *device.Device, key string, base int) (numbers [3]uint64, ok bool) {
	rest := d.Kernel().Get(key)
	for i := range numbers {
		var field string
		field, rest, _ = strings.Cut(rest, "/")
		n, err := strconv.ParseUint(field, base, 16)
		if err != nil {
			return numbers, false
		}
		numbers[i] = n
	}
	return numbers, true
}

func (id *identity) readNumbers(usb, function *device.Device) bool {
	if function == nil {
		function = usb
	}
	product, ok := triple(function, "PRODUCT", 16)
	if ok {
		id.vendorID, id.modelID = ident.Hex(product[0], 4), ident.Hex(product[1], 4)
		if id.revision == "" {
			id.revision = ident.Hex(product[2], 4)
		}
		return true
	}
	if id.revision == "" {
		id.revision = shortName(usb.Attr("bcdDevice"))
	}
	if id.vendorID, ok = usb.LookupAttr("idVendor"); ok {
		id.modelID, ok = usb.LookupAttr("idProduct")
	}
	return ok
}

// readStrings fills in what a SCSI unit has not given.
func (id *identity) readStrings(usb *device.Device) {
	if id.vendor.plain == "" {
		id.vendor = labelOr(usb, "manufacturer", id.vendorID)
	}
	if id.model.plain == "" {
		id.model = labelOr(usb, "product", id.modelID)
	}
	// Windows ignores serial numbers with these characters, so devices that have them get away with any value.
	serial := usb.Attr("serial")
	for i := range len(serial) {
		if c := serial[i]; c < ' ' || c > 0x7f || c == ',' {
			return
		}
	}
	id.serial = ident.Name(ident.Truncate(serial, maxSerial))
}

func labelOr(d *device.Device, attr, otherwise string) label {
	if value, ok := d.LookupAttr(attr); ok {
		return newLabel(value)
	}
	return newLabel(otherwise)
}
