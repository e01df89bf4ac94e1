package probe_test

import (
	"fmt"
	"log"
	"os"

	"github.com/udevbox/udevbox/engine/probe"
)

func ExamplePath() {
	// This is as much of an ext2 file system as a probe looks at.
	content := make([]byte, 64<<10)
	copy(content[0x438:], "\x53\xef")
	copy(content[0x478:], "my data")
	image, err := os.CreateTemp("", "image")
	if err == nil {
		_, err = image.Write(content)
	}
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _, _ = image.Close(), os.Remove(image.Name()) }()

	found, err := probe.Path(image.Name(), probe.Options{})
	fmt.Println(found.Get("TYPE"), probe.Escaped(found.Get("LABEL")), err)
	// Output: ext2 my\x20data <nil>
}
