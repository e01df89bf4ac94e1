package defaults

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// packaged returns the rules of a suite's packages, over those given.
func packaged(t *testing.T, suite lab.Suite, below []conffile.File, packages ...string) []conffile.File {
	var dirs []string
	for _, name := range packages {
		dirs = append(dirs, suite.Package(t, name)+"/lib/udev/rules.d", suite.Package(t, name)+"/usr/lib/udev/rules.d")
	}
	files, _ := conffile.List(dirs, ".rules", below...)
	// These serve systemd and logind, and are not built in.
	forSystemd := regexp.MustCompile(`^(70-uaccess|7.-seat|8.-net-(bridge|dhcp|auto)|90-|99-)`)
	return slices.DeleteFunc(files, func(file conffile.File) bool { return forSystemd.MatchString(file.Name) })
}

func TestEveryFileIsBuiltInUnderItsName(t *testing.T) {
	var want []conffile.File
	paths, _ := filepath.Glob("rules/*")
	for _, path := range paths {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		want = append(want, conffile.File{Name: filepath.Base(path), Path: "<built-in>/" + filepath.Base(path), Builtin: string(content)})
	}
	if diff := cmp.Diff(want, Rules()); diff != "" {
		t.Error(diff)
	}
}

func TestSameAsDebian13(t *testing.T) {
	sameAs(t, lab.Debian13, `^\w+ (hidraw|gpiochip|media|rtc|ptp|md.* persistent|\w+ E:ID_BUS=platform)`)
}

func TestSameAsSid(t *testing.T) { sameAs(t, lab.Sid, `^$`) }

// sameAs compares with a suite's rules. The pattern matches "ACTION DEVICE FACT" where udev changed after that suite.
func sameAs(t *testing.T, suite lab.Suite, changedSince string) {
	excused := regexp.MustCompile(changedSince +
		// What docs/defaults.md lists as left out.
		`| (ask (hwdb camera:|dmi_memory_id)|.:systemd|E:ID_(BLOCK_SUBSYSTEM|\w*INTEGRATION)=)` +
		// The same program, where /usr is merged.
		`| ask (/usr)?/sbin/mdadm` +
		// Debian repeats some of what is for new devices, and names what is gone.
		`|^((change|remove) (nvram|(rtc|ptp). (group|mode)|[0-9:]+ run kmod)|remove (usb0|eth0) E:ID_PATH)`)
	ours := newMachine(t, hardware(t), Rules())
	theirs := newMachine(t, hardware(t), packaged(t, suite, nil, "udev", "mdadm"))
	for _, action := range []string{"add", "change", "remove"} {
		got, want := ours.coldplug(action), theirs.coldplug(action)
		if action == "add" && (len(want) < 100 || !slices.Contains(want["/devices/virtual/block/md0"], "S:md/data0")) {
			t.Fatalf("Debian's rules give too little: %v", want)
		}
		for devPath := range want {
			event := action + " " + filepath.Base(devPath)
			extra := slices.DeleteFunc(slices.Clone(got[devPath]), func(fact string) bool {
				return slices.Contains(want[devPath], fact) || excused.MatchString(event+" "+fact)
			})
			missing := slices.DeleteFunc(want[devPath], func(fact string) bool {
				return slices.Contains(got[devPath], fact) || excused.MatchString(event+" "+fact)
			})
			if len(extra)+len(missing) > 0 {
				t.Errorf("%s:\nmissing %q\nextra %q", event, missing, extra)
			}
		}
	}
}

func TestNewerLinks(t *testing.T) {
	links := map[string]string{}
	for devPath, facts := range newMachine(t, hardware(t), Rules()).coldplug("add") {
		for _, fact := range facts {
			if link, isLink := strings.CutPrefix(fact, "S:"); isLink {
				links[link] += filepath.Base(devPath)
			}
		}
	}
	const usb, disk = "pci-0000:00:14.0-usbv2-0:2:1.", "disk/by-path/pci-0000:00:14.0-usb-0:2:1.3-scsi-0:0:0:0-part/"
	for link, want := range map[string]string{
		"disk/by-diskseq/3-part1": "sda1", "disk/by-path/" + usb + "3-scsi-0:0:0:0-part2": "sda2",
		disk + "by-partnum/2": "sda2", disk + "by-uuid/u1": "sda1", disk + `by-label/a\x2fb`: "sda1",
		disk + "by-partuuid/p1": "sda1", disk + `by-partlabel/my\x20root`: "sda1", disk + "by-uuid/u2": "",
		"disk/by-loop-inode/8:1-12": "loop0", `disk/by-loop-ref/\x2fimage`: "loop0", "mtd/by-name/u-boot": "mtd0",
		"input/by-path/" + usb + "2-joystick": "js0", "serial/by-path/" + usb + "0-port2": "ttyUSB0",
		"snd/by-path/" + usb + "0": "controlC1", "v4l/by-path/" + usb + "0-video-index1": "video0",
		"media/by-path/" + usb + "0-media-controller": "media0", "gpio/by-path/" + usb + "0": "gpiochip1",
		"input/by-id/usb-Acme_Inc_Headset_Speaker_S1-hidraw": "hidraw0", "input/by-id/usb-Acme_Inc_Headset_Speaker_S1-fido": "hidraw0",
		"input/by-id/usb-Acme_Inc_Headset_Speaker_S1-if02-hidraw": "hidraw1", "input/by-path/" + usb + "2-hidraw": "hidraw1",
		"ptp_vmware": "ptp1", "disk/by-id/scsi-35003": "sdz", "disk/by-id/pmem-aa-bb-part1": "pmem0p1",
		"disk/by-id/nvme-Shared_S2_3": "nvme1n3", "disk/by-id/nvme-Shared_S2": "",
		"gpio/by-id/usb-Acme_Inc_Headset_Speaker_S1-if00": "gpiochip1",
	} {
		if links[link] != want {
			t.Errorf("%s leads to %q, want %q", link, links[link], want)
		}
	}
}

func TestStaticNodesAsDebian(t *testing.T) {
	list := func(files []conffile.File) []rules.StaticNode {
		nodes := newMachine(t, "", files).set.StaticNodes()
		slices.SortFunc(nodes, func(a, b rules.StaticNode) int { return strings.Compare(a.Name, b.Name) })
		return nodes
	}
	if diff := cmp.Diff(list(packaged(t, lab.Debian13, nil, "udev")), list(Rules())); diff != "" {
		t.Error(diff)
	}
}

const (
	mapped = "/devices/virtual/block/dm-0"
	mapper = mapped + ` block DEVTYPE=disk MAJOR=254 MINOR=0 DEVNAME=dm-0 size=0 dm/name=vg-lv dm/uuid=LVM-1 dm/suspended=0
		answer/blkid="ID_FS_USAGE=filesystem ID_FS_UUID_ENC=u1" answer/dmsetup="DM_VG_NAME=vg DM_LV_NAME=lv"`

	// libdevmapper's flags.
	noDiskRules, primary, unwiped = 0x04, 0x40, 0x100
)

func cookie(flags int) string { return fmt.Sprint("DM_COOKIE=", flags<<16|1) }

func expect(t *testing.T, stage string, facts []string, has, lacks string) {
	t.Helper()
	for fact := range strings.SplitSeq(has+","+lacks, ",") {
		if fact != "" && slices.Contains(facts, fact) != slices.Contains(strings.Split(has, ","), fact) {
			t.Errorf("%s: wrong about %q: %q", stage, fact, facts)
		}
	}
}

func TestLifeOfAMappedDevice(t *testing.T) {
	const links = "S:mapper/vg-lv,S:vg/lv,S:disk/by-id/dm-name-vg-lv,S:disk/by-id/dm-uuid-LVM-1"
	for name, packages := range map[string][]string{"alone": nil, "with lvm2's rules": {"dmsetup", "lvm2"}} {
		t.Run(name, func(t *testing.T) {
			m := newMachine(t, mapper, packaged(t, lab.Host, Rules(), packages...))
			expect(t, "no table", m.send("add", mapped), "group disk", "ask blkid,watch,"+links)
			m.Machine.Write("/sys"+mapped+"/size", "2048\n")
			expect(t, "not wiped", m.send("change", mapped, cookie(primary|unwiped)), links, "ask blkid")
			expect(t, "active", m.send("change", mapped, cookie(primary)), links+",S:disk/by-uuid/u1,watch", "")
			expect(t, "coldplug", m.send("add", mapped, "SYNTH_UUID=0"), links+",S:disk/by-uuid/u1", "")
			m.Machine.Write("/sys"+mapped+"/dm/suspended", "1\n")
			facts := m.send("change", mapped)
			if expect(t, "suspended", facts, links, "ask blkid"); packages == nil {
				expect(t, "suspended", facts, "S:disk/by-uuid/u1,persistent", "")
			}
			m.Machine.Write("/sys"+mapped+"/dm/suspended", "0\n")
			expect(t, "private", m.send("change", mapped, cookie(primary|noDiskRules)), "S:mapper/vg-lv", "ask blkid,S:disk/by-uuid/u1")
			expect(t, "still private", m.send("change", mapped), "S:mapper/vg-lv", "ask blkid")
		})
	}
}

// The kernel's dm-mod.create= and a static dmsetup use no cookies.
func TestMappedDeviceWithoutLibdevmapper(t *testing.T) {
	const links = "S:mapper/vg-lv,S:disk/by-uuid/u1"
	m := newMachine(t, mapper, Rules())
	expect(t, "coldplug with no table", m.send("add", mapped, "SYNTH_UUID=0"), "", "ask blkid")
	m.Machine.Write("/sys"+mapped+"/size", "2048\n")
	expect(t, "resumed", m.send("change", mapped), links, "")

	m = newMachine(t, strings.Replace(mapper, "size=0", "size=2048", 1), Rules())
	expect(t, "made before the daemon", m.send("add", mapped, "SYNTH_UUID=0"), links, "")
}

func TestUpstreamLvm2RulesDecideAlone(t *testing.T) {
	upstream := conffile.File{Name: "10-dm.rules", Path: "10-dm.rules", Builtin: `ENV{DM_UDEV_RULES_VSN}="3"`}
	m := newMachine(t, mapper, append([]conffile.File{upstream}, Rules()...))
	expect(t, "active", m.send("change", mapped, cookie(primary)), "", "ask blkid,S:mapper/vg-lv")
}
