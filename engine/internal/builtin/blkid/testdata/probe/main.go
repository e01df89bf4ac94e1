// Probe runs the disk builtins in a test's guest: probe "blkid --noraid" DEVICE...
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
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

func main() {
	system := &builtin.System{Roots: roots.Host(), Log: logger.New(os.Stdout, logger.Warning)}
	tree, err := device.Open(system.Roots)
	if err != nil {
		log.Fatal(err)
	}
	words := strings.Fields(os.Args[1])
	run := map[string]builtin.Func{"blkid": blkid.Run, "btrfs": btrfs.Run}[words[0]]
	for _, name := range os.Args[2:] {
		d, err := tree.Find(name)
		if err == nil {
			err = run(&builtin.Call{
				System: system, Device: d, Args: words[1:], Log: system.Log,
				Observe: func(key, value string) { fmt.Println(key + "=" + value) },
			})
		}
		if err != nil && err != builtin.ErrNoResult {
			fmt.Println("error:", err)
		}
	}
}
