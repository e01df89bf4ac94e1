package udevadm

import (
	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/snapshot"
)

func snapshotCommand() getopt.Command {
	return getopt.Command{
		Usage: "[DEVICE]...",
		About: "Print each DEVICE with those above it, or else every device, in umockdev's format.\n" +
			"Commands with a --snapshot option read the file in place of the machine. It holds serial numbers and addresses.",
		Examples: `udevadm snapshot >board.umockdev
udevadm test --snapshot=board.umockdev --root=rootfs /sys/class/net/eth0`,
	}
}

func runSnapshot(p *cli.Process, line getopt.Line) error {
	tree, err := device.Open(p.Roots)
	if err != nil {
		return err
	}
	defer tree.Close()
	var devPaths []string
	for _, name := range line.Operands {
		d, err := lookUpDevice(tree, name)
		if err != nil {
			return err
		}
		devPaths = append(devPaths, d.DevPath())
	}
	if devPaths == nil {
		devPaths = tree.Scan(nil)
	}
	return snapshot.Write(p.Stdout, tree, devPaths)
}
