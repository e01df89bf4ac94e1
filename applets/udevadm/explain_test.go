package udevadm

import (
	"strings"
	"testing"
)

const benchHub = "/devices/pci0/0000:00:14.0/usb1"

// newBench returns a desk with USB serial adapters and a network card, and with no built-in rules.
func newBench(t *testing.T) *desk {
	d := newDesk(t)
	d.Add(`
		/devices/pci0/0000:00:14.0 bus/pci vendor=0x8086 device=0xa36d
		` + benchHub + ` bus/usb DEVTYPE=usb_device idVendor=1d6b idProduct=0002 serial=0000:00:14.0
		` + benchHub + `/1-2 bus/usb DEVTYPE=usb_device idVendor=0403 idProduct=6a01 serial=A1 MAJOR=189 MINOR=1 DEVNAME=bus/usb/001/002
		` + benchHub + `/1-2/1-2:1.0 bus/usb DEVTYPE=usb_interface DRIVER=ftdi_sio bInterfaceNumber=00
		` + benchHub + `/1-2/1-2:1.0/tty/ttyUSB0 tty MAJOR=188 MINOR=0 DEVNAME=ttyUSB0
		/devices/pci0/0000:00:03.0 bus/pci vendor=0x8086 device=0x100e
		/devices/pci0/0000:00:03.0/net/eth1 net INTERFACE=eth1 IFINDEX=3 iflink=3 type=1 addr_assign_type=0 addr_len=6 address=52:54:00:00:00:01`)
	d.Write("/etc/udev/udev.conf", "udev_defaults=no\n")
	d.Write("/etc/group", "dialout:x:20:\n")
	d.Write(localRules, "")
	return d
}

const mistakenRules = `ATTRS{idVendor}=="0403", ATTRS{bInterfaceNumber}=="00", ATTRS{serial}=="A1", SYMLINK+="gps", KERNEL=="tty*"
SUBSYSTEM=="tty", ATTR{serial}=="A1", SYMLINK+="own"
SUBSYSTEM=="tty", ATTRS{idProduct}=="6A01", SYMLINK+="capital"
SUBSYSTEM=="tty", KERNEL=="ttyACM*", SYMLINK+="modem"
SUBSYSTEM=="sound", KERNEL=="card0", TAG+="far"
KERNEL=="ttyUSB0", MODE="0666", SYMLINK+="lost", OWNER="5"
ENV{LATE}=="1", SYMLINK+="late"
ACTION=="add", GOTO="end"
KERNEL=="ttyUSB0", \
  SYMLINK+="jumped"
LABEL="end"
KERNEL=="ttyUSB0", MOED="0600"
KERNEL=="ttyUSB0", TEST=="/nowhere", TAG+="file"
`

func newMistakenBench(t *testing.T) *desk {
	d := newBench(t)
	d.Write("/lib/udev/rules.d/50-stock.rules", `SUBSYSTEM=="tty", GROUP="dialout", OWNER:="0", ENV{A}="1", TAG+="t", RUN+="/bin/true %k"`+"\n"+
		`SUBSYSTEM=="tty", KERNEL=="ttyS0", MODE="0600"`)
	d.Write(localRules, mistakenRules)
	d.Write("/lib/udev/rules.d/99-z.rules", `MODE="0640", SYMLINK="only", ENV{LATE}="1", ENV{A}+="2"`)
	return d
}

const droppedRule = localRules + ":12:20: error: unknown key MOED; did you mean MODE?\n"

func TestExplainSaysWhyARuleDidNotFire(t *testing.T) {
	d := newMistakenBench(t)
	for line, want := range map[string]string{
		"1": `1: does not fire
  each of its parent keys holds somewhere, but they must all hold on one device:
    on 1-2 (usb): ATTRS{idVendor}=="0403", ATTRS{serial}=="A1"
    on 1-2:1.0 (usb): ATTRS{bInterfaceNumber}=="00"
  this form works:
    ATTRS{bInterfaceNumber}=="00", ENV{.99_local_1_1}="1"
    ATTRS{idVendor}=="0403", ENV{.99_local_1_1}=="1", ATTRS{serial}=="A1", SYMLINK+="gps", KERNEL=="tty*"`,
		"2": `2: does not fire
  ATTR{serial}=="A1" fails: there is no such attribute
    it holds on the parent 1-2: write ATTRS{serial}=="A1"`,
		"3": `3: does not fire
  ATTRS{idProduct}=="6A01" fails on the device and on each of its parents
    on 1-2 it is "6a01"
    on usb1 it is "0002"
    only the spelling differs: write ATTRS{idProduct}=="6a01"`,
		"4": `4: does not fire
  KERNEL=="ttyACM*" fails: it is "ttyUSB0"`,
		"6": `6: fires
  OWNER="5" has no effect: an earlier rule made it final, OWNER:="0" at /lib/udev/rules.d/50-stock.rules:1
  mode 0666, but /lib/udev/rules.d/99-z.rules:1 overrides it with MODE="0640"
  link lost, but /lib/udev/rules.d/99-z.rules:1 overrides it with SYMLINK="only"`,
		"7": `7: does not fire
  ENV{LATE}=="1" fails: it is ""
    it gets that value only later, at /lib/udev/rules.d/99-z.rules:1`,
		"8": "8: fires\n  goes to " + localRules + ":11",
		"10": `9: is skipped
  ` + localRules + `:8 leaves it out: ACTION=="add", GOTO="end"`,
		"12": "12: is dropped\n  unknown key MOED; did you mean MODE?",
		"13": `13: does not fire
  TEST=="/nowhere" fails: /nowhere is not there`,
	} {
		d.expect("explain c188:0 99-local.rules:"+line, 0, droppedRule+localRules+":"+want+"\n")
	}
}

func TestTheFormThatExplainOffersWorks(t *testing.T) {
	d := newBench(t)
	d.Write(localRules, `DRIVERS=="ftdi_sio", ATTRS{idVendor}=="0403", ATTRS{vendor}=="0x8086", SYMLINK+="gps"`)
	got, _ := d.run("explain", "c188:0", localRules)
	_, form, _ := strings.Cut(got, "this form works:\n")
	for _, c := range []struct {
		rules string
		fires bool
	}{{form, true}, {strings.Replace(form, "0403", "0404", 1), false}, {strings.Replace(form, "8086", "8087", 1), false}} {
		d.Write(localRules, c.rules)
		if got, _ := d.run("test", "c188:0"); strings.Contains(got, "DEVLINKS=/dev/gps\n") != c.fires {
			t.Errorf("with\n%sthe result is\n%s", c.rules, got)
		}
	}
}

func TestExplainListsSourcesAndNearMisses(t *testing.T) {
	got, _ := newMistakenBench(t).run("explain", "c188:0")
	sources, misses, _ := strings.Cut(strings.NewReplacer("/lib/udev/rules.d/", "", "/etc/udev/rules.d/", "").Replace(got), "Near misses")
	sources = strings.Join(strings.Fields(sources), " ")
	for _, want := range []string{
		"name ttyUSB0 no rule", "link only 99-z.rules:1 overrides lost 99-local.rules:6", "owner 0 50-stock.rules:1",
		"group dialout 50-stock.rules:1", "mode 0640 99-z.rules:1 overrides 0666 99-local.rules:6", "tag t 50-stock.rules:1",
		"run /bin/true ttyUSB0 50-stock.rules:1", "property MAJOR=188 the kernel", "property A=1 2 99-z.rules:1 builds on A=1 50-stock.rules:1",
	} {
		if !strings.Contains(sources, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
	var places []string
	for line := range strings.Lines(misses) {
		if place, _, ok := strings.Cut(line, ": "); ok && line[0] != ' ' {
			places = append(places, strings.TrimPrefix(place, "99-local.rules:"))
		}
	}
	if got := strings.Join(places, " "); got != "1 2 3 6 7 9 4 13" {
		t.Errorf("the near misses are %s:\n%s", got, misses)
	}
}

func TestExplainSaysWhyAFileIsNotRead(t *testing.T) {
	d := newBench(t)
	for path, cause := range map[string]string{
		"/etc/udev/rules.d/10-usb.rule":    "its name does not end in .rules",
		"/lib/udev/rules.d/99-local.rules": localRules + " takes its place",
		"/home/50-draft.rules":             "it is masked, or in no rules directory; --extra-rules-dir adds one",
	} {
		d.Write(path, `MODE="0600"`)
		d.expect("explain c188:0 "+path, 1, "udevadm explain: "+path+" is not read: "+cause+"\n")
	}
	d.expect("explain -D "+d.Roots.Top+"/home c188:0 50-draft", 0, "/home/50-draft.rules:1: fires\n  mode 0600\n")
}

func TestSuggestGoesByWhatIsMostStable(t *testing.T) {
	d := newBench(t)
	adapter := func(port, number, attributes string) {
		d.Add(benchHub + "/1-" + port + " bus/usb DEVTYPE=usb_device " + attributes + "\n" +
			benchHub + "/1-" + port + "/1-" + port + ":1.0 bus/usb DEVTYPE=usb_interface\n" +
			benchHub + "/1-" + port + "/1-" + port + ":1.0/tty/ttyUSB" + number + " tty MAJOR=188 MINOR=" + number + " DEVNAME=ttyUSB" + number)
	}
	adapter("3", "1", `idVendor=0403 idProduct=6a01 serial="B*|\"\n2"`)
	adapter("4", "2", "idVendor=067b idProduct=2303")
	adapter("5", "3", "idVendor=1a86 idProduct=7523")
	adapter("6", "4", "idVendor=1a86 idProduct=7523")
	for name, want := range map[string][2]string{
		"c188:0": {"its serial number", `SUBSYSTEM=="tty", ATTRS{idVendor}=="0403", ATTRS{idProduct}=="6a01", ATTRS{serial}=="A1", SYMLINK+="mydevice"`},
		"c188:1": {"its serial number", `ATTRS{serial}=="B????2", SYMLINK`},
		"c188:2": {"its model", `SUBSYSTEM=="tty", ATTRS{idVendor}=="067b", ATTRS{idProduct}=="2303", SYMLINK`},
		"c188:4": {"where it is plugged in", `SUBSYSTEM=="tty", KERNELS=="1-6:1.0", SYMLINK`},
		"eth1":   {"or address", `ATTR{address}=="52:54:00:00:00:01", ATTR{addr_assign_type}=="0", NAME=`},
		"eth0":   {"the kernel's name", `SUBSYSTEM=="net", KERNEL=="eth0", NAME=`},
	} {
		if got, _ := d.run("suggest", name); !strings.Contains(got, want[0]) || !strings.Contains(got, want[1]) {
			t.Errorf("%s: got\n%swant %q", name, got, want)
		}
	}
	all := d.Tree.Scan(nil)
	for _, chosen := range all {
		rule, _ := d.run("suggest", chosen)
		d.Write(localRules, rule)
		d.expect("verify --no-summary", 0, "")
		for _, other := range all {
			if got, _ := d.run("explain", other, localRules); strings.Contains(got, ": fires") != (other == chosen) {
				t.Errorf("for %s,\n%sgives\n%s", other, rule, got)
			}
		}
	}
}
