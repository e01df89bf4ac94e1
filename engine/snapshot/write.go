// Package snapshot saves devices as text in umockdev's format, and lays such a file out as a sysfs and a database.
//
// A device is a block of lines:
//
//	P: /devices/virtual/block/loop0   its DEVPATH, which starts the block
//	N: loop0                          its node
//	S: disk/by-label/root             a link to the node
//	E: DEVTYPE=disk                   a property
//	A: size=2048\n                    an attribute, with C escapes
//	H: config=8680                    a binary attribute, in hexadecimal
//	L: bdi=../../bdi/7:0              a link in its directory
//
// The format does not say which properties are the kernel's. Write starts them with DEVPATH, and starts those
// of the database with USEC_INITIALIZED. In other files Load tells them apart by name.
// Files that belong to no device, such as PCI slots, are saved as attributes whose names start with "../".
package snapshot

import (
	"io"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// maxAttrSize leaves out firmware images and memories, which no rule matches.
const maxAttrSize = 128 << 10

type writer struct {
	tree    *device.Tree
	devices ordered.Map // the DEVPATHs to save
	saved   ordered.Map // the directories that belong to no device, once they are saved
	out     []byte
}

// Write saves the devices at devPaths, with what rules and names for them depend on:
// the devices above them, their storage transports and firmware nodes, PCI slots and device tree aliases.
func Write(out io.Writer, tree *device.Tree, devPaths []string) error {
	w := writer{tree: tree}
	for _, devPath := range append(tree.Members("dmi"), devPaths...) {
		w.include(tree.At(devPath))
	}
	w.includeTransports()
	devPaths = w.devices.Keys()
	slices.SortFunc(devPaths, device.Compare)
	slices.Reverse(devPaths) // umockdev's order: children first.
	for _, devPath := range devPaths {
		w.out = w.out[:0]
		w.describe(tree.At(devPath))
		if _, err := out.Write(append(w.out, '\n')); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) include(d *device.Device) {
	for ; d != nil && !w.devices.Has(d.DevPath()); d = d.Parent() {
		if d.Subsystem() != "" {
			w.devices.Add(d.DevPath())
			w.include(d.Follow("physfn"))
			w.include(d.Follow("firmware_node"))
		}
	}
}

// includeTransports adds the class devices that describe a disk's ports, which hang beside the path to it,
// and the SCSI hosts that the host's number is counted from.
func (w *writer) includeTransports() {
	for _, devPath := range w.tree.Scan(func(subsystem string) bool {
		family, _, _ := strings.Cut(subsystem, "_")
		return family == "scsi" || family == "ata" || family == "fc" || family == "sas" || family == "iscsi"
	}) {
		d := w.tree.At(devPath)
		owner := d.Parent()
		for owner != nil && owner.Subsystem() == "" {
			owner = owner.Parent()
		}
		if owner != nil && w.devices.Has(owner.DevPath()) && (d.Subsystem() != "scsi" || d.DevType() == "scsi_host") {
			w.include(d)
		}
	}
}

func (w *writer) line(parts ...string) {
	for _, part := range parts {
		w.out = append(w.out, part...)
	}
	w.out = append(w.out, '\n')
}

func (w *writer) describe(d *device.Device) {
	record := d.Record()
	w.line("P: ", d.DevPath())
	if name := d.NodeName(); name != "" {
		w.line("N: ", name)
	}
	for _, link := range record.Links.Pairs() {
		w.line("S: ", link.Key)
	}
	for _, p := range d.Kernel().Pairs() {
		if p.Key == "DEVNAME" {
			p.Value = roots.Host().Dev + "/" + d.NodeName()
		}
		w.line("E: ", p.Key, "=", p.Value)
	}
	if d.IsInitialized() {
		w.line("E: USEC_INITIALIZED=", strconv.FormatUint(record.Initialized, 10))
	}
	for _, p := range record.Properties.Pairs() {
		w.line("E: ", p.Key, "=", p.Value)
	}
	for _, key := range [...]string{"TAGS", "CURRENT_TAGS"} {
		if value := d.Property(key); value != "" {
			w.line("E: ", key, "=", value)
		}
	}
	w.files(d, "")
	w.surroundings(d)
}

// surroundings saves the directories that d depends on and that are no devices of their own.
func (w *writer) surroundings(d *device.Device) {
	var dirs []string
	for above := d.Parent(); above != nil && above.Subsystem() == ""; above = above.Parent() {
		dirs = append(dirs, above.DevPath())
	}
	if d.Subsystem() == "pci" && !w.saved.Has("pci") {
		w.saved.Add("pci")
		slots, _ := w.tree.Sys().List("bus/pci/slots")
		for _, slot := range slots {
			dirs = append(dirs, "/bus/pci/slots/"+slot.Name)
		}
	}
	if node := d.ReadLink("of_node"); node != "" {
		dirs = append(dirs, path.Join(d.DevPath(), node), "/firmware/devicetree/base/aliases")
	}
	slices.Sort(dirs)
	for _, dir := range dirs {
		if !w.saved.Has(dir) {
			w.saved.Add(dir)
			w.files(w.tree.At(dir), relative(d.DevPath(), dir)+"/")
		}
	}
}

// files saves the attributes and links in d's directory, each under prefix and its name.
func (w *writer) files(d *device.Device, prefix string) {
	files, links := d.AttrNames()
	for _, name := range files {
		// Reading these is slow, or makes some hardware hang.
		switch base := rawfs.Base(name); base {
		case "vpd", "rom", "eeprom", "nvmem":
			continue
		}
		if name == "uevent" && prefix == "" || !fitsLine(name) || strings.Contains(name, "/") && !strings.HasPrefix(d.DevPath(), "/devices/") {
			continue
		}
		if fd, err := d.OpenAttr(name); err == nil {
			content, err := rawfs.ReadAll(fd, nil, maxAttrSize)
			if _ = unix.Close(fd); err == nil {
				w.attribute(prefix+name, content)
			}
		}
	}
	for _, name := range links {
		if target := d.ReadLink(name); name != "subsystem" && fitsLine(name) && fitsLine(target) && staysInside(d.DevPath()+"/"+name, target) {
			w.line("L: ", prefix, name, "=", target)
		}
	}
}

func fitsLine(name string) bool { return !strings.ContainsAny(name, "=\n\r") }

func (w *writer) attribute(name string, content []byte) {
	const digits = "0123456789ABCDEF"
	start := len(w.out)
	w.out = append(append(append(w.out, "A: "...), name...), '=')
	value := len(w.out)
	for _, c := range content {
		switch at := strings.IndexByte(escaped, c); {
		case at >= 0:
			w.out = append(w.out, '\\', escapeLetters[at])
		case c >= ' ' && c <= '~':
			w.out = append(w.out, c)
		default:
			w.out[start], w.out = 'H', w.out[:value]
			for _, c := range content {
				w.out = append(w.out, digits[c>>4], digits[c&15])
			}
			w.line()
			return
		}
	}
	w.line()
}

// relative returns the way from the directory from to the path to. Both are clean and start with "/".
func relative(from, to string) string {
	up := ""
	for ; !strings.HasPrefix(to+"/", from+"/"); from = rawfs.Parent(from) {
		up += "../"
	}
	return path.Join(up, "."+to[len(from):])
}
