// Load runs the kmod builtin for its arguments, all at once. It is for test guests.
package main

import (
	"os"
	"os/exec"
	"sync"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

func main() {
	system := &builtin.System{Roots: roots.Host(), Log: logger.New(os.Stdout, logger.Info)}
	system.Cmdline = func() cmdline.Line { return cmdline.Read(system.Roots.Proc) }
	spawn := func(argv []string) error { return exec.Command(argv[0], argv[1:]...).Run() }
	loader := kmod.New(system)
	var group sync.WaitGroup
	for _, alias := range os.Args[1:] {
		group.Go(func() {
			if err := loader.Run(&builtin.Call{System: system, Args: []string{"load", alias}, Log: system.Log, Spawn: spawn}); err != nil {
				system.Log.Error(err.Error())
			}
		})
	}
	group.Wait()
}
