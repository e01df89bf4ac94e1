package hwdb_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/udevbox/udevbox/hwdb"
)

func Example() {
	var source hwdb.Source
	for _, finding := range source.Add("local.hwdb", "usb:v1D6B*\n VENDOR=Linux\n\nusb:v1D6Bp000[23]*\n ROOT_HUB=1\n") {
		log.Print(finding)
	}
	var compiled bytes.Buffer
	if _, err := source.WriteTo(&compiled); err != nil {
		log.Fatal(err)
	}
	db, err := hwdb.New(compiled.Bytes())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(db.Lookup("usb:v1D6Bp0003d0601"))
	// Output: [{VENDOR Linux} {ROOT_HUB 1}] <nil>
}
