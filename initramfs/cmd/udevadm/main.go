// Udevadm is udevbox's udevadm applet as a command of its own, for u-root's busybox.
package main

import (
	"os"

	"github.com/udevbox/udevbox/applets/udevadm"
)

func main() { os.Exit(udevadm.Main(os.Args[1:])) }
