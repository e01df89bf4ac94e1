package usbid

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
)

const (
	classStorage  = 8
	subclassATAPI = 2
	subclassSCSI  = 6
)

// readInterface learns what kind of function d belongs to.
func (id *identity) readInterface(function, d *device.Device) bool {
	codes, ok := triple(function, "INTERFACE", 10)
	class, subclass := codes[0], codes[1]
	if !ok {
		if class, ok = function.AttrUint("bInterfaceClass", 16); !ok {
			return false
		}
		if subclass, ok = function.AttrUint("bInterfaceSubClass", 16); !ok && class == classStorage {
			return true
		}
	}
	id.kind = kindOf(class, subclass)
	if class == classStorage && (subclass == subclassSCSI || subclass == subclassATAPI) {
		for d = d.Ancestor("scsi", ""); d != nil; d = d.Ancestor("scsi", "") {
			if address, ok := ident.ParseSCSIAddress(d.SysName()); ok {
				id.readSCSI(d, address)
				break
			}
		}
	}
	return true
}

func kindOf(class, subclass uint64) string {
	kinds := []string{1: "audio", 3: "hid", 6: "media", 7: "printer", 9: "hub", 14: "video"}
	if class == classStorage {
		class, kinds = subclass, []string{1: "rbc", subclassATAPI: "atapi", 3: "tape", 4: "floppy", subclassSCSI: "scsi"}
	}
	if class < uint64(len(kinds)) && kinds[class] != "" {
		return kinds[class]
	}
	return "generic"
}

// readSCSI prefers the names of a logical unit, since a card reader has one for each slot.
func (id *identity) readSCSI(unit *device.Device, address ident.SCSIAddress) {
	vendor, ok := unit.LookupAttr("vendor")
	if !ok {
		return
	}
	id.vendor = newLabel(vendor)
	model, ok := unit.LookupAttr("model")
	if !ok {
		return
	}
	id.model = newLabel(model)
	peripheral, ok := unit.AttrUint("type", 10)
	if !ok {
		return
	}
	id.kind = ident.SCSIType(peripheral)
	if revision, ok := unit.LookupAttr("rev"); ok {
		id.revision = shortName(revision)
		id.instance = strconv.FormatUint(address.Target, 10) + ":" + strconv.FormatUint(address.LUN, 10)
	}
}

// interfaceNumber spares a read where the kernel ends the alias with "inNN", as it has since 3.6.
func interfaceNumber(function *device.Device) (string, bool) {
	if _, number, found := strings.Cut(function.Kernel().Get("MODALIAS"), "in"); found && len(number) == 2 {
		return strings.ToLower(number), true
	}
	return function.LookupAttr("bInterfaceNumber")
}

func interfaceList(usb *device.Device) string {
	var scratch [512]byte
	descriptors, _ := usb.AppendAttr(scratch[:0], "descriptors")
	return listInterfaces(descriptors)
}

// listInterfaces returns each distinct class, subclass and protocol in raw descriptors, as ":030101:080650:".
func listInterfaces(descriptors []byte) string {
	const (
		deviceSize, interfaceSize = 18, 9
		typeInterface             = 4
		maxBytes                  = deviceSize + 0xffff
		entrySize, maxEntries     = len(":030101"), 72
	)
	if len(descriptors) < deviceSize {
		return ""
	}
	var scratch [64]byte
	list, rest := scratch[:0], descriptors[:min(len(descriptors), maxBytes)]
	// An interface that ends the data has no endpoints. systemd leaves it out.
	for len(rest) > interfaceSize && rest[0] >= 3 && len(list) < maxEntries*entrySize {
		if rest[1] == typeInterface {
			longer := ident.AppendHex(append(list, ':'), rest[5:8])
			if !bytes.Contains(list, longer[len(list):]) {
				list = longer
			}
		}
		rest = rest[min(int(rest[0]), len(rest)):]
	}
	if len(list) == 0 {
		return ""
	}
	return string(append(list, ':'))
}
