package udevadm

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

func TestInfoQueries(t *testing.T) {
	d := newDesk(t)
	const partition = `P: /devices/pci0/0:1/block/sda/sda1
M: sda1
R: 1
J: b8:1
U: block
T: partition
D: b 8:1
N: sda1
L: 5
S: disk/by-label/root
E: DEVPATH=/devices/pci0/0:1/block/sda/sda1
E: DEVNAME=/dev/sda1
E: DEVTYPE=partition
E: MAJOR=8
E: MINOR=1
E: SUBSYSTEM=block
E: USEC_INITIALIZED=42
E: ID_FS_LABEL_ENC=my\x20root
E: ID_FS_UUID_ENC=AB-CD
E: NOTE=it's
E: DEVLINKS=/dev/disk/by-label/root
E: TAGS=:systemd:
E: CURRENT_TAGS=:systemd:

`
	for command, want := range map[string]string{
		"b8:1":                                        partition,
		"-p /class/block/sda1":                        partition,
		`sys-class-block-sda\x31.device`:              partition,
		"-e --tag-match=systemd":                      partition,
		"-q name b8:0 b8:1":                           "sda\nsda1\n",
		"-rq name b8:0":                               "/dev/sda\n",
		"-rq symlink b8:0 b8:1":                       "\n/dev/disk/by-label/root\n",
		"-q symlink --value b8:1 b8:0":                "disk/by-label/root\n\n\n",
		"/sys/bus/pci/drivers/ahci":                   "P: /bus/pci/drivers/ahci\nM: ahci\nJ: +drivers:pci:ahci\nU: drivers\nB: pci\nE: DEVPATH=/bus/pci/drivers/ahci\nE: SUBSYSTEM=drivers\n\n",
		"--json=short /sys/bus/pci/drivers/ahci":      `{"SYSNAME":"ahci","DRIVER_SUBSYSTEM":"pci","DEVICE_ID":"+drivers:pci:ahci","DEVPATH":"/bus/pci/drivers/ahci","SUBSYSTEM":"drivers"}` + "\n",
		"-e -q path --name-match /sys/class/net/eth0": "/devices/virtual/net/eth0\n",
		"-e -q name":                                  "sda\nsda1\n",
		"-e -rq symlink":                              "/dev/disk/by-label/root\n",
		"-e -q property --property=DEVNAME --value":   "/dev/sda\n/dev/sda1\n",
		"-e -q property --property=MINOR,DISKSEQ":     "DISKSEQ=3\nMINOR=0\n\nMINOR=1\n\n",
		"-e --property=IFINDEX --subsystem-match=net": "P: /devices/virtual/net/eth0\nM: eth0\nR: 0\nJ: n2\nU: net\nI: 2\nE: IFINDEX=2\n\n",
		"-a --json=short /sys/devices/pci0/0:1": "\x1e" + `{"DEVPATH":"/devices/pci0/0:1","KERNEL":"0:1","SUBSYSTEM":"pci","DRIVER":"ahci","ATTR":{"power/control":"on","vendor":"0x8086"}}` +
			"\n\x1e" + `{"DEVPATH":"/devices/pci0","KERNELS":"pci0","SUBSYSTEMS":null,"DRIVERS":null}` + "\n",
		"-q path n2":                                   "/devices/virtual/net/eth0\n",
		"-q property eth0":                             "DEVPATH=/devices/virtual/net/eth0\nINTERFACE=eth0\nIFINDEX=2\nSUBSYSTEM=net\n",
		"-q env --property=MINOR,X --value b8:1":       "1\n",
		"-q property --property=NOTE -P X_ b8:1":       `X_NOTE='it'\''s'` + "\n",
		"--json=pretty --property=SYSNUM,IFINDEX eth0": "{\n\t\"SYSNUM\" : \"0\",\n\t\"IFINDEX\" : \"2\"\n}\n",
		"-e --json=short --property=SYSNAME --property-match=MAJOR=8 --property-match=MINOR=0": `{"SYSNAME":"sda"}` + "\n",
	} {
		d.expect("info "+command, 0, want)
	}
	out, _ := d.run("info", "--json=short", "b8:1")
	var object map[string]string
	if err := json.Unmarshal([]byte(out), &object); err != nil || object["ID_FS_LABEL_ENC"] != `my\x20root` {
		t.Errorf("%s: %v", out, err)
	}
}

func TestInfoWalksAttributes(t *testing.T) {
	out, _ := newDesk(t).run("info", "-a", "b8:0")
	const want = `
  looking at device '/devices/pci0/0:1/block/sda':
    KERNEL=="sda"
    SUBSYSTEM=="block"
    DRIVER==""
    ATTR{size}=="100"

  looking at parent device '/devices/pci0/0:1':
    KERNELS=="0:1"
    SUBSYSTEMS=="pci"
    DRIVERS=="ahci"
    ATTRS{power/control}=="on"
    ATTRS{vendor}=="0x8086"

  looking at parent device '/devices/pci0':
    KERNELS=="pci0"
    SUBSYSTEMS==""
    DRIVERS==""
`
	if !strings.HasSuffix(out, want) {
		t.Errorf("got\n%s", out)
	}
}

func TestInfoTreeFollowsTheLocale(t *testing.T) {
	d := newDesk(t)
	for locale, want := range map[string]string{
		"LANG=C":           "`-/devices/pci0/0:1\n  `-block/sda\n    `-sda1\n\n3 items shown.\n",
		"LANG=de_DE.UTF-8": "└─/devices/pci0/0:1\n  └─block/sda\n    └─sda1\n\n3 items shown.\n",
	} {
		d.environ = []string{locale}
		out, _ := d.run("info", "--tree", "b8:0")
		got := ""
		for line := range strings.Lines(out) {
			if !strings.Contains(line, ": ") {
				got += line
			}
		}
		if got != want {
			t.Errorf("%s: got\n%s", locale, out)
		}
	}
}

func TestInfoListsClaimants(t *testing.T) {
	d := newDesk(t)
	for id, claim := range map[string]string{"b8:0": "0:@/sda", "b8:1": "5:@/sda1", "b8:16": "-1:@/sdb"} {
		d.Symlink(strings.ReplaceAll(claim, "@", d.Roots.Dev), `/run/udev/links/disk\x2froot/`+id)
	}
	d.Symlink("../sda1", "/dev/disk/root")
	const want = "NODE PRIORITY OWNER ID DEVPATH /dev/sda1 5 yes b8:1 " + deskPartition + " /dev/sda 0 no b8:0 " + deskDisk + " /dev/sdb -1 no b8:16 (gone)"
	for _, link := range []string{"disk/root", "/dev/disk/root"} {
		if got, _ := d.run("info", "--claimants", link); strings.Join(strings.Fields(got), " ") != want {
			t.Errorf("%s: got\n%s", link, got)
		}
	}
}

func TestInfoWaitsForTheRules(t *testing.T) {
	d := newDesk(t)
	for _, unfinished := range []string{"E:ID_PROCESSING=1\n", "E:ID_RENAMING=1\n"} {
		d.Write("/run/udev/data/b8:0", unfinished)
		d.expect("info -w0.01 b8:0", 1, "udevadm info: timed out before the rules had run for b8:0\n")
	}
	d.expect("info -w0.01 eth0", 1, "udevadm info: timed out before the rules had run for eth0\n")
	time.AfterFunc(20*time.Millisecond, func() { _ = d.Tree.Store.Save("n2", []byte("E:LATE=1\n"), false) })
	d.expect("info -w30 -q property --property=LATE eth0", 0, "LATE=1\n")
}

func TestInfoCleansTheDatabase(t *testing.T) {
	d := newDesk(t)
	d.expect("info --cleanup-db", 0, "")
	d.expect("info -e --initialized-match", 0, "")
}

func TestASnapshotShowsTheSameDevices(t *testing.T) {
	d := newDesk(t)
	want, _ := d.run("info", "-e")
	saved, _ := d.run("snapshot")
	for source, want := range map[string]string{saved: strings.Replace(want, "L: 5", "L: 0", 1), want: want} {
		elsewhere := newDesk(t)
		elsewhere.Remove("/devices/pci0")
		elsewhere.Write("/board", source)
		elsewhere.Roots.Dev = "/dev"
		elsewhere.expect("info -e --snapshot="+elsewhere.Roots.Top+"/board", 0, want)
	}
}

func TestASnapshotSaysWhoseRulesItMeets(t *testing.T) {
	d := newDesk(t)
	saved, _ := d.run("snapshot")
	d.Write("/board", saved)
	const notice = "the rules and other configuration are this machine's"
	if out, _ := d.run("test", "--snapshot="+d.Roots.Top+"/board", "eth0"); !strings.Contains(out, notice) {
		t.Errorf("without --root:\n%s", out)
	}
	if out, exit := d.run("test", "--snapshot="+d.Roots.Top+"/board", "--root="+d.Roots.Top, "eth0"); exit != 0 || strings.Contains(out, notice) {
		t.Errorf("with --root:\n%s", out)
	}
}
