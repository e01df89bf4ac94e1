// Goinit is an example of package engine: an init that brings up the devices, finds the disk labelled "root",
// and then reports disks as they come and go.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"syscall"
	"time"

	"github.com/udevbox/udevbox/engine"
)

func main() {
	if os.Getpid() != 1 {
		log.Fatal("this is an init: boot it, since it would take over this computer's devices")
	}
	for dir, kind := range map[string]string{"/proc": "proc", "/sys": "sysfs", "/dev": "devtmpfs"} {
		if err := syscall.Mount(kind, dir, kind, 0, ""); err != nil {
			log.Fatal("mount ", dir, ": ", err)
		}
	}
	log.Fatal(run())
}

func run() error {
	boot, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	disks, err := engine.Subscribe("block")
	if err != nil {
		return err
	}
	stop, err := engine.Start(boot, os.Stderr)
	if err != nil {
		return err
	}
	defer stop()
	root, err := engine.WaitForLabel(boot, "root")
	if err != nil {
		return err
	}
	fmt.Println("the root is on", root)
	for {
		event, err := disks.Next(context.Background())
		if err != nil {
			return err
		}
		fmt.Println(event["ACTION"], event["DEVNAME"], event["ID_FS_LABEL"])
	}
}
