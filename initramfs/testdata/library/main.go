// Library calls package engine in a guest, and runs the shell commands in its arguments between the calls.
package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"

	"github.com/udevbox/udevbox/engine"
)

func main() {
	ctx, stop := context.Background(), func() {}
	for _, step := range os.Args[1:] {
		var err error
		switch step {
		case "Coldplug":
			err = engine.Coldplug(ctx, os.Stdout)
		case "Start":
			stop, err = engine.Start(ctx, os.Stdout)
		case "stop":
			stop()
		default:
			shell := exec.Command("sh", "-c", step)
			shell.Stdout, shell.Stderr = os.Stdout, os.Stderr
			err = shell.Run()
		}
		if err != nil {
			fmt.Printf("%s: %v\n", step, err)
		}
	}
}
