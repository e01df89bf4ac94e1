package probing

import (
	"strings"
	"testing"
	"time"

	"github.com/udevbox/udevbox/engine/devicetest"
)

func TestKinds(t *testing.T) {
	const ids = "pci:v00008086d00002922sv00001AF4sd00001100"
	for modalias, want := range map[string]kind{
		ids + "bc01sc08i02": nvme, ids + "bc01sc06i01": ata, ids + "bc01sc04i00": hostAdapter, ids + "bc0Csc04i00": hostAdapter,
		ids + "bc0Csc03i30": usbHost, ids + "bc08sc05i01": mmc, ids + "bc06sc04i00": bridge, ids + "bc02sc00i00": network,
		ids + "bc03sc00i00": other, ids + "bc": board, "pci:v00001AF4d00001001sv00001AF4sd00000002bc01sc00i00": virtio,
		"virtio:d00000002v00001AF4": virtio, "virtio:d00000001v00001AF4": network, "scsi:t-0x00": drive, "mmc:block": drive,
		"usb:v46F4p0001d0000dc00dsc00dp00ic08isc06ip50in00": usbStorage, "usb:v0627p0001d0000dc00dsc00dp00ic03isc01ip01in00": other,
		"of:NmmcT(null)Callwinner,sun50i-a64-mmc": mmc, "of:NusbT(null)Cgeneric-ehci": usbHost, "of:NpmicT(null)Cx-powers,axp803": board,
		"acpi:PNP0C0C:": other, "never:heard-of": board,
	} {
		if got := kindOf(modalias); got != want {
			t.Errorf("%s is of kind %d, want %d", modalias, got, want)
		}
	}
}

func FuzzKind(f *testing.F) {
	f.Add("pci:v00008086d00002922sv00001AF4sd00001100bc01sc06i01")
	f.Fuzz(func(t *testing.T, modalias string) {
		if kindOf(modalias) > other {
			t.Error("no such kind")
		}
	})
}

func event(words string) string { return strings.ReplaceAll(words+" ", " ", "\x00") }

func TestWhatAnEventMakesAColdplugWaitFor(t *testing.T) {
	const quiet, pci = 2 * time.Second, "SUBSYSTEM=pci MODALIAS=pci:v00008086d00002922sv00001AF4sd00001100"
	for words, want := range map[string]time.Duration{
		"ACTION=add SUBSYSTEM=module":                                            0,
		"ACTION=add SUBSYSTEM=net":                                               0,
		"ACTION=bind " + pci + "bc02sc00i00":                                     0,
		"ACTION=change SUBSYSTEM=block":                                          0,
		"ACTION=bind " + pci + "bc01sc06i01":                                     followUp,
		"ACTION=add SUBSYSTEM=usb DEVTYPE=usb_device TYPE=0/0/0":                 followUp,
		"ACTION=add SUBSYSTEM=scsi DEVPATH=/devices/pci/ata1/host0":              followUp,
		"ACTION=add SUBSYSTEM=usb DEVTYPE=usb_device TYPE=9/0/1":                 quiet,
		"ACTION=bind " + pci + "bc01sc07i00":                                     quiet,
		"ACTION=add SUBSYSTEM=scsi DEVPATH=/devices/pci/host0/rport-0/target0":   quiet,
		"ACTION=bind SUBSYSTEM=platform MODALIAS=of:NphyT(null)Crockchip,pcie-3": quiet,
	} {
		w := Wait{Tree: devicetest.New(t, "").Tree, Quiet: quiet}
		if w.Observe(event(words), 0); w.Until != want {
			t.Errorf("%s: %v, want %v", words, w.Until, want)
		}
	}
}

func TestWhatTheKernelSaysIsPending(t *testing.T) {
	const never, always = 0, time.Hour
	for description, until := range map[string]time.Duration{
		"/devices/p/nvme/nvme0 nvme state=resetting":             always,
		"/devices/p/nvme/nvme0 nvme state=live":                  2 * time.Second,
		"/devices/p/nvme/nvme0 nvme state=live nvme0c0n1/size=8": never,
		"/devices/p/host0/target0/0:0:0:0 bus/scsi DRIVER=sd":    always,
		"/devices/p/ata1/host0 bus/scsi":                         never,
		"/devices/p/usb1/1-1/host0 bus/scsi":                     7 * time.Second,
		"/devices/p/usb1/1-1/host0 bus/scsi target0:0:0/uevent=": never,
		"/devices/p/mmc_host/mmc0 mmc_host":                      2 * time.Second,
		"/devices/p/block/sda block MAJOR=8 MINOR=0 DEVNAME=sda": 2 * time.Second,
	} {
		m := devicetest.New(t, description)
		m.Write("/sys/module/usb_storage/parameters/delay_use", "5\n")
		w := Wait{Tree: m.Tree, Quiet: 2 * time.Second}
		devPath, _, _ := strings.Cut(description, " ")
		w.Observe(event("ACTION=add SUBSYSTEM=scsi_host DEVPATH="+devPath), 0)
		if before, after := w.Pending(max(until-1, 0)), w.Pending(until); (before == devPath) != (until != never) || (after == devPath) != (until == always) {
			t.Errorf("%s: just before %v %q, and then %q", description, until, before, after)
		}
	}
}
