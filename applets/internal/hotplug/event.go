// Package hotplug is what udev and mdev share as the kernel's hotplug helper, which gets one event in its environment.
package hotplug

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/engine/uevent"
)

// Event puts together the event from the environment, and from sysfs whatever that lacks.
// The kernel gives the subsystem as the first operand too.
func Event(p *cli.Process, tree *device.Tree, operands []string) (message, cause string) {
	var entries strings.Builder
	entries.Grow(1024)
	add := func(parts ...string) {
		for _, part := range parts {
			entries.WriteString(part)
		}
	}
	add("ACTION=", p.Getenv("ACTION"), "\x00")
	var d *device.Device
	if p.Getenv("DEVPATH") != "" {
		if d, cause = findDevice(p, tree); cause != "" {
			return "", cause
		}
		add("DEVPATH=", d.DevPath(), "\x00")
	}
	for _, entry := range p.Environ {
		if key, value, _ := strings.Cut(entry, "="); value != "" && key != "ACTION" && key != "DEVPATH" && key != "UDEV_LOG" {
			add(entry, "\x00")
		}
	}
	if len(operands) > 0 {
		add("SUBSYSTEM=", operands[0], "\x00")
	}
	if d != nil { // Where two entries have one key, the first counts.
		add(tree.Complete(d, uevent.Value(entries.String(), "SUBSYSTEM")))
	}
	if message = entries.String(); uevent.Value(message, "SUBSYSTEM") == "" {
		return "", "SUBSYSTEM is not set, there is no argument, and sysfs gives none for " + uevent.Value(message, "DEVPATH")
	}
	return message, ""
}

// DevPath returns DEVPATH without its leading slash, or why it is refused.
func DevPath(p *cli.Process) (devPath, cause string) {
	given := p.Getenv("DEVPATH")
	rest, absolute := strings.CutPrefix(given, "/")
	devPath, inside := text.CleanRelative(rest)
	if !absolute || !inside {
		return "", "DEVPATH \"" + given + "\" is not a path inside sysfs, such as /devices/virtual/mem/null"
	}
	return devPath, ""
}

func findDevice(p *cli.Process, tree *device.Tree) (d *device.Device, cause string) {
	devPath, cause := DevPath(p)
	if cause != "" {
		return nil, cause
	}
	d, err := tree.FromPath(devPath)
	if err == nil {
		return d, ""
	}
	// A removed device is gone, and another may have been by now. But a link must not lead out of sysfs.
	if d = tree.At("/" + devPath); tree.Sys().Exists(devPath) && !d.IsRealPath() {
		return nil, "DEVPATH \"" + p.Getenv("DEVPATH") + "\" leads out of sysfs"
	} else if !d.HasFile(".") && p.Getenv("ACTION") != "remove" && p.Getenv("SEQNUM") == "" {
		return nil, "there is no device " + d.SysPath()
	}
	return d, ""
}

// Missing returns the variable that an event needs and the environment lacks, or "". An event with no device,
// such as a button's, needs no DEVPATH. It shows by the kernel's SEQNUM, or by an action that no device has.
func Missing(p *cli.Process, operands []string) string {
	actions := rules.Actions()
	hasNoDevice := (p.Getenv("SUBSYSTEM") != "" || len(operands) > 0) &&
		(p.Getenv("SEQNUM") != "" || !slices.Contains(actions[:], p.Getenv("ACTION")))
	if p.Getenv("ACTION") == "" {
		return "ACTION"
	} else if p.Getenv("DEVPATH") == "" && !hasNoDevice {
		return "DEVPATH"
	}
	return ""
}

// OpenSocket returns the socket on which the event is to be broadcast, or nil.
func OpenSocket(p *cli.Process) *uevent.Socket {
	// Subscribers drop an event with no number. And by hand the environment is a person's, not for all to read.
	if !p.IsHost() || p.Getenv("SEQNUM") == "" {
		return nil
	}
	socket, _ := uevent.Open(uevent.None)
	return socket
}
