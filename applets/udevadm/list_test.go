package udevadm

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// newServer has a mirror with an encrypted volume on it, of which the database knows.
func newServer(t *testing.T) *desk {
	const controller, virtual = "/devices/pci0/0000:00:02.0", "/devices/virtual/block"
	m := devicetest.New(t, `
		`+controller+` bus/pci DRIVER=ahci class=0x010601 vendor=0x8086 device=0x2922 model="Big Disk  "
		`+controller+`/block/sda block MAJOR=8 MINOR=0 DEVNAME=sda DEVTYPE=disk size=976773168 device->../..
		`+controller+`/block/sda/sda10 block MAJOR=8 MINOR=10 DEVNAME=sda10 DEVTYPE=partition size=2048
		`+controller+`/block/sda/sda2 block MAJOR=8 MINOR=2 DEVNAME=sda2 DEVTYPE=partition size=4096
		`+controller+`/block/sdb block MAJOR=8 MINOR=16 DEVNAME=sdb DEVTYPE=disk size=4096
		`+controller+`/block/sdc block MAJOR=8 MINOR=32 DEVNAME=sdc DEVTYPE=disk size=0
		`+virtual+`/md0 block MAJOR=9 MINOR=0 DEVNAME=md0 DEVTYPE=disk size=3000 md/level=raid1 slaves/sda2=. slaves/sdb=.
		`+virtual+`/dm-0 block MAJOR=253 MINOR=0 DEVNAME=dm-0 DEVTYPE=disk size=1 dm/name=safe dm/uuid=CRYPT-LUKS2-a slaves/md0=.
		`+virtual+`/loop0 block MAJOR=7 MINOR=0 DEVNAME=loop0 DEVTYPE=disk size=0
		/devices/pci0/0000:00:03.0 bus/pci MODALIAS=pci:raid class=0x010400 vendor=0x1000 device=0x0060
		/devices/pci0/0000:00:04.0 bus/pci DRIVER=e1000 class=0x020000 vendor=0x8086 device=0x100e
		/devices/pci0/0000:00:04.0/net/eth0 net INTERFACE=eth0 IFINDEX=2 address=52:54:00:00:00:01 carrier=1
		/devices/virtual/net/br0 net INTERFACE=br0 IFINDEX=3 address=52:54:00:00:00:02
		/devices/virtual/net/lo net INTERFACE=lo IFINDEX=1 address=00:00:00:00:00:00 carrier=1`)
	for id, properties := range map[string]string{
		"b8:0":   "ID_PART_TABLE_TYPE=gpt",
		"b8:10":  `ID_PART_TABLE_TYPE=gpt ID_PART_ENTRY_NAME=EFI\x20system ID_FS_TYPE=vfat ID_FS_LABEL_ENC=\x1b[2J\xffé ID_FS_UUID_ENC=AB-CD`,
		"b8:2":   "ID_FS_TYPE=linux_raid_member",
		"b8:16":  "ID_FS_TYPE=linux_raid_member",
		"b9:0":   "ID_FS_TYPE=crypto_LUKS",
		"b253:0": "ID_FS_TYPE=ext4 ID_FS_LABEL_ENC=root",
	} {
		m.Write("/run/udev/data/"+id, "E:"+strings.ReplaceAll(properties, " ", "\nE:")+"\n")
	}
	m.Write("/proc/self/mountinfo", "1 1 253:0 / / rw - ext4 /dev/dm-0 rw\n2 1 8:10 / /a\\040b rw shared:1 - vfat x rw\n3 1 8:10 / /c rw - vfat x rw\n")
	return &desk{Machine: m, t: t}
}

const serverDisks = `DISK         SIZE MODEL/PART TYPE              LABEL        UUID        MOUNT
sda        465.8G Big Disk   gpt
|-sda2         2M partition  linux_raid_member
| '-md0      1.5M raid1      crypto_LUKS
|   '-safe   512B crypt      ext4              root                     /
'-sda10        1M EFI system vfat              \x1b[2J\xffé AB-CD       /a b,/c
sdb            2M ahci       linux_raid_member
'-md0        1.5M raid1      crypto_LUKS
  '-safe     512B crypt      ext4              root                     /
sdc            0B ahci                                      (no medium)
`

func TestListOverview(t *testing.T) {
	newServer(t).expect("list", 0, strings.ReplaceAll(serverDisks, "'", "`")+`
INTERFACE ADDRESS           DRIVER BUS          CARRIER
eth0      52:54:00:00:00:01 e1000  0000:00:04.0 yes
br0       52:54:00:00:00:02                     down

the RAID controller at 0000:00:03.0 has no driver: no module claims it [1000:0060]
`)
}

func TestListTopics(t *testing.T) {
	d := newServer(t)
	d.expect("list usb input", 0, "There are no USB devices.\n\nThere are no input devices.\n")
	d.expect("list disk", 1, "udevadm list: unknown topic \"disk\"; did you mean \"disks\"?\n")
	d.Add(`
		/devices/usb1 bus/usb DEVTYPE=usb_device DRIVER=usb idVendor=1d6b idProduct=0002 speed=480 product=Hub
		/devices/usb1/1-1 bus/usb DEVTYPE=usb_device DRIVER=usb idVendor=0403 idProduct=6001 speed=12 manufacturer=FTDI product=Cable
		/devices/usb1/1-1/1-1:1.0 bus/usb DEVTYPE=usb_interface DRIVER=ftdi_sio
		/devices/usb1/1-1/1-1:1.0/tty/ttyUSB0 tty MAJOR=188 MINOR=0 DEVNAME=ttyUSB0
		/devices/usb1/1-1/1-1:1.1 bus/usb DEVTYPE=usb_interface DRIVER=usbhid
		/devices/usb1/1-1/1-1:1.1/input/input3 input name=Button
		/devices/usb1/1-1/1-1:1.1/input/input3/event1 input MAJOR=13 MINOR=65 DEVNAME=input/event1
		/devices/platform/serial8250 bus/platform DRIVER=serial8250
		/devices/platform/serial8250/tty/ttyS1 tty MAJOR=4 MINOR=65 DEVNAME=ttyS1 type=0
		/devices/virtual/tty/tty1 tty MAJOR=4 MINOR=1 DEVNAME=tty1`)
	d.environ = []string{"LANG=C.UTF-8"}
	got, _ := d.run("list", "usb", "pci", "serial", "input")
	want := `PORT ID MBIT/S DRIVER NAME usb1 1d6b:0002 480 Hub └─1-1 0403:6001 12 ftdi_sio,usbhid FTDI Cable
		ADDRESS ID CLASS DRIVER NAME 0000:00:02.0 8086:2922 SATA controller ahci 0000:00:03.0 1000:0060 RAID controller
		0000:00:04.0 8086:100e network card e1000
		NODE DRIVER BUS NAME LINK /dev/ttyUSB0 ftdi_sio 1-1:1.0 FTDI Cable
		INPUT NODE DRIVER BUS NAME input3 /dev/input/event1 usbhid 1-1:1.1 Button`
	if strings.Join(strings.Fields(got), " ") != strings.Join(strings.Fields(want), " ") {
		t.Errorf("got\n%s", got)
	}
}

func TestListAsJSONAndFromASnapshot(t *testing.T) {
	type item struct {
		Name, Label, Cause string
		Size               uint64
		Mountpoints        []string
		Children           []item
	}
	d := newServer(t)
	var got map[string][]item
	for _, option := range []string{"--json", "--json=pretty"} {
		if err := json.Unmarshal([]byte(d.stdout("list", option)), &got); err != nil {
			t.Fatal(err)
		}
		if efi := got["disks"][0].Children[1]; efi.Size != 1<<20 || efi.Label != "\x1b[2J\ufffdé" || len(efi.Mountpoints) != 2 || got["missing"][0].Cause != "unclaimed" {
			t.Errorf("%s: %+v", option, got)
		}
	}
	d.expect("list --json usb", 0, "{\"usb\":[]}\n")

	d.Write("/saved", d.stdout("snapshot"))
	elsewhere, _ := newDesk(t).run("list", "--snapshot", d.Roots.Top+"/saved")
	for _, want := range []string{"|   `-safe", "AB-CD", "eth0", "0000:00:03.0 has no driver: a snapshot does not record why"} {
		if !strings.Contains(elsewhere, want) {
			t.Errorf("no %q in\n%s", want, elsewhere)
		}
	}
}

func TestListReadsWhatTheDatabaseDoesNotKnow(t *testing.T) {
	d := newDesk(t)
	if err := os.Remove(d.Roots.Run + "/data/b8:1"); err != nil {
		t.Fatal(err)
	}
	d.Write("/dev/sda1", string(make([]byte, 1<<20)))
	lab.Run(t, lab.Tool(t, "mkfs.ext2", "e2fsprogs"), "-q", "-L", "a\nb c", "-U", lab.UUID(1), d.Roots.Dev+"/sda1")
	got, _ := d.run("list", "disks")
	if !strings.Contains(got, `ext2 a\x0ab c `+lab.UUID(1)) || !strings.Contains(got, "(its node is missing)") {
		t.Errorf("got\n%s", got)
	}
}

func TestListFitsTheScreenOnALargeMachine(t *testing.T) {
	d := newServer(t)
	for i := range 60 {
		d.Add(fmt.Sprintf("/devices/virtual/block/vd%d block MAJOR=254 MINOR=%[1]d DEVNAME=vd%[1]d DEVTYPE=disk size=8", i))
		d.Write(fmt.Sprint("/run/udev/data/b254:", i), "E:ID_FS_TYPE=xfs\nE:ID_FS_UUID_ENC="+lab.UUID(i)+"\nE:ID_FS_LABEL_ENC="+strings.Repeat("é", i)+"\n")
	}
	d.Write("/sys/devices/pci0/0000:00:03.0/driver_override", strings.Repeat("é", 200))
	got, _ := d.run("list")
	lines := strings.Split(strings.TrimSuffix(got, "\n"), "\n")
	for _, line := range lines {
		if len([]rune(line)) > 100 {
			t.Errorf("too wide: %s", line)
		}
	}
	if len(lines) != 50 || !strings.Contains(got, " more lines: udevadm list disks)") || !strings.Contains(got, lab.UUID(1)) || !strings.Contains(got, "RAID") {
		t.Errorf("%d lines:\n%s", len(lines), got)
	}
	if whole, _ := d.run("list", "disks"); !strings.Contains(whole, strings.Repeat("é", 59)) {
		t.Errorf("a topic is cut short:\n%s", whole)
	}
}
