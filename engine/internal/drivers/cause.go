package drivers

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Cause is why a device has no driver, as a word for programs.
type Cause string

// The causes.
const (
	Unclaimed   Cause = "unclaimed"
	Unindexed   Cause = "no-index"
	Absent      Cause = "not-in-image"
	Blacklisted Cause = "blacklisted"
	NotLoaded   Cause = "not-loaded"
	LoadFailed  Cause = "load-failed"
	Deferred    Cause = "deferred"
	Firmware    Cause = "firmware"
	ProbeFailed Cause = "probe-failed"
	Unbound     Cause = "not-bound"
	Unknown     Cause = "unknown"
)

// Reason is why a device has no driver.
type Reason struct {
	Cause       Cause
	Explanation string // the cause for people, such as "module e1000 is not in this image"
	Module      string // the module that claims the device, or ""
}

// witnesses are the sources that can tell a reason.
type witnesses struct {
	tree    *device.Tree
	modules *kmod.Loader // nil for a snapshot

	hasRead  bool
	log      string // the kernel's; it is empty for a user who may not read it
	deferred string // debugfs's list of "DEVICE\tREASON", after a newline
}

func (w *witnesses) reason(d *device.Device, modalias string) Reason {
	var diagnosis kmod.Diagnosis
	if w.modules != nil {
		w.readOnce()
		diagnosis = w.modules.Diagnose(modalias)
	}
	cause, explanation := w.kernelsCause(d)
	if cause == "" {
		cause, explanation = w.modulesCause(diagnosis)
	}
	// The kernel marks a device that has to wait even while no driver is there to probe it.
	if (cause == Unbound || cause == Unclaimed || cause == Unknown) && d.Attr("waiting_for_supplier") == "1" {
		cause, explanation = Deferred, "its probe is deferred: it waits for another device"
	}
	return Reason{cause, explanation, diagnosis.Module}
}

func (w *witnesses) readOnce() {
	if !w.hasRead {
		w.hasRead = true
		w.log = rawfs.CWD.ReadStream(w.tree.Roots.Dev, "/kmsg")
		w.deferred = "\n" + w.tree.Sys().ReadStream("kernel/debug/devices_deferred")
	}
}

// kernelsCause returns what the kernel tells of the device itself, or "".
func (w *witnesses) kernelsCause(d *device.Device) (Cause, string) {
	name := d.SysName()
	if why, ok := restOfLine(w.deferred, "\n"+name+"\t"); ok {
		return Deferred, withDetail("its probe is deferred", why)
	}
	if file := w.missingFirmware(d); file != "" {
		return Firmware, "its firmware " + file + " is missing"
	}
	// The first form is that of Linux 6.9 and later.
	for _, start := range [...]string{" " + name + ": probe with driver ", ": probe of " + name + " "} {
		rest, _ := restOfLine(w.log, start)
		if _, code, ok := strings.Cut(rest, "failed with error -"); ok {
			errno, _ := strconv.Atoi(code)
			return ProbeFailed, "its probe failed: " + unix.Errno(errno).Error()
		}
	}
	if why, ok := restOfLine(w.log, " "+name+": deferred probe pending"); ok {
		return Deferred, withDetail("its probe is deferred", strings.TrimPrefix(why, ":"))
	}
	if only := d.Attr("driver_override"); only != "" && only != "(null)" {
		return Unbound, "its driver_override allows only " + only
	}
	if d.Attr("authorized") == "0" {
		return Unbound, "it is not authorized"
	}
	return "", ""
}

// missingFirmware returns the last file that the kernel did not find for d, or "".
func (w *witnesses) missingFirmware(d *device.Device) string {
	rest, _ := restOfLine(w.log, " "+d.SysName()+": Direct firmware load for ")
	if file, ok := strings.CutSuffix(rest, " failed with error -2"); ok {
		return file
	}
	if d.DevType() == "usb_interface" && d.Parent() != nil { // Most USB drivers ask in the name of the whole device.
		return w.missingFirmware(d.Parent())
	}
	return ""
}

func (w *witnesses) modulesCause(d kmod.Diagnosis) (Cause, string) {
	if d.State == kmod.NotLoaded || d.State == kmod.Failed {
		for _, pending := range d.Pending {
			if complaint := w.complaintAbout(pending); complaint != "" {
				d.State, d.Culprit, d.Detail = kmod.Failed, pending, complaint
				break
			}
		}
	}
	module := "module " + d.Module
	if d.Culprit != d.Module {
		module += " needs " + d.Culprit + ", which"
	}
	switch {
	case w.modules == nil:
		return Unknown, "a snapshot does not record why"
	case d.State == kmod.Unclaimed:
		return Unclaimed, "no module claims it"
	case d.State == kmod.Unindexed:
		return Unindexed, "the modules have no index; run depmod"
	case d.State == kmod.Loaded:
		return Unbound, module + " is loaded, but has not taken it"
	case d.State == kmod.Declined:
		return Unbound, module + " declined to load: " + d.Detail
	case d.State == kmod.Absent:
		return Absent, module + " is not in this image"
	case d.State == kmod.Blacklisted:
		return Blacklisted, module + " is blacklisted by " + d.Detail
	case d.State == kmod.Failed:
		return LoadFailed, module + " failed to load: " + d.Detail
	}
	return NotLoaded, module + " is here, but is not loaded"
}

// complaintAbout returns the kernel's reason for refusing a module, or "". It is there whoever tried to load it.
func (w *witnesses) complaintAbout(module string) string {
	for _, start := range [...]string{"version magic ", "disagrees about version ", "Unknown symbol "} {
		if rest, ok := restOfLine(w.log, ";"+module+": "+start); ok {
			return start + rest
		}
	}
	return ""
}

// restOfLine returns what follows the last occurrence of start, up to the end of its line.
func restOfLine(lines, start string) (rest string, found bool) {
	for {
		_, after, ok := strings.Cut(lines, start)
		if !ok {
			return rest, found
		}
		rest, _, _ = strings.Cut(after, "\n")
		lines, found = after, true
	}
}

func withDetail(cause, detail string) string {
	if detail = text.Trim(detail); detail == "" {
		return cause
	}
	return cause + ": " + detail
}
