// Package pathid is the path_id builtin, which names a device by the way to it through the machine's buses.
package pathid

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Run sets ID_PATH and ID_PATH_TAG, and where they apply ID_PATH_WITH_USB_REVISION and ID_PATH_ATA_COMPAT.
func Run(c *builtin.Call) error {
	w := walk{start: c.Device}
	for d := c.Device; d != nil; d = d.Parent() {
		if d = w.visit(d); d == nil {
			break
		}
	}
	// Without a root the path is not unique, and an unknown transport may have many disks behind one parent.
	if w.path == "" || w.proven&rooted == 0 || c.Device.IsBlock() && w.proven&transport == 0 {
		return builtin.ErrNoResult
	}
	if before, after, found := strings.Cut(w.path, "-usb-0:"); found {
		if revision := usbRevision(w.rootHub); revision != "" {
			c.Set("ID_PATH_WITH_USB_REVISION", before+"-usbv"+revision+"-0:"+after)
		}
	}
	c.Set("ID_PATH", w.path)
	c.Set("ID_PATH_TAG", tag(w.path))
	if w.ataCompat != "" {
		c.Set("ID_PATH_ATA_COMPAT", w.ataCompat)
	}
	return nil
}

// proof is what the buses passed so far say about the path.
type proof uint8

const (
	rooted    proof = 1 << iota // it starts at something unique in the machine
	transport                   // it tells apart the disks of one controller
)

// walk builds a path from its end, going up from a device.
type walk struct {
	start     *device.Device
	path      string
	ataCompat string // the path in the older form that names only an ATA port
	rootHub   *device.Device
	proven    proof
}

func prepend(component, path string) string {
	if path == "" {
		return component
	}
	return component + "-" + path
}

// add puts a component before the path.
func (w *walk) add(component string) { w.path = prepend(component, w.path) }

// addToBoth is add for the components that the older ATA form has too.
func (w *walk) addToBoth(component string) {
	if w.add(component); w.ataCompat != "" {
		w.ataCompat = prepend(component, w.ataCompat)
	}
}

// visit adds what d contributes. It returns the highest device that this accounts for, or nil to end the walk.
func (w *walk) visit(d *device.Device) *device.Device {
	switch bus := d.Subsystem(); bus {
	case "pci", "acpi", "xen":
		w.proven |= rooted
		w.addToBoth(bus + "-" + d.SysName())
	case "platform", "amba", "scm", "ccw", "ccwgroup", "iucv":
		w.proven |= rooted | transport
		w.addToBoth(bus + "-" + d.SysName())
	case "pnp": // Its own number depends on the order of discovery.
		if node := d.Follow("firmware_node"); node != nil && node.Subsystem() == "acpi" {
			w.proven |= rooted
			w.add("acpi-" + node.SysName())
		}
	case "auxiliary": // The sub-functions of a network card share its PCI address.
		if number, ok := d.AttrUint("sfnum", 10); ok {
			w.addToBoth("sf-" + strconv.FormatUint(number, 10))
		}
		return d
	case "ap":
		w.proven |= rooted | transport
		w.add("ap-" + cryptoAdapter(d))
	case "virtio":
		w.proven |= transport
	case "serio":
		return w.numbered(d, "serio-")
	case "spi":
		return w.numbered(d, "cs-")
	case "usb":
		w.proven |= transport
		return w.usb(d)
	case "scsi":
		w.proven |= transport
		return w.scsi(d)
	case "scsi_tape":
		w.tapeMode(d.SysName())
		return d
	case "nvme", "nvme-subsystem":
		return w.nvme(d)
	case "cciss":
		w.proven |= transport
		if !w.secondNumber(d.SysName(), "c", "d", "cciss-disk") {
			return nil
		}
	case "bcma":
		w.proven |= transport
		if !w.secondNumber(d.SysName(), "bcma", ":", "bcma-") {
			return nil
		}
		return d
	default:
		return d
	}
	return topOfBus(d)
}

// topOfBus returns the last of the unbroken line of d's ancestors on its bus, such as bridges and hubs.
func topOfBus(d *device.Device) *device.Device {
	for parent := d.Parent(); parent != nil && parent.Subsystem() == d.Subsystem(); parent = d.Parent() {
		d = parent
	}
	return d
}

func (w *walk) numbered(d *device.Device, label string) *device.Device {
	number := d.SysNum()
	if number == "" {
		return d
	}
	w.add(label + number)
	return topOfBus(d)
}

// secondNumber adds label and M for a name of the form prefix N separator M.
func (w *walk) secondNumber(name, prefix, separator, label string) bool {
	rest, hasPrefix := strings.CutPrefix(name, prefix)
	first := leadingDigits(rest)
	rest, hasSeparator := strings.CutPrefix(rest[len(first):], separator)
	second := leadingDigits(rest)
	if !hasPrefix || !hasSeparator || first == "" || second == "" {
		return false
	}
	w.add(label + second)
	return true
}

func leadingDigits(s string) string {
	end := 0
	for end < len(s) && text.IsDigit(s[end]) {
		end++
	}
	return s[:end]
}

func cryptoAdapter(d *device.Device) string {
	if kind, ok := d.LookupAttr("type"); ok {
		if functions, ok := d.LookupAttr("ap_functions"); ok {
			return kind + "-" + functions
		}
	}
	return d.SysName()
}

// tapeMode ends the path with the mode of a tape whose name has that letter right after "st" or "nst".
func (w *walk) tapeMode(name string) {
	rest, ok := strings.CutPrefix(strings.TrimPrefix(name, "n"), "st")
	if ok && w.path == "" && rest != "" && strings.IndexByte("lma", rest[0]) >= 0 {
		w.add(name[:len(name)-len(rest)+1])
	}
}

func (w *walk) usb(d *device.Device) *device.Device {
	// Only devices and interfaces are named "BUS-PORTS", which spares reading DEVTYPE.
	bus, ports, found := strings.Cut(d.SysName(), "-")
	if !found || bus != leadingDigits(bus) {
		return d
	}
	w.add("usb-0:" + ports)
	w.rootHub = topOfBus(d)
	return w.rootHub
}

// usbRevision tells apart the two root hubs of an xHCI controller, whose ports have the same numbers.
func usbRevision(rootHub *device.Device) string {
	if rootHub == nil {
		return ""
	}
	protocol, ok := rootHub.AttrUint("bDeviceProtocol", 16)
	switch {
	case !ok || protocol > 3:
		return ""
	case protocol == 3:
		return "3"
	case protocol > 0 || rootHub.Attr("speed") == "480":
		return "2"
	}
	return "1"
}

func (w *walk) nvme(d *device.Device) *device.Device {
	namespace, ok := w.start.LookupAttr("nsid")
	if !ok {
		return d
	}
	if d.Subsystem() == "nvme-subsystem" {
		// A multipath namespace hangs below a virtual device, and shares its number with its first controller.
		d = nil
		if rest, ok := strings.CutPrefix(rawfs.Base(w.start.DevPath()), "nvme"); ok {
			d, _ = w.start.Tree().FromName("nvme", "nvme"+leadingDigits(rest))
		}
	}
	// A controller reached over a fabric has no place in this machine.
	if d == nil || strings.HasPrefix(d.DevPath(), "/devices/virtual/") {
		w.path = ""
		return nil
	}
	w.proven |= rooted | transport
	w.addToBoth("nvme-" + namespace)
	return topOfBus(d)
}

// tag returns path with each inner run of bytes other than letters, digits and "-" turned into one "_".
func tag(path string) string {
	var scratch [128]byte
	out, gap := scratch[:0], false
	for i := range len(path) {
		if c := path[i]; !text.IsAlnum(c) && c != '-' {
			gap = len(out) > 0
		} else if gap {
			out, gap = append(out, '_', c), false
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}
