// Goinit is an example of package engine: an init that finds the disk labelled "root", brings up the other devices,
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

const root = "LABEL=root"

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
	slow := time.AfterFunc(3*time.Second, func() { fmt.Println("waiting for", root) })
	nodes, err := engine.ColdplugUntil(boot, os.Stderr, root)
	if slow.Stop(); err != nil {
		return err // It says which disks there are, and which hardware has no driver.
	}
	fmt.Println("the root is on", nodes[0])

	// The root can be mounted now. The other devices, such as keyboards and network cards, still need their drivers.
	disks, err := engine.Subscribe("block")
	if err != nil {
		return err
	}
	stop, err := engine.Start(boot, os.Stderr)
	if err != nil {
		return err
	}
	defer stop()
	fmt.Println("every device is ready")
	for {
		event, err := disks.Next(context.Background())
		if err != nil {
			return err
		}
		fmt.Println(event["ACTION"], event["DEVNAME"], event["ID_FS_LABEL"])
	}
}
