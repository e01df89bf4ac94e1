// Package netdev shows the engine's devices to package naming, and compares one card's names with another's.
package netdev

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/naming"
)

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
