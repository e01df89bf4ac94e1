package udevadm

import (
	"errors"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/netnames"
)

func testBuiltinCommand() getopt.Command {
	return getopt.Command{
		Usage: "[OPTION]... BUILTIN DEVICE",
		About: "Run one builtin for DEVICE and print the properties that it sets. Nothing is changed.\n" +
			"Builtins: " + strings.Join(event.Builtins(), " "),
		Options: optionsNamed("action verbose snapshot root cmdline"),
		Examples: `udevadm test-builtin net_id /sys/class/net/eth0
udevadm test-builtin "hwdb --subsystem=usb" /dev/ttyUSB0`,
	}
}

func runTestBuiltin(p *cli.Process, line getopt.Line) error {
	return withTrial(p, line, 2, 2, "a builtin, in quotes if it has arguments, and a device are needed", func(t *trial) error {
		argv := text.SplitQuoted(line.Operands[0])
		if len(argv) == 0 {
			argv = []string{""}
		}
		if !slices.Contains(event.Builtins(), argv[0]) {
			return errors.New(cli.Unknown("builtin", argv[0], event.Builtins()))
		}
		if argv[0] == "net_id" { // Hooks that build an initramfs learn the scheme from this line.
			scheme, _ := netnames.Scheme(t.engine.Cmdline, p.Getenv)
			t.engine.Log.Info("names follow the naming scheme '", scheme.Name, "'")
		}
		err := t.worker.CallBuiltin(t.event, argv, func(key, value string) { p.Print(key, "=", text.OneLine(value), "\n") })
		if err != nil {
			return errors.New(argv[0] + ": " + err.Error())
		}
		return nil
	})
}
