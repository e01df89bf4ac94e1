// Udev is udevbox's udev applet as a command of its own, for u-root's busybox.
package main

import (
	"os"

	"github.com/udevbox/udevbox/applets/udev"
)

func main() { os.Exit(udev.Main(os.Args[1:])) }
