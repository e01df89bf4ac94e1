package drivers

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/hwdb"
)

const (
	modules = "/lib/modules/1.0/"
	card    = "/sys/devices/pci0/0000:00:03.0/"
	absent  = "\x00"
)

// newMachine has a RAID controller whose module is ready to load. A file that is given as absent is left out.
func newMachine(t testing.TB, files map[string]string) *devicetest.Machine {
	m := devicetest.New(t, `
		/devices/pci0/0000:00:00.0 bus/pci MODALIAS=pci:bridge class=0x060000
		/devices/pci0/0000:00:02.0 bus/pci MODALIAS=pci:sata class=0x010601 DRIVER=ahci
		/devices/pci0/0000:00:03.0 bus/pci MODALIAS=pci:raid class=0x010400 vendor=0x1000 device=0x0060
		/devices/pci0/0000:00:1f.3 bus/pci MODALIAS=pci:smbus class=0x0c0500`)
	all := map[string]string{
		"/proc/sys/kernel/osrelease": "1.0", modules + "modules.dep": "raid.ko: base.ko\nbase.ko:\n",
		modules + "modules.alias": "alias pci:raid raid\nalias pci:bridge lpc\n", modules + "raid.ko": "", modules + "base.ko": "",
	}
	maps.Copy(all, files)
	for path, content := range all {
		if content != absent {
			m.Write(path, content)
		}
	}
	return m
}

func sentences(m *devicetest.Machine) (all []string) {
	for _, f := range Missing(m.Tree) {
		all = append(all, strings.ReplaceAll(f.String(), m.Roots.Top, ""))
	}
	return all
}

func TestEachCause(t *testing.T) {
	type files = map[string]string
	const conf, failures, log = "/etc/modprobe.d/a.conf", "/run/udevbox/failed-modules/", "/dev/kmsg"
	for _, c := range []struct {
		cause       Cause
		explanation string
		files       files
	}{
		{NotLoaded, "module raid is here, but is not loaded", nil},
		{Unclaimed, "no module claims it", files{modules + "modules.alias": ""}},
		{Unindexed, "the modules have no index; run depmod", files{modules + "modules.alias": absent}},
		{Absent, "module raid is not in this image", files{modules + "raid.ko": absent}},
		{Absent, "module raid is not in this image", files{modules + "modules.dep": ""}},
		{Absent, "module big is not in this image", files{modules + "modules.alias": "", modules + "modules.omitted": "alias pci:r* big\n"}},
		{Absent, "module raid needs base, which is not in this image", files{modules + "base.ko": absent}},
		{Blacklisted, "module raid is blacklisted by " + conf, files{conf: "blacklist raid"}},
		{Blacklisted, "module raid is blacklisted by " + conf, files{conf: "install raid /bin/false"}},
		{Blacklisted, "module raid is blacklisted by the kernel's command line", files{"/proc/cmdline": "modprobe.blacklist=raid"}},
		{Blacklisted, "module raid needs base, which is blacklisted by module_blacklist= on the kernel's command line", files{"/proc/cmdline": "module_blacklist=base"}},
		{LoadFailed, "module raid failed to load: invalid argument", files{failures + "raid": "invalid argument"}},
		{LoadFailed, "module raid needs base, which failed to load: Unknown symbol f (err -2)", files{log: "4,1,2,-;base: Unknown symbol f (err -2)\n"}},
		{Deferred, "its probe is deferred: wait for clk", files{"/sys/kernel/debug/devices_deferred": "0000:00:03.0\twait for clk\n"}},
		{Deferred, "its probe is deferred", files{log: "6,1,2,-;pci 0000:00:03.0: deferred probe pending\n"}},
		{Deferred, "its probe is deferred: it waits for another device", files{card + "waiting_for_supplier": "1\n", "/sys/module/raid/initstate": "live\n"}},
		{Firmware, "its firmware lsi/a.bin is missing", files{log: "4,1,2,-;raid 0000:00:03.0: Direct firmware load for lsi/a.bin failed with error -2\n" +
			" DEVICE=+pci:0000:00:03.0\n4,2,3,-;raid: probe of 0000:00:03.0 failed with error -2\n"}},
		{ProbeFailed, "its probe failed: input/output error", files{log: "4,2,3,-;raid: probe of 0000:00:03.0 failed with error -5\n"}},
		{ProbeFailed, "its probe failed: cannot allocate memory", files{log: "3,2,3,-;raid 0000:00:03.0: probe with driver raid failed with error -12\n"}},
		{Unbound, "module raid is loaded, but has not taken it", files{"/sys/module/raid/initstate": "live\n", log: "4,2,3,-;x: probe of 0000:00:03.1 failed with error -5\n"}},
		{Unbound, "module raid declined to load: no such device", files{failures + "raid": "declined: no such device"}},
		{Unbound, "its driver_override allows only vfio-pci", files{card + "driver_override": "vfio-pci\n"}},
	} {
		m := newMachine(t, c.files)
		want := "the RAID controller at 0000:00:03.0 has no driver: " + c.explanation + " [1000:0060]"
		if got := sentences(m); !slices.Equal(got, []string{want}) {
			t.Errorf("with %q:\n got %q\nwant %q", c.files, got, want)
		} else if f := Missing(m.Tree)[0]; f.Cause != c.cause || !f.Storage {
			t.Errorf("with %q: %+v", c.files, f)
		}
	}
}

func TestOtherBuses(t *testing.T) {
	m := newMachine(t, map[string]string{modules + "modules.alias": "alias platform:pcspkr pcspkr\nalias acpi:BUTTON: button\n"})
	m.Remove("/devices/pci0/0000:00:03.0")
	m.Add(`
		/devices/acpi/BUTTON:00 bus/acpi MODALIAS=acpi:BUTTON: physical_node->../../platform/pcspkr
		/devices/platform/alarm bus/platform MODALIAS=platform:alarm
		/devices/platform/fe34.mmc bus/platform MODALIAS=of:NmmcT OF_NAME=mmc
		/devices/platform/fe35.phy bus/platform MODALIAS=of:Nusb-phyT OF_NAME=usb-phy
		/devices/platform/pcspkr bus/platform MODALIAS=platform:pcspkr
		/devices/pci0/0000:00:02.0/0:0:0:0 bus/scsi MODALIAS=scsi:t-0x00 vendor="ATA  " model=Disk
		/devices/pci0/0000:00:02.0/0:0:1:0 bus/scsi MODALIAS=scsi:t-0x0d
		/devices/pci0/0000:00:08.0 bus/pci DRIVER=virtio-pci vendor=0x1af4 device=0x1000
		/devices/pci0/0000:00:08.0/virtio0 bus/virtio MODALIAS=virtio:d1 device=0x0001
		/devices/usb1/1-1 bus/usb DEVTYPE=usb_device DRIVER=usb idVendor=0bda idProduct=8153 product="LAN\x1b[2J"
		/devices/usb1/1-1/1-1:1.0 bus/usb DEVTYPE=usb_interface MODALIAS=usb:a bInterfaceClass=ff
		/devices/usb1/1-2 bus/usb DEVTYPE=usb_device DRIVER=usb
		/devices/usb1/1-2/1-2:1.0 bus/usb DEVTYPE=usb_interface MODALIAS=usb:b bInterfaceClass=03 DRIVER=usbhid
		/devices/usb1/1-2/1-2:1.1 bus/usb DEVTYPE=usb_interface MODALIAS=usb:c bInterfaceClass=ff
		/devices/virtual/input/input0 input MODALIAS=platform:pcspkr`)
	var source hwdb.Source
	source.Add("a.hwdb", "usb:v0BDA*\n ID_VENDOR_FROM_DATABASE=Realtek\n")
	var compiled bytes.Buffer
	if _, err := source.WriteTo(&compiled); err != nil {
		t.Fatal(err)
	}
	m.Write("/etc/udev/hwdb.bin", compiled.String())
	want := []string{
		"the SCSI disk at 0:0:0:0 has no driver: no module claims it [ATA Disk]",
		"the SD host controller at fe34.mmc has no driver: no module claims it",
		"the virtio network card at 0000:00:08.0 has no driver: no module claims it [1af4:1000]",
		`the vendor-specific USB device at 1-1:1.0 has no driver: no module claims it [0bda:8153 Realtek LAN\x1b[2J]`,
		"the platform device at pcspkr has no driver: module pcspkr is not in this image",
	}
	if got := sentences(m); !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func FuzzKernelLog(f *testing.F) {
	f.Add("4,1,2,-;raid 0000:00:03.0: Direct firmware load for \x1b failed with error -2\n")
	f.Add("4,2,3,-;raid: probe of 0000:00:03.0 failed with error -99999999999999999999\n")
	m := newMachine(f, nil)
	f.Fuzz(func(t *testing.T, log string) {
		w := witnesses{tree: m.Tree, log: log, deferred: log}
		var finding Finding
		finding.Cause, finding.Explanation = w.kernelsCause(m.Tree.At("/devices/pci0/0000:00:03.0"))
		if strings.ContainsFunc(finding.String(), unicode.IsControl) {
			t.Errorf("%q would steer a terminal", finding.String())
		}
	})
}
