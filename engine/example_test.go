package engine_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/udevbox/udevbox/engine"
)

// An init whose root is on a built-in disk needs no daemon. For a whole init, see initramfs/cmd/goinit.
func ExampleColdplug() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := engine.Coldplug(ctx, os.Stderr); err != nil {
		log.Fatal(err)
	}
	root, err := engine.WaitForLabel(ctx, "root")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("the root is on", root)
}

func ExampleSubscribe() {
	cards, err := engine.Subscribe("net")
	if err != nil {
		log.Fatal(err)
	}
	for {
		event, err := cards.Next(context.Background())
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(event["ACTION"], event["INTERFACE"])
	}
}
