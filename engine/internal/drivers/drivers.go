// Package drivers finds the hardware that should have a driver and has none, and says why.
// It reads sysfs, the module indexes and the kernel's log, and changes nothing.
package drivers

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/snapshot"
)

// Finding is a device with no driver.
type Finding struct {
	Hardware
	Reason
	DevPath, Bus, Modalias string
	// Storage says that a disk may be missing because of it.
	Storage bool
	// Minor marks hardware that a machine does well without, such as its beeper.
	Minor bool
}

// String returns the finding as a sentence that is safe for a terminal.
func (f *Finding) String() string {
	name := text.Trim(f.ID + " " + f.Name())
	if name != "" {
		name = " [" + name + "]"
	}
	return text.Visible("the " + f.Class + " at " + f.Address + " has no driver: " + f.Explanation + name)
}

// Missing returns the devices that lack a driver: first those that may hide a disk, and the minor ones last.
func Missing(tree *device.Tree) []*Finding {
	namer := NewNamer(tree.Roots)
	defer namer.Close()
	w := witnesses{tree: tree}
	if edition.Small || !snapshot.IsLoaded(&tree.Roots) { // This machine's modules and log say nothing of a recorded one.
		w.modules = kmod.Standalone(tree.Roots, logger.Logger{}, true)
		defer w.modules.Close()
	}
	var forDisks, others, minor []*Finding
	for _, devPath := range tree.Scan(func(subsystem string) bool { return isHardwareBus(tree, subsystem) }) {
		d := tree.At(devPath)
		f := w.examine(d)
		if f == nil {
			continue
		}
		switch namer.describe(d, &f.Hardware); {
		case f.Storage:
			forDisks = append(forDisks, f)
		case f.Minor:
			minor = append(minor, f)
		default:
			others = append(others, f)
		}
	}
	return append(append(forDisks, others...), minor...)
}

// isHardwareBus leaves out the classes, whose devices are made by drivers, and the buses of processors and memory.
func isHardwareBus(tree *device.Tree, subsystem string) bool {
	return subsystem != "cpu" && subsystem != "memory" && tree.Sys().Exists("bus/", subsystem)
}

// examine says why d has no driver. It returns nil if d has one, or does not miss one.
func (w *witnesses) examine(d *device.Device) *Finding {
	if d.Driver() != "" {
		return nil
	}
	f := &Finding{DevPath: d.DevPath(), Bus: d.Subsystem(), Modalias: d.Kernel().Get("MODALIAS")}
	role := classOf(d).role
	// An ACPI device with a physical node only describes that other device.
	if f.Modalias == "" || role == needless || f.Bus == "acpi" && d.HasFile("physical_node") {
		return nil
	}
	if d.DevType() == "usb_interface" && role != storage && hasDrivenSibling(d) {
		role = optional
	}
	switch f.Reason = w.reason(d, f.Modalias); f.Cause {
	case Deferred: // What it waits for, or what waits for it, may be a disk's controller.
		f.Storage = role != ordinary
	case LoadFailed, ProbeFailed, Firmware:
		f.Storage = role == storage
	case Absent, Blacklisted, NotLoaded:
		f.Storage, f.Minor = role == storage, role == optional
	default:
		if f.Storage = role == storage; role == optional {
			return nil
		}
	}
	return f
}

// hasDrivenSibling reports whether another interface of the same USB device has a driver. Many have spare ones.
func hasDrivenSibling(d *device.Device) bool {
	return slices.ContainsFunc(d.List(".."), func(entry rawfs.Entry) bool {
		return strings.Contains(entry.Name, ":") && d.HasFile("../"+entry.Name+"/driver")
	})
}
