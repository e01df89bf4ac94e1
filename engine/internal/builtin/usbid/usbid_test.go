package usbid

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
)

// addRandom adds a USB device, an interface and a device below that, and returns them.
func addRandom(m *devicetest.Machine, name string, d identtest.Dice) []string {
	optional := func(attr string, sizes ...int) string {
		if d.OneIn(12) {
			return ""
		}
		return fmt.Sprintf(" %s=%q", attr, d.Text(identtest.Pick(d, sizes...)))
	}
	vendor, product, release := d.IntN(1<<16), d.IntN(1<<10), d.IntN(1<<12)
	class, subclass, number := identtest.Pick(d, 8, 8, 3, d.IntN(16), 0xff), identtest.Pick(d, 6, 6, 2, d.IntN(11)), d.IntN(20)
	ofDevice, ofInterface := "", ""
	if !d.OneIn(4) {
		ofDevice = fmt.Sprintf(" PRODUCT=%x/%x/%x", vendor, product, release)
		ofInterface = ofDevice + fmt.Sprintf(" INTERFACE=%d/%d/80 MODALIAS=usb:v%04Xic%02Xip50in%02X", class, subclass, vendor, class, number)
	}
	usb := "/devices/usb1/1-" + name
	function := fmt.Sprintf("%s/1-%s:1.%d", usb, name, number)
	m.Add(fmt.Sprintf("%s bus/usb DEVTYPE=usb_device idVendor=%04x idProduct=%04x bcdDevice=%04x", usb, vendor, product, release) + ofDevice +
		optional("manufacturer", 0, 5, 20, 70) + optional("product", 1, 12, 62, 63, 64, 80) + optional("serial", 0, 4, 12, 12, 126, 250))
	m.Add(fmt.Sprintf("%s bus/usb DEVTYPE=usb_interface bInterfaceClass=%02x bInterfaceSubClass=%02x bInterfaceNumber=%02x", function, class, subclass, number) +
		ofInterface + identtest.Pick(d, " DRIVER=some-driver", ""))
	descriptors := append([]byte{18, 1}, d.Bytes(16)...)
	for range identtest.Pick(d, 0, 1, 3, 6, 200) {
		descriptors = append(descriptors, 9, 4, 0, 0, 1, byte(d.IntN(3)), identtest.Pick(d, 1, byte(d.Uint32())), 0, 0)
		descriptors = append(descriptors, identtest.Pick(d, "", "\x07\x05\x81\x03\x08\x00\x0a")...)
	}
	m.Write("/sys"+usb+"/descriptors", string(descriptors))
	leaf := function + "/tty/ttyUSB" + name
	if class == classStorage {
		unit := fmt.Sprintf("%s/host%s/%[2]s:0:%d:%d", function, name, d.IntN(2), d.IntN(4))
		m.Add(fmt.Sprintf("%s bus/scsi DEVTYPE=scsi_device type=%d", unit, d.IntN(21)) + optional("vendor", 0, 8, 8) + optional("model", 16) + optional("rev", 0, 4, 4))
		leaf = unit + "/scsi_generic/sg" + name
	}
	m.Add(leaf + " thing" + identtest.Pick(d, "", "", " ID_BUS=ata"))
	return []string{identtest.Pick(d, usb, usb, usb, function), leaf}
}

func TestSameAsDebian(t *testing.T) {
	identtest.CompareBuiltin(t, "usb_id", Run, func(m *devicetest.Machine) (devPaths []string) {
		identtest.Cases(t, 30, func(name string, d identtest.Dice) { devPaths = append(devPaths, addRandom(m, name, d)...) })
		return devPaths
	})
}

func TestHostileStrings(t *testing.T) {
	m := devicetest.New(t, `/devices/usb1/1-1 bus/usb DEVTYPE=usb_device PRODUCT=1/2/3 manufacturer=../.. product="a\nRUN=b" serial="1\n2"`)
	got, err := builtintest.Run(builtintest.System(t, m), Run, m.Event("add", "/devices/usb1/1-1"))
	identtest.OnlyProperties(t, got, "ID_")
	if err != nil || !strings.Contains(got, "ID_SERIAL=.._.._a_RUN=b\n") {
		t.Errorf("got %v and\n%s", err, got)
	}
}

func FuzzDescriptors(f *testing.F) {
	f.Add([]byte("\x12\x01" + strings.Repeat("\x00", 16) + "\x09\x04\x00\x00\x01\x03\x01\x01\x00\x07\x05\x81\x03\x08\x00\x0a"))
	form := regexp.MustCompile(`^((:[0-9a-f]{6}){1,72}:)?$`)
	f.Fuzz(func(t *testing.T, descriptors []byte) {
		if list := listInterfaces(descriptors); !form.MatchString(list) {
			t.Fatalf("got %q", list)
		}
	})
}
