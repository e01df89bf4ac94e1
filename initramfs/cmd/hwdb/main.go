// Hwdb is udevbox's hwdb applet as a command of its own, for u-root's busybox.
package main

import (
	"os"

	"github.com/udevbox/udevbox/applets/hwdb"
)

func main() { os.Exit(hwdb.Main(os.Args[1:])) }
