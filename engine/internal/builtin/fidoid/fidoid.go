// Package fidoid is the fido_id helper, which recognises FIDO security tokens among HID devices.
package fidoid

import (
	"errors"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

var command = getopt.Command{
	Name:     "fido_id",
	Usage:    "[SYSPATH]",
	About:    "Print ID_FIDO_TOKEN=1 if a hidraw device is a security token. The default device is $DEVPATH.",
	Examples: "fido_id /sys/class/hidraw/hidraw0",
}

// Main returns 0 for any HID device with a valid report descriptor, token or not.
func Main(p *builtin.Program) int {
	line, exit, done := ident.Parse(p, &command)
	if done {
		return exit
	}
	token, err := examine(p, line.Operands)
	if err != nil {
		p.Log.Error(err.Error())
		return 1
	}
	if token {
		p.Export("ID_FIDO_TOKEN", "1")
		p.Export("ID_SECURITY_TOKEN", "1")
	}
	return 0
}

func examine(p *builtin.Program, operands []string) (bool, error) {
	if len(operands) == 0 && p.Device != nil {
		return isToken(p.Device)
	}
	if len(operands) == 0 && p.Getenv("DEVPATH") != "" {
		operands = []string{p.Roots.Sys + p.Getenv("DEVPATH")}
	}
	if len(operands) != 1 {
		return false, errors.New("give one device; see fido_id --help")
	}
	tree, err := device.Open(p.Roots)
	if err != nil {
		return false, err
	}
	defer tree.Close()
	d, err := tree.Find(operands[0])
	if err != nil {
		return false, errors.New("cannot find " + operands[0] + ": " + err.Error())
	}
	return isToken(d)
}

func isToken(hidraw *device.Device) (bool, error) {
	hid := hidraw.Parent()
	if hid == nil {
		return false, errors.New(hidraw.DevPath() + " has no HID device above it")
	}
	var scratch [512]byte
	descriptor, err := hid.AppendAttr(scratch[:0], "report_descriptor")
	if err != nil {
		return false, errors.New("cannot read the report descriptor of " + hid.DevPath() + ": " + err.Error())
	}
	token, valid := declaresFIDO(descriptor)
	if !valid {
		return false, errors.New("the report descriptor of " + hid.DevPath() + " is empty or damaged")
	}
	return token, nil
}

// declaresFIDO looks through the items of a report descriptor (HID 1.11, section 6.2.2) for the CTAPHID usage.
func declaresFIDO(descriptor []byte) (found, valid bool) {
	const (
		longItem, usagePage, usage = 0xfe, 0x04, 0x08
		ctapHID                    = 0xf1d0_0001
	)
	var page uint32
	for rest := descriptor; len(rest) > 0; {
		if rest[0] == longItem && len(rest) > 1 {
			rest = rest[min(3+int(rest[1]), len(rest)):]
			continue
		}
		item, size := rest[0]&^3, 1<<(rest[0]&3)>>1
		if size >= len(rest) || item == usagePage && size == 4 {
			return false, false
		}
		var value uint32
		for i := size; i > 0; i-- {
			value = value<<8 | uint32(rest[i])
		}
		switch {
		case item == usagePage:
			page = value << 16
		case item == usage && size == 4: // It brings its own page.
			page = value &^ 0xffff
		}
		if item == usage && page|value == ctapHID {
			return true, true
		}
		rest = rest[1+size:]
	}
	return false, len(descriptor) > 0
}
