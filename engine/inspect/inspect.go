// Package inspect is the applets' door to the engine's code that finds, lists and diagnoses devices.
// Other programs use package engine.
package inspect

import (
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/drivers"
	"github.com/udevbox/udevbox/engine/internal/match"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// Match describes a device that someone waits for.
type Match = match.Match

// ParseMatch reads a path, a tag of fstab such as LABEL=root, or PROPERTY=PATTERN.
func ParseMatch(r *roots.Roots, operand string) (Match, error) { return match.Parse(r, operand) }

// Report explains a wait that timed out, in indented lines that each start with a newline.
func Report(tree *device.Tree, unmet []Match) string { return match.Report(tree, unmet) }

// Names returns the node of each device, or else its path in sysfs, with commas between.
func Names(devices ...*device.Device) string { return match.Names(devices...) }

// MissingDrivers returns the devices that should have a driver and have none, the most important first.
func MissingDrivers(tree *device.Tree) []*drivers.Finding { return drivers.Missing(tree) }

// Hardware describes a device in words.
type Hardware = drivers.Hardware

// NewNamer returns what describes hardware in words. The caller closes it.
func NewNamer(r roots.Roots) drivers.Namer { return drivers.NewNamer(r) }
