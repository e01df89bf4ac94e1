// Package netnames applies package naming to the engine's devices.
package netnames

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/naming"
)

// Scheme returns the scheme that the kernel's command line and the environment ask for,
// under the terms of naming.Choose.
func Scheme(line cmdline.Line, getenv func(string) string) (naming.Scheme, error) {
	option, _ := line.Lookup("net.naming_scheme")
	return naming.Choose(option.Value, getenv("NET_NAMING_SCHEME"))
}

// Export calls set with each property that net_id gives an interface.
// If hwdb is not nil, it is asked who made a card with a permanent address.
func Export(scheme naming.Scheme, iface *device.Device, hwdb func(key string, visit func(name, value string)), set func(key, value string)) error {
	names, err := scheme.Names(Adapt(iface))
	export(scheme, &names, hwdb, set)
	return err
}

func export(scheme naming.Scheme, names *naming.Names, hwdb func(string, func(name, value string)), set func(key, value string)) {
	if names.Prefix == "" {
		return
	}
	set("ID_NET_NAMING_SCHEME", scheme.Name)
	for i, name := range names.ByKind {
		if name == "" && (naming.Kind(i) != naming.Label || !names.EmptyLabel) {
			continue
		}
		set(naming.Kind(i).Property(), name)
		// Addresses that start 00:00:00 are made up far more often than they are Xerox's.
		if address := name[max(0, len(name)-12):]; naming.Kind(i) == naming.MAC && hwdb != nil && !strings.HasPrefix(address, "000000") {
			hwdb("OUI:"+strings.ToUpper(address), set)
		}
	}
}

// Adapt returns d as package naming reads it. A nil d gives nil.
func Adapt(d *device.Device) naming.Device {
	if d == nil {
		return nil
	}
	return adapter{d}
}

// adapter is no bigger than a pointer, so putting one in an interface allocates nothing.
type adapter struct{ d *device.Device }

func (a adapter) DevPath() string                 { return a.d.DevPath() }
func (a adapter) Subsystem() string               { return a.d.Subsystem() }
func (a adapter) Property(key string) string      { return a.d.Property(key) }
func (a adapter) Attr(name string) (string, bool) { return a.d.LookupAttr(name) }
func (a adapter) ReadLink(name string) string     { return a.d.ReadLink(name) }
func (a adapter) Parent() naming.Device           { return Adapt(a.d.Parent()) }

// AttrByte reads no more than it must: each byte of a PCI configuration space is a bus access.
func (a adapter) AttrByte(name string, offset int) (byte, bool) {
	fd, err := a.d.OpenAttr(name)
	if err != nil {
		return 0, false
	}
	defer rawfs.Close(fd)
	var b [1]byte
	n, _ := unix.Pread(fd, b[:], int64(offset))
	return b[0], n == 1
}

func (a adapter) List(dir string) []string {
	entries := a.d.List(dir)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name
	}
	return names
}

func (a adapter) Follow(path string) naming.Device {
	if strings.HasPrefix(path, "/") {
		d, _ := a.d.Tree().FromPath(path)
		return Adapt(d)
	}
	// Most of the links that naming looks for are absent, and resolving one costs a call for each directory above it.
	if !a.d.HasFile(path) {
		return nil
	}
	return Adapt(a.d.Follow(path))
}

func (a adapter) Devicetree() naming.Device {
	r := &a.d.Tree().Roots
	target, err := rawfs.CWD.ReadLink(r.Proc, "/device-tree")
	if _, path, ok := strings.Cut(target, "/"+rawfs.Base(r.Sys)+"/"); ok {
		return a.Follow("/" + path)
	}
	// A procfs that belongs with this sysfs has said that there is none. Without one, look where the kernel puts it.
	if err == unix.ENOENT && rawfs.Parent(r.Proc) == rawfs.Parent(r.Sys) && rawfs.CWD.Exists(r.Proc, "/self") {
		return nil
	}
	return a.Follow("/firmware/devicetree/base")
}
