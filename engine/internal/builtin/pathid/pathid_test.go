package pathid

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// load adds the devices of testdata/buses.txt and returns their DEVPATHs.
func load(t testing.TB, m *devicetest.Machine) (devPaths []string) {
	content, err := os.ReadFile("testdata/buses.txt")
	if err != nil {
		t.Fatal(err)
	}
	var above []string
	for line := range strings.Lines(string(content)) {
		name, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		if name == "" || name == "#" {
			continue
		}
		above = append(above[:strings.Index(line, name)], name)
		devPath := "/devices/" + strings.Join(above, "/")
		if m.Add(devPath + " " + rest); !strings.HasPrefix(rest, "-") {
			devPaths = append(devPaths, devPath)
		}
	}
	return devPaths
}

func TestSameAsDebian(t *testing.T) {
	identtest.CompareBuiltin(t, "path_id", Run, func(m *devicetest.Machine) []string {
		return slices.DeleteFunc(load(t, m), func(devPath string) bool {
			return identtest.Reference() != lab.Sid && m.Device(devPath).Attr("since") != ""
		})
	})
}

func TestExpectedPaths(t *testing.T) {
	m := devicetest.New(t, "")
	for _, devPath := range load(t, m) {
		d := m.Event("add", devPath)
		if want, ok := d.LookupAttr("want"); ok {
			if _, err := builtintest.Run(builtintest.System(t, m), Run, d); d.Property("ID_PATH") != want || (err == nil) != (want != "") {
				t.Errorf("%s: got %q and %v, want %q", devPath, d.Property("ID_PATH"), err, want)
			}
		}
	}
}

func TestUSBRevision(t *testing.T) {
	for hub, want := range map[string]string{
		"bDeviceProtocol=03": "3", "bDeviceProtocol=01": "2", "bDeviceProtocol=02": "2",
		"bDeviceProtocol=00 speed=480": "2", "bDeviceProtocol=00 speed=12": "1", "bDeviceProtocol=04": "", "": "",
	} {
		m := devicetest.New(t, "/devices/p bus/pci\n/devices/p/usb1 bus/usb "+hub+"\n/devices/p/usb1/1-2 bus/usb bDeviceProtocol=03")
		d := m.Event("add", "/devices/p/usb1/1-2")
		if want != "" {
			want = "pci-p-usbv" + want + "-0:2"
		}
		got, _ := builtintest.Run(builtintest.System(t, m), Run, d)
		if d.Property("ID_PATH_WITH_USB_REVISION") != want || d.Property("ID_PATH") != "pci-p-usb-0:2" {
			t.Errorf("%s: want %q, got\n%s", hub, want, got)
		}
	}
}

func TestAMBAAndFabrics(t *testing.T) {
	m := devicetest.New(t, `
		/devices/platform/soc bus/platform
		/devices/platform/soc/9000000.mmci bus/amba
		/devices/platform/soc/9000000.mmci/block/mmcblk0 block
		/devices/virtual/nvme-fabrics/ctl/nvme1 nvme
		/devices/virtual/nvme-fabrics/ctl/nvme1/nvme1n2 block nsid=2
		/devices/virtual/nvme-subsystem/nvme-subsys1 nvme-subsystem
		/devices/virtual/nvme-subsystem/nvme-subsys1/nvme1n1 block nsid=1`)
	for disk, want := range map[string]string{"mmcblk0": "platform-soc-amba-9000000.mmci", "nvme1n1": "", "nvme1n2": ""} {
		d := m.Device("/class/block/" + disk)
		_, err := builtintest.Run(builtintest.System(t, m), Run, d)
		if got := d.Property("ID_PATH"); got != want || errors.Is(err, builtin.ErrNoResult) != (want == "") {
			t.Errorf("%s: got %q and %v, want %q", disk, got, err, want)
		}
	}
}

func BenchmarkSATADisk(b *testing.B) {
	m := devicetest.New(b, "")
	load(b, m)
	m.Tree.RememberAncestors()
	devPath := m.Device("/class/block/sata").DevPath()
	b.ReportAllocs()
	for b.Loop() {
		if err := Run(&builtin.Call{Device: m.Tree.At(devPath)}); err != nil {
			b.Fatal(err)
		}
	}
}
