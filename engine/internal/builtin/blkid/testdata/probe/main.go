// Probe runs the disk builtins in a test's guest: probe "blkid --noraid" DEVICE...
// "announce" in place of a builtin does what the daemon does after a write to the device.
package main

import (
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/blkid"
	"github.com/udevbox/udevbox/engine/internal/builtin/btrfs"
	"github.com/udevbox/udevbox/engine/internal/builtin/dissect"
	"github.com/udevbox/udevbox/engine/internal/partitions"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

func main() {
	system := &builtin.System{Roots: roots.Host(), Log: logger.New(os.Stderr, logger.Warning), Getenv: os.Getenv}
	system.Cmdline = func() cmdline.Line { return cmdline.Parse(os.Getenv("SYSTEMD_PROC_CMDLINE")) }
	tree, err := device.Open(system.Roots)
	if err != nil {
		log.Fatal(err)
	}
	words := strings.Fields(os.Args[1])
	announce := func(c *builtin.Call) error { partitions.Announce(c.Device); return nil }
	run := map[string]builtin.Func{"blkid": blkid.Run, "btrfs": btrfs.Run, "dissect_image": dissect.Run, "announce": announce}[words[0]]
	for _, name := range os.Args[2:] {
		d, err := tree.Find(name)
		if err == nil {
			err = run(&builtin.Call{
				System: system, Device: d, Args: words[1:], Log: system.Log,
				Observe: func(key, value string) { fmt.Println(key + "=" + value) },
			})
		}
		if err != nil && err != builtin.ErrNoResult {
			fmt.Fprintln(os.Stderr, "error:", err)
		}
	}
}
