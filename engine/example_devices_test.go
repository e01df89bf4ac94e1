package engine_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/udevbox/udevbox/engine"
)

func ExampleDevices() {
	devices, err := engine.Devices("mem")
	if err != nil {
		log.Fatal(err)
	}
	for _, d := range devices {
		if d.Name == "null" {
			fmt.Println(d.Node, d.Properties["MAJOR"], d.Properties["MINOR"])
		}
	}
	// Output: /dev/null 1 3
}

// An init finds its root while the daemon runs in the background.
func ExampleWaitFor() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	stop, err := engine.Start(ctx, os.Stderr)
	if err != nil {
		log.Print(err)
		return
	}
	defer stop()
	root, err := engine.WaitFor(ctx, "PARTLABEL=root")
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println(root.Node, "holds", root.Properties["ID_FS_TYPE"])
}

// An image with no modprobe loads a file system's driver before it mounts one.
func ExampleLoadModule() {
	if err := engine.LoadModule(context.Background(), "fs-ext4"); err != nil {
		log.Fatal(err)
	}
	if err := engine.LoadModule(context.Background(), "loop", "max_loop=4"); err != nil {
		log.Fatal(err)
	}
}

func ExampleMissingDrivers() {
	missing, err := engine.MissingDrivers()
	if err != nil {
		log.Fatal(err)
	}
	for _, hardware := range missing {
		if hardware.Storage {
			fmt.Println(hardware)
		}
	}
}
