package match

import (
	"math/rand/v2"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

func newMachine(t testing.TB) *devicetest.Machine {
	return devicetest.New(t, `
		/devices/pci0/0000:00:03.0 bus/pci MODALIAS=pci:raid class=0x010400 vendor=0x1000 device=0x0060
		/devices/pci0/0000:00:04.0 bus/pci MODALIAS=pci:net class=0x020000 vendor=0x8086 device=0x100e
		/devices/virtual/block/vda block MAJOR=254 MINOR=0 DEVNAME=vda DEVTYPE=disk size=8
		/devices/virtual/block/vdb block MAJOR=254 MINOR=16 DEVNAME=vdb DEVTYPE=disk size=8
		/devices/virtual/block/vdc block MAJOR=254 MINOR=32 DEVNAME=vdc DEVTYPE=disk size=8`)
}

func parse(t testing.TB, m *devicetest.Machine, operand string) Match {
	t.Helper()
	parsed, err := Parse(&m.Roots, operand)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func TestOfClonesTheOwnerOfTheLinkIsFound(t *testing.T) {
	m := newMachine(t)
	for _, id := range []string{"b254:0", "b254:16", "b254:32"} {
		m.Write("/run/udev/data/"+id, "S:disk/by-uuid/ab\nS:disk/by-label/root\nE:ID_FS_UUID_ENC=ab\nE:ID_FS_LABEL_ENC=root\n")
	}
	m.Symlink("../../vdb", "/dev/disk/by-label/root")
	for _, owner := range []string{"vda", "vdc", "vdb"} {
		m.Symlink("../../"+owner, "/dev/disk/by-uuid/ab")
		if byUUID, byLabel := parse(t, m, "UUID=AB").Find(m.Tree), parse(t, m, "LABEL=root").Find(m.Tree); byUUID.SysName() != owner || byLabel.SysName() != "vdb" {
			t.Errorf("with the UUID's link on %s: found %s, and by label %s", owner, byUUID.SysName(), byLabel.SysName())
		}
	}
	if d := parse(t, m, "ID_FS_UUID_ENC=a*").Find(m.Tree); d.SysName() != "vdb" {
		t.Errorf("by a property: found %s", d.SysName())
	}
}

func TestADeviceInTheMiddleOfAnEventIsNotFound(t *testing.T) {
	m := newMachine(t)
	m.Write("/run/udev/data/b254:0", "E:ID_FS_LABEL_ENC=root\nE:ID_PROCESSING=1\n")
	wanted := parse(t, m, "LABEL=root")
	if report := Report(m.Tree, []Match{wanted}); wanted.Find(m.Tree) != nil || !strings.HasSuffix(report, "/vda exists, but its rules have not finished") {
		t.Errorf("the report is %q", report)
	}
}

func TestAWaitForADiskHearsOnlyOfStorage(t *testing.T) {
	m := newMachine(t)
	const raid = "\n  the RAID controller at 0000:00:03.0 has no driver: no module claims it [1000:0060]"
	for operand, end := range map[string]string{
		"LABEL=root":                     raid,
		m.Roots.Dev + "/disk/by-label/x": raid,
		"INTERFACE=eth0":                 raid + "\n  the network card at 0000:00:04.0 has no driver: no module claims it [8086:100e]",
	} {
		if report := Report(m.Tree, []Match{parse(t, m, operand)}); !strings.HasSuffix(report, end) {
			t.Errorf("%s: %s", operand, report)
		}
	}
}

func TestOnlyDisk(t *testing.T) {
	r := roots.Host()
	for operands, want := range map[string]bool{
		"UUID=a PARTLABEL=a ID_FS_TYPE=ext4 SUBSYSTEM=block /dev/sda1 /dev/nvme0n1p2 /dev/mapper/a /sys/class/block/vda /sys/block/vda": true,
		"ID_SERIAL=a INTERFACE=a DEVTYPE=usb_device /dev/ttyUSB0 /dev/nvme0 /dev /sys/class/net/a":                                      false,
	} {
		for operand := range strings.FieldsSeq(operands) {
			if m, err := Parse(&r, operand); err != nil || m.OnlyDisk() != want {
				t.Errorf("%s: only a disk: %v, %v", operand, m.OnlyDisk(), err)
			}
		}
	}
}

// checkLabel asserts that a disk is found by its label, whatever bytes that has.
func checkLabel(t *testing.T, m *devicetest.Machine, label string) {
	d := m.Tree.At("/devices/virtual/block/vda")
	d.SetProperty("ID_FS_LABEL_ENC", text.Encode(label))
	if !parse(t, m, `LABEL="`+label+`"`).Fits(d) || parse(t, m, `LABEL="`+label+`x"`).Fits(d) {
		t.Errorf("the label %q", label)
	}
	if shown := text.Visible(label); strings.ContainsFunc(shown, unicode.IsControl) || !utf8.ValidString(shown) {
		t.Errorf("%q is shown as %q", label, shown)
	}
}

func TestAnyLabelIsFound(t *testing.T) {
	m, random := newMachine(t), rand.NewChaCha8([32]byte{})
	for length := range 300 {
		label := make([]byte, length%17)
		_, _ = random.Read(label)
		checkLabel(t, m, string(label))
	}
}

func FuzzLabel(f *testing.F) {
	f.Add(`a \x20*/é` + "\x1b\u009b")
	m := newMachine(f)
	f.Fuzz(func(t *testing.T, label string) { checkLabel(t, m, label) })
}
