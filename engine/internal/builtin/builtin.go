// Package builtin is the contract between the engine and the code that rules call in-process.
// The implementations are the packages below it.
package builtin

import (
	"errors"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// System is what builtins know of the machine. It outlives every call.
type System struct {
	Roots roots.Roots
	// Cmdline returns the kernel's command line, which it reads once.
	Cmdline func() cmdline.Line
	Getenv  func(string) string
	Log     logger.Logger
	// DryRun forbids every change: no module loaded, no setting written, no tray moved. Reading is allowed.
	DryRun bool
	// Replay says that sysfs is a recording, so nodes and interfaces of the same names are other devices
	// and must not be asked anything. It comes with DryRun.
	Replay bool
}

// Call is one IMPORT{builtin} or RUN{builtin}. It lasts only until the builtin returns.
type Call struct {
	*System
	// Device is the event's device, with the properties that earlier rules set.
	Device *device.Device
	// Previous returns a property from the record that the device had before this event.
	Previous func(key string) (string, bool)
	// Spawn runs an outside program under the event's time limit. It is nil where none may run.
	Spawn func(argv []string) error
	// Args are the words after the builtin's name.
	Args []string
	// Log starts each message with the device's name.
	Log logger.Logger
	// Observe, if not nil, is told of each property that the builtin sets.
	Observe func(key, value string)
}

// Set gives the device a property. An empty value takes it away.
func (c *Call) Set(key, value string) {
	if value == "" {
		c.Device.UnsetProperty(key)
	} else {
		c.Device.SetProperty(key, value)
	}
	if c.Observe != nil {
		c.Observe(key, value)
	}
}

// ErrNoResult fails a builtin's key quietly: it does not apply to this device, or it found nothing.
// Any other error is logged as a warning.
var ErrNoResult = errors.New("no result for this device")

// Func is a builtin. Calls for different devices run at the same time.
type Func func(*Call) error

// Program is one run of a helper program such as ata_id, from a rule or as an applet.
type Program struct {
	*System
	// Args are the words after the program's name.
	Args []string
	// Device is the event's device, or nil in an applet.
	Device *device.Device
	// Log stands for standard error.
	Log logger.Logger
	// Output is standard output. The helper appends to it.
	Output []byte
}

// Export prints a "KEY=VALUE" line. The value is kept to that line.
func (p *Program) Export(key, value string) {
	p.Output = append(append(append(append(p.Output, key...), '='), text.OneLine(value)...), '\n')
}

// Helper is a helper program. It returns the exit code.
type Helper func(*Program) int
