package udevadm

import (
	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/udevadm/internal/suggest"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

func suggestCommand() getopt.Command {
	return getopt.Command{
		Usage:    "[OPTION]... DEVICE",
		About:    "Print a rule that matches DEVICE and no other device present, by what is least likely to change.",
		Options:  optionsNamed("snapshot root"),
		Examples: `udevadm suggest /dev/ttyUSB0 >/etc/udev/rules.d/99-adapter.rules`,
	}
}

func runSuggest(p *cli.Process, line getopt.Line) error {
	return withTrial(p, line, 1, 1, deviceNeeded, func(t *trial) error {
		rule, err := suggest.Rule(t.device, t.worker.Effects)
		p.Print(rule)
		return err
	})
}
