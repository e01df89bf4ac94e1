// Udevd is udevbox's udevd applet as a command of its own, for u-root's busybox.
package main

import (
	"os"

	"github.com/udevbox/udevbox/applets/udevd"
)

func main() { os.Exit(udevd.Main(os.Args[1:])) }
