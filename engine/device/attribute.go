package device

import (
	"bytes"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

const (
	maxAttrSize = 1 << 20
	// absent marks a remembered attribute that could not be read. No text attribute has a NUL.
	absent = "\x00"
)

// LookupAttr returns a sysfs attribute as text: up to its first NUL, without the line end.
// The name may lead through directories and links. The links "driver", "subsystem" and "module"
// read as their target's name; other links, directories and unreadable files are absent.
func (d *Device) LookupAttr(name string) (string, bool) {
	value, remembered := d.attrs.Lookup(name)
	if !remembered {
		value = d.readAttr(name)
		d.attrs.Set(name, value)
	}
	if value == absent {
		return "", false
	}
	return value, true
}

// Attr is LookupAttr for callers to whom absent and empty are the same.
func (d *Device) Attr(name string) string {
	value, _ := d.LookupAttr(name)
	return value
}

// AttrUint returns an attribute as a number in base 10, or in base 16 with or without "0x".
func (d *Device) AttrUint(name string, base int) (uint64, bool) {
	value := strings.TrimSpace(d.Attr(name))
	if value == "" {
		return 0, false
	}
	if base == 16 {
		value = strings.TrimPrefix(value, "0x")
	}
	n, err := strconv.ParseUint(value, base, 64)
	return n, err == nil
}

func (d *Device) readAttr(name string) string {
	var scratch [1024]byte
	raw, err := d.AppendAttr(scratch[:0], name)
	if err == unix.ELOOP && (name == "driver" || name == "subsystem" || name == "module") {
		return d.tree.linkName(d.devPath, name)
	} else if err != nil {
		return absent
	}
	if end := bytes.IndexByte(raw, 0); end >= 0 {
		raw = raw[:end]
	}
	for len(raw) > 0 && (raw[len(raw)-1] == '\n' || raw[len(raw)-1] == '\r') {
		raw = raw[:len(raw)-1]
	}
	return string(raw)
}

// AppendAttr appends an attribute's exact bytes to into. It reads them anew each time.
func (d *Device) AppendAttr(into []byte, name string) ([]byte, error) {
	fd, err := d.OpenAttr(name)
	if err != nil {
		return into, err
	}
	into, err = rawfs.ReadAll(fd, into, maxAttrSize)
	rawfs.Close(fd)
	return into, err
}

// OpenAttr opens an attribute, for reading a part of a binary one. The caller closes the descriptor.
func (d *Device) OpenAttr(name string) (int, error) {
	return d.tree.sys.Open(unix.O_RDONLY|unix.O_NOFOLLOW, 0, sysDir(d.devPath), "/", name)
}

// HasFile reports whether name exists in the device's directory.
func (d *Device) HasFile(name string) bool { return d.tree.sys.Exists(sysDir(d.devPath), "/", name) }

// ReadLink returns the target of a link in the device's directory, or "".
func (d *Device) ReadLink(name string) string {
	target, _ := d.tree.sys.ReadLink(sysDir(d.devPath), "/", name)
	return target
}

// List returns the entries of a directory, given relative to the device's: "." is its own.
func (d *Device) List(name string) []rawfs.Entry {
	entries, _ := d.tree.sys.List(sysDir(d.devPath), "/", name)
	return entries
}

// Follow returns the device at a path relative to this one, such as "physfn" or "device", or nil.
func (d *Device) Follow(name string) *Device {
	other, _ := d.tree.FromPath(sysDir(d.devPath) + "/" + name)
	return other
}

// WriteAttr writes an attribute, and forgets what was read before: one write can change many attributes.
func (d *Device) WriteAttr(name, value string) error {
	d.ForgetAttrs()
	return d.tree.sys.WriteExisting(value, sysDir(d.devPath), "/", name)
}

// ForgetAttrs makes the next reads go to sysfs again.
func (d *Device) ForgetAttrs() { d.attrs.Clear() }
