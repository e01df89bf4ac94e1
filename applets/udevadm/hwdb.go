package udevadm

import (
	"errors"

	"github.com/udevbox/udevbox/applets/hwdb"
	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

func hwdbCommand() getopt.Command {
	return getopt.Command{
		Usage: "OPTION...",
		About: "Compile or query the hardware database. The hwdb applet does this, and more.",
		Options: []getopt.Option{
			{Name: "update", Short: 'u', Help: "Compile hwdb.bin"},
			{Name: "test", Short: 't', Value: "KEY", Help: "Print the properties for a key"},
			{Name: "strict", Short: 's', Help: "Fail on any problem in a source file"},
			{Name: "usr", Help: "Write among the vendor's files, not the administrator's"},
			{Name: "root", Short: 'r', Value: "DIR", Help: "Work on the system below DIR"},
		},
		Examples: `udevadm hwdb --update
udevadm hwdb --test=usb:v046DpC52B`,
	}
}

func runHwdb(p *cli.Process, line getopt.Line) error {
	if !line.Has("update") && !line.Has("test") {
		return errors.New("--update or --test is needed")
	}
	var args []string
	for _, option := range line.Options {
		if args = append(args, "--"+option.Name); option.Name == "test" || option.Name == "root" {
			args = append(args, option.Value)
		}
	}
	return exitCode(hwdb.Run(p, args))
}
