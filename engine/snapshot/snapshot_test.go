package snapshot

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func load(t testing.TB, source string) (*device.Tree, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "board")
	must(t, os.WriteFile(path, []byte(source), 0o644))
	r, cleanup, err := Load(path, roots.Host())
	if err != nil {
		return nil, err
	}
	t.Cleanup(cleanup)
	tree, err := device.Open(r)
	must(t, err)
	t.Cleanup(tree.Close)
	return tree, nil
}

func save(t testing.TB, tree *device.Tree, devPaths ...string) string {
	t.Helper()
	var out strings.Builder
	must(t, Write(&out, tree, devPaths))
	return out.String()
}

const (
	sata = "/devices/pci0/0000:00:1f.2"
	disk = sata + "/ata1/host0/0:0:0:0/block/sda"
	card = "/devices/pci0/0000:01:00.1/net/eth0"
)

func board(t testing.TB) *devicetest.Machine {
	m := devicetest.New(t, `
		/devices/pci0 - bridge=yes
		`+sata+` bus/pci DRIVER=ahci config="\x86\x80\x00\xff" resource0=registers power/control=on
		`+sata+`/ata1 -
		`+sata+`/ata1/ata_port/ata1 ata_port port_no=1
		`+sata+`/ata1/host0 bus/scsi DEVTYPE=scsi_host
		`+sata+`/ata1/host0/0:0:0:0 bus/scsi model="a \"b\"\t\\c  "
		`+disk+` block MAJOR=8 MINOR=0 DEVNAME=sda DEVTYPE=disk device->../../../0:0:0:0
		/devices/pci0/0000:01:00.0 bus/pci virtfn0->../0000:01:00.1
		/devices/pci0/0000:01:00.1 bus/pci physfn->../0000:01:00.0 of_node->../../../firmware/devicetree/base/eth
		`+card+` net INTERFACE=eth0 IFINDEX=2
		/devices/virtual/mem/null mem MAJOR=1 MINOR=3 DEVNAME=null`)
	m.Write("/sys/bus/pci/slots/7/address", "0000:01:00\n")
	m.Write("/sys/firmware/devicetree/base/eth/name", "eth\x00")
	m.Write("/sys/firmware/devicetree/base/aliases/ethernet0", "/eth\x00")
	m.Write("/run/udev/data/b8:0", "S:disk/by-label/a\\x20b\nI:5\nE:ID_BUS=ata\nE:MINE=1\nG:old\nG:systemd\nQ:systemd\nV:1\n")
	return m
}

func TestASnapshotOfASnapshotIsTheSame(t *testing.T) {
	m := board(t)
	first := save(t, m.Tree, m.Tree.Scan(nil)...)
	tree, err := load(t, first)
	must(t, err)
	if diff := cmp.Diff(first, save(t, tree, tree.Scan(nil)...)); diff != "" {
		t.Error(diff)
	}
	original, _ := os.ReadFile(m.Roots.Run + "/data/b8:0")
	if loaded, _ := os.ReadFile(tree.Roots.Run + "/data/b8:0"); string(loaded) != string(original) {
		t.Errorf("the record is %q, want %q", loaded, original)
	}
	if strings.Contains(first, "registers") {
		t.Error("a resource window was read")
	}
}

func TestDevicesBringWhatTheirNamesDependOn(t *testing.T) {
	tree, err := load(t, save(t, board(t).Tree, disk, card))
	must(t, err)
	for path, want := range map[string]string{
		"/dev/block/8:0/uevent":                                  "MAJOR=8\nMINOR=0\nDEVNAME=sda\nDEVTYPE=disk\n",
		"/class/block/sda/device/model":                          "a \"b\"\t\\c  \n",
		"/bus/pci/devices/0000:00:1f.2/config":                   "\x86\x80\x00\xff\n",
		sata + "/driver/uevent":                                  "",
		sata + "/ata1/uevent":                                    "",
		"/devices/pci0/bridge":                                   "yes\n",
		"/class/ata_port/ata1/port_no":                           "1\n",
		"/bus/pci/slots/7/address":                               "0000:01:00\n",
		"/devices/pci0/0000:01:00.1/physfn/virtfn0/of_node/name": "eth\x00",
		"/firmware/devicetree/base/aliases/ethernet0":            "/eth\x00",
	} {
		if got, err := os.ReadFile(tree.Roots.Sys + path); err != nil || string(got) != want {
			t.Errorf("%s is %q, %v; want %q", path, got, err, want)
		}
	}
	if _, err := tree.FromName("mem", "null"); err == nil {
		t.Error("an unrelated device was saved")
	}
}

// recorded is in the manner of umockdev-record, which sorts the properties.
const recorded = `P: /devices/usb1/1-1/1-1:1.0/ttyACM0
N: ttyACM0=0A0B
S: serial/by-id/modem
E: DEVLINKS=/dev/serial/by-id/modem /dev/modem
E: DEVNAME=/dev/ttyACM0
E: ID_VENDOR=Acme
E: MAJOR=166
E: MINOR=0
E: SUBSYSTEM=tty
E: TAGS=:systemd:
A: name=M\303\274ller\n
H: raw=00fF

P: /devices/usb1/1-1
E: DRIVER=usb
E: SUBSYSTEM=usb
L: driver=../../../bus/usb/drivers/usb`

func TestRecordedFilesLoadHoweverTheyWereSaved(t *testing.T) {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(recorded)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, source := range []string{
		recorded, string(wide), "\xef\xbb\xbf" + strings.ReplaceAll(recorded, "\n", "\r\n"),
		"# M\xfcller\n" + strings.ReplaceAll(recorded, ": ", ":\t"),
	} {
		tree, err := load(t, source)
		must(t, err)
		d, err := tree.FromID("c166:0")
		must(t, err)
		raw, _ := d.AppendAttr(nil, "raw")
		got := []string{
			d.Attr("name"), string(raw), d.Attr("uevent"), d.Property("DEVLINKS"), d.Property("TAGS"),
			d.Record().Properties.Get("ID_VENDOR"), d.Parent().Driver(),
		}
		want := []string{"Müller", "\x00\xff", "DEVNAME=ttyACM0\nMAJOR=166\nMINOR=0", "/dev/serial/by-id/modem /dev/modem", ":systemd:", "Acme", "usb"}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Error(diff)
		}
	}
}

const head = "P: /devices/a/b\nE: SUBSYSTEM=x\n"

func TestBadFilesAreRefusedWithTheirLine(t *testing.T) {
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	for source, want := range map[string]string{
		"":                                    "board: error: there is no device",
		"E: A=b":                              `board:1:1: error: expected "P: /devices`,
		"P: /devices/a\nA: x=1":               `board:1:1: error: the device needs a line "E: SUBSYSTEM=NAME"`,
		"P: /devices/a\nE: SUBSYSTEM=../../x": "board:1:1: error: the device needs",
		"P: /devices/../../etc/x":             "board:1:1: error: \"/devices/../../etc/x\" is not the path",
		head + "hello":                        "board:3:1: error: expected a letter",
		head + "X: y":                         `board:3:1: error: unknown kind of line "X:"`,
		head + "A: size":                      "board:3:1: error: expected NAME=VALUE",
		head + "H: x=123":                     "board:3:1: error: the value of x is not pairs",
		head + "A: ../../../../x=1":           "board:3:1: error: \"../../../../x\" is not a path inside sysfs",
		head + "A: " + strings.Repeat("d/", 200) + "x=1": "128 elements",
		head + "L: x=/etc":                       "board:3:1: error: the link x leads to",
		head + "L: x=../../../../x":              "board:3:1: error: the link x leads to",
		head + "L: x=../../../bus\nL: y=x/../..": "board:4:1: error: the link y leads to",
		head + "A: x=1\nA: x/y=2":                "board:4:1: error: cannot make /devices/a/b/x/y",
	} {
		if _, err := load(t, source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", source, err, want)
		}
	}
	if left, _ := filepath.Glob(scratch + "/udevbox-*"); left != nil {
		t.Errorf("left behind: %v", left)
	}
}

func TestAnyAttributeSurvives(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		content := rapid.OneOf(rapid.String(), rapid.StringMatching(`[ -~\n\t\r\\]*`)).Draw(t, "content")
		var w writer
		w.attribute("x", []byte(content))
		c, err := parse("board", head+string(w.out))
		if err != nil || len(c.files) != 1 || c.files[0].content != content {
			t.Fatalf("%q came back as %+v, %v", w.out, c, err)
		}
	})
}

func FuzzLoad(f *testing.F) {
	f.Add(recorded)
	f.Add(save(f, board(f).Tree, card))
	f.Add(head + "L: up=../..\nA: up/x=1\nL: up/y=../../../z\nL: driver=../../drivers/x")
	f.Fuzz(func(t *testing.T, source string) {
		tree, err := load(t, source)
		if err != nil {
			return
		}
		top, _ := filepath.EvalSymlinks(tree.Roots.Sys)
		must(t, filepath.WalkDir(top, func(path string, _ fs.DirEntry, err error) error {
			if real, _ := filepath.EvalSymlinks(path); real != "" && !strings.HasPrefix(real+"/", top+"/") {
				t.Errorf("%s leads to %s", path, real)
			}
			return err
		}))
	})
}
