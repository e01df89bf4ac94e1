// Identify runs one builtin or helper in a test's guest: identify NAME ARGUMENT...
package main

import (
	"fmt"
	"log"
	"os"
	"unsafe"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ataid"
	"github.com/udevbox/udevbox/engine/internal/builtin/cdromid"
	"github.com/udevbox/udevbox/engine/internal/builtin/dmimemory"
	"github.com/udevbox/udevbox/engine/internal/builtin/fidoid"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/internal/builtin/inputid"
	"github.com/udevbox/udevbox/engine/internal/builtin/mtdprobe"
	"github.com/udevbox/udevbox/engine/internal/builtin/pathid"
	"github.com/udevbox/udevbox/engine/internal/builtin/scsiid"
	"github.com/udevbox/udevbox/engine/internal/builtin/usbid"
	"github.com/udevbox/udevbox/engine/internal/builtin/v4lid"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

func main() {
	name, args := os.Args[1], os.Args[2:]
	system := &builtin.System{Roots: roots.Host(), Getenv: os.Getenv, Log: logger.New(os.Stderr, logger.Info)}
	helpers := map[string]builtin.Helper{
		"ata_id": ataid.Main, "scsi_id": scsiid.Main, "cdrom_id": cdromid.Main, "v4l_id": v4lid.Main,
		"fido_id": fidoid.Main, "mtd_probe": mtdprobe.Main, "dmi_memory_id": dmimemory.Main,
	}
	if helper := helpers[name]; helper != nil {
		p := builtin.Program{System: system, Args: args, Log: system.Log}
		exit := helper(&p)
		fmt.Print(string(p.Output))
		os.Exit(exit)
	}
	if name == "calibrate" {
		calibrate(args[0])
		return
	}
	tree, err := device.Open(system.Roots)
	check(err)
	d, err := tree.Find(args[0])
	check(err)
	run := map[string]builtin.Func{"path_id": pathid.Run, "usb_id": usbid.Run, "input_id": inputid.Run}[name]
	check(run(&builtin.Call{System: system, Device: d, Observe: func(key, value string) { fmt.Println(key + "=" + value) }}))
}

// calibrate makes an input device 200 mm wide and 100 mm high. Emulated ones have no size.
func calibrate(path string) {
	const setAbs = 0x401845c0
	node, err := ident.OpenNode(path)
	check(err)
	check(node.Ioctl(setAbs, unsafe.Pointer(&[6]int32{1: -1000, 2: 1000, 5: 10})))
	check(node.Ioctl(setAbs+1, unsafe.Pointer(&[6]int32{2: 2000, 5: 20})))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
