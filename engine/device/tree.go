package device

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Tree is a sysfs and the database that goes with it.
type Tree struct {
	Roots roots.Roots
	Store database.Store
	sys   rawfs.Dir

	pretended map[string]string // records by ID that stand in for the database's

	mu        sync.Mutex
	ancestors map[string]shape // nil unless RememberAncestors was called
}

// shape is what never changes about a directory of sysfs for as long as it exists.
type shape struct {
	isDevice  bool
	subsystem string
}

// Open opens the sysfs at r.Sys.
func Open(r roots.Roots) (*Tree, error) {
	sys, err := rawfs.CWD.OpenDir(r.Sys)
	if err == nil && !sys.Exists("devices") {
		sys.Close()
		err = errors.New("sysfs is not mounted there")
	}
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: r.Sys, Err: err}
	}
	return &Tree{Roots: r, Store: database.Store{Dir: r.Run}, sys: sys}, nil
}

// Close releases the tree. Its devices can no longer be read.
func (t *Tree) Close() { t.sys.Close() }

// Sys returns the top directory of sysfs, which stays the tree's to close.
func (t *Tree) Sys() rawfs.Dir { return t.sys }

// RememberAncestors lets devices share what is learnt about the directories above them, and drops what
// was learnt so far. The caller must call it again for each device that goes away or moves.
func (t *Tree) RememberAncestors() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ancestors == nil || len(t.ancestors) > 0 {
		t.ancestors = make(map[string]shape)
	}
}

// Pretend makes later reads find d's record as if it had been saved, so that a dry run of many devices
// sees what the real one would. No other goroutine may be using the tree.
func (t *Tree) Pretend(d *Device) {
	if t.pretended == nil {
		t.pretended = make(map[string]string)
	}
	t.pretended[d.ID()] = string(d.Record().Append(nil))
}

func (t *Tree) parentOf(devPath string, spare *Device) *Device {
	for dir := rawfs.Parent(devPath); strings.HasPrefix(dir, "/devices/") && dir != "/devices/virtual"; dir = rawfs.Parent(dir) {
		if s := t.shapeOf(dir); s.isDevice {
			d := spare.reset(t)
			d.devPath, d.subsystem, d.known = dir, s.subsystem, knowsSubsystem
			return d
		}
	}
	return nil
}

func (t *Tree) shapeOf(dir string) shape {
	t.mu.Lock()
	defer t.mu.Unlock()
	s, ok := t.ancestors[dir]
	if !ok {
		s.subsystem = t.linkName(dir, "subsystem")
		s.isDevice = s.subsystem != "" || t.sys.Exists(dir[1:], "/uevent")
		if t.ancestors != nil {
			t.ancestors[strings.Clone(dir)] = s
		}
	}
	return s
}

func (t *Tree) subsystemOf(devPath string) string {
	switch {
	case strings.HasPrefix(devPath, "/module/"):
		return "module"
	case !strings.HasPrefix(devPath, "/bus/") && !strings.HasPrefix(devPath, "/class/"):
		return t.linkName(devPath, "subsystem")
	case strings.Contains(devPath, "/drivers/") || strings.HasSuffix(devPath, "/drivers"):
		return "drivers"
	case strings.Count(devPath, "/") == 2:
		return "subsystem"
	}
	return t.linkName(devPath, "subsystem")
}

// sysDir returns a device's directory, relative to sysfs. For an event with no DEVPATH it is one that does not exist.
func sysDir(devPath string) string {
	if devPath == "" {
		return "(no directory)"
	}
	return devPath[1:]
}

// linkName returns the last element of a link's target, or "".
func (t *Tree) linkName(devPath, link string) string {
	var scratch [256]byte
	target, _ := t.sys.ReadLinkInto(scratch[:], sysDir(devPath), "/", link)
	return string(target[bytes.LastIndexByte(target, '/')+1:])
}

// At returns the device at devPath, which must be a real path such as Scan gives. It reads nothing.
func (t *Tree) At(devPath string) *Device { return &Device{tree: t, devPath: devPath} }

// FromEvent returns the device that an event describes. The event is a list of "KEY=VALUE", each ended by a NUL.
//
// If spare is not nil its storage and that of its parents is used, and they must not be used again.
func (t *Tree) FromEvent(event string, spare *Device) (*Device, error) {
	d, err := t.FromAnyEvent(event, spare)
	if err == nil && d.devPath == "" {
		return nil, errors.New("DEVPATH \"\" is not a path inside sysfs")
	}
	return d, err
}

// FromAnyEvent is FromEvent that also takes an event with no DEVPATH, as OpenWrt's driver for buttons sends.
// Such a device has no attributes, driver, parent or ID.
func (t *Tree) FromAnyEvent(event string, spare *Device) (*Device, error) {
	d := spare.reset(t)
	d.known = knowsKernel | knowsRecord | knowsSubsystem
	d.addKernelProperties(event, 0)
	d.action, d.devPath, d.subsystem = d.kernel.Get("ACTION"), d.kernel.Get("DEVPATH"), d.kernel.Get("SUBSYSTEM")
	// A driver can bind after the event was sent, so the link is read if the event names none.
	// An interface never has one: its driver is bound to the card above it.
	if d.driver = d.kernel.Get("DRIVER"); d.driver != "" || d.subsystem == "net" {
		d.known |= knowsDriver
	}
	rest, absolute := strings.CutPrefix(d.devPath, "/")
	if clean, ok := text.CleanRelative(rest); d.devPath != "" && (!absolute || !ok || clean != rest) {
		return nil, errors.New("DEVPATH \"" + d.devPath + "\" is not a path inside sysfs")
	}
	if d.subsystem == "" || strings.Contains(d.subsystem, "/") {
		return nil, errors.New("the event for " + d.devPath + " has no valid SUBSYSTEM")
	}
	return d, nil
}

// Event returns the event that the kernel would send for d if asked to, without a SEQNUM.
func (d *Device) Event(action string) string {
	event := make([]byte, 0, 256)
	event = append(append(append(event, "ACTION="...), action...), 0)
	for _, p := range d.Kernel().Pairs() {
		if p.Key == "DEVNAME" {
			p.Value = d.NodeName()
		}
		event = append(append(append(append(event, p.Key...), '='), p.Value...), 0)
	}
	return string(event)
}

// resolve follows the links in a path below sysfs, and refuses to leave it.
func (t *Tree) resolve(path string) (string, error) {
	resolved, followed := "", 0
	for path != "" {
		var element string
		element, path, _ = strings.Cut(path, "/")
		switch {
		case element == "" || element == ".":
		case element == ".." && resolved == "":
			return "", unix.ENODEV
		case element == "..":
			resolved = rawfs.Parent(resolved)
		default:
			target, err := t.sys.ReadLink(".", resolved, "/", element)
			if err == unix.EINVAL { // Not a link.
				resolved += "/" + element
				continue
			}
			if followed++; err != nil || followed > 40 || target[0] == '/' {
				return "", unix.ENODEV
			}
			path = target + "/" + path
		}
	}
	return resolved, nil
}
