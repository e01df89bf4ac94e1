package device_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/devicetest"
)

const machine = `
	/devices/pci0/0000:00:01.0 bus/pci DRIVER=hba vendor=0x8086
	/devices/pci0/0000:00:01.0/block/cciss!c0d0 block MAJOR=104 MINOR=0 DEVNAME=cciss/c0d0 DEVTYPE=disk
	/devices/pci0/0000:00:02.0 bus/pci DRIVER=nic vendor=0x10ec
	/devices/pci0/0000:00:02.0/net/eth0 net IFINDEX=2 INTERFACE=eth0
	/devices/virtual/mem/null mem MAJOR=1 MINOR=3 DEVNAME=null`

func TestFind(t *testing.T) {
	m := devicetest.New(t, machine)
	m.Symlink("../../..", "/sys/class/escape")
	for name, id := range map[string]string{
		"eth0": "n2", "n2": "n2", "b104:0": "b104:0", "+pci:0000:00:01.0": "+pci:0000:00:01.0", "/class/mem/null": "c1:3",
		m.Roots.Sys + "/bus/pci/drivers/nic": "+drivers:pci:nic", "eth1": "", "/class/escape": "", "/../dev": "", "+pci:..": "",
	} {
		if d, err := m.Tree.Find(name); (err == nil) != (id != "") || err == nil && d.ID() != id {
			t.Errorf("%s: %v, %v; want %q", name, d, err, id)
		}
	}
}

func TestAReusedDeviceKeepsNothingOfTheLast(t *testing.T) {
	m := devicetest.New(t, machine)
	describe := func(d *device.Device) (lines []string) {
		for ; d != nil; d = d.Parent() {
			lines = append(append(lines, d.ID(), d.SysName(), d.Action(), d.Driver(), d.Attr("vendor")), d.Environ()...)
			d.SetProperty("TOUCHED", "1")
		}
		return lines
	}
	var spare *device.Device
	var events []string
	m.Tree.EachEvent("add", nil, func(event string) { events = append(events, event) })
	for i, event := range append(events, events...) {
		fresh := m.Event("add", m.Tree.Scan(nil)[i%len(events)])
		var err error
		if spare, err = m.Tree.FromEvent(event, spare); err != nil {
			t.Fatal(err)
		}
		if got, want := describe(spare), describe(fresh); !slices.Equal(got, want) {
			t.Errorf("reused: %q\nfresh:  %q", got, want)
		}
	}
	if len(events) != 5 {
		t.Errorf("events: %q", events)
	}
}

func TestAnEventLearnsOfALateDriver(t *testing.T) {
	d, err := devicetest.New(t, machine).Tree.FromEvent("ACTION=add\x00DEVPATH=/devices/pci0/0000:00:02.0\x00SUBSYSTEM=pci\x00", nil)
	if err != nil || d.Property("DRIVER") != "" || d.Driver() != "nic" || d.Property("DRIVER") != "nic" {
		t.Errorf("%q, %v", d.Environ(), err)
	}
}

func TestColdplugOrder(t *testing.T) {
	ordered := []string{
		"/devices/a", "/devices/a/sound/card0", "/devices/a/sound/card0/comprC0D1", "/devices/a/sound/card0/pcmC0D0p",
		"/devices/a/sound/card0/controlC0", "/devices/a-1", "/devices/virtual/block/loop0", "/devices/virtual/tty/tty0",
		"/devices/virtual/block/dm-0", "/devices/virtual/block/dm-1", "/devices/virtual/block/md0",
	}
	for i, a := range ordered {
		for j, b := range ordered {
			if order := device.Compare(a, b); order < 0 != (i < j) || order > 0 != (i > j) {
				t.Errorf("%s against %s: %d", a, b, order)
			}
		}
	}
}

func FuzzFromEvent(f *testing.F) {
	f.Add("ACTION=add\x00DEVPATH=/devices/a\x00SUBSYSTEM=block\x00DEVNAME=../etc/passwd\x00MAJOR=8\x00NAME=\"a\nADMIN=1\"\x00")
	f.Add("DEVPATH=/devices/../../etc\x00SUBSYSTEM=x\x00")
	f.Add("DEVPATH=/bus/x/drivers/y\x00SUBSYSTEM=drivers\x00IFINDEX=99999999999\x00")
	m := devicetest.New(f, "")
	f.Fuzz(func(t *testing.T, event string) {
		d, err := m.Tree.FromEvent(event, nil)
		if err != nil {
			return
		}
		if strings.Contains(d.DevPath()+"/"+d.NodeName()+"/", "/../") || strings.Contains(d.ID(), "/") || d.SysName() == "" {
			t.Errorf("path %q, node %q, ID %q", d.DevPath(), d.NodeName(), d.ID())
		}
		if properties := string(d.AppendProperties(nil)); strings.Contains(properties, "\n") {
			t.Errorf("a property has a newline: %q", properties)
		}
	})
}

func TestAnEventWithNoDevPath(t *testing.T) {
	const event = "ACTION=pressed\x00SUBSYSTEM=button\x00BUTTON=reset\x00"
	m := devicetest.New(t, machine)
	if _, err := m.Tree.FromEvent(event, nil); err == nil {
		t.Error("FromEvent took it")
	}
	d, err := m.Tree.FromAnyEvent(event, nil)
	if err != nil {
		t.Fatal(err)
	}
	if d.Property("BUTTON") != "reset" || d.ID()+d.Driver()+d.Attr("uevent") != "" || d.Parent() != nil || d.HasFile("devices") || d.Follow("class/mem/null") != nil {
		t.Errorf("got %q", d.Environ())
	}
}

func TestAPlainFileIsNoModule(t *testing.T) {
	m := devicetest.New(t, machine)
	m.Write("/sys/module/compression", "xz\n")
	m.Write("/sys/module/ahci/uevent", "")
	if got := m.Tree.ScanSubsystems(func(kind string) bool { return kind == "module" }); !slices.Equal(got, []string{"/module/ahci"}) {
		t.Errorf("got %q", got)
	}
}
