// Netid is udevbox's netid applet as a command of its own, for u-root's busybox.
package main

import (
	"os"

	"github.com/udevbox/udevbox/applets/netid"
)

func main() { os.Exit(netid.Main(os.Args[1:])) }
