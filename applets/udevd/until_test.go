package udevd

import (
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// Each search goes on where the last one stopped. The USB stick has the kernel's usual delay, and more.
func TestUntilOnARealKernel(t *testing.T) {
	if testing.Short() {
		t.Skip("boots a guest")
	}
	labelled := func(label string) string {
		image := lab.Image(t, 8, "")
		lab.Run(t, lab.Tool(t, "mkfs.ext4", "e2fsprogs"), "-q", "-L", label, image)
		return image
	}
	out := lab.Boot(t, lab.Guest{
		Manager: lab.Bare, NoReference: true, CountInstructions: true, Cmdline: "usb_storage.delay_use=3",
		Modules: strings.Fields("sd_mod ahci nvme virtio_pci virtio_blk sdhci_pci mmc_block xhci_pci usb_storage e1000"),
		Hardware: slices.Concat(
			strings.Fields("-device qemu-xhci,id=usb,addr=4 -device sdhci-pci,addr=5 -device megasas,addr=9"), lab.Card(1, "e1000,addr=3"),
			lab.Disk("nvme", labelled("nvme"), "nvme,serial=N1,addr=6"), lab.Disk("virtio", labelled("virtio"), "virtio-blk-pci,addr=7"),
			lab.Disk("sata", labelled("sata"), "ide-hd,bus=ide.0"), lab.Disk("card", labelled("card"), "sd-card"),
			lab.Disk("stick", labelled("stick"), "usb-storage,bus=usb.0"),
		),
		Script: `
			loaded() { cut -d' ' -f1 /proc/modules | grep -x 'e1000\|xhci_pci' | sort | xargs echo loaded:; }
			section nvme; udevd --once --until=LABEL=nvme; loaded
			section two; udevd --once --until=LABEL=sata --until=LABEL=virtio
			section card; udevd --once --until=/dev/disk/by-label/card
			section stick; udevd --once --until=LABEL=stick; loaded
			section absent; udevd --once --until=LABEL=absent --timeout=2; echo "exit $?"
			section rest; udevd --once; ls /dev/disk/by-label /sys/class/net | xargs`,
	})
	for section, want := range map[string]string{
		"nvme": "/dev/nvme0n1\nloaded:", "two": "/dev/sda\n/dev/vda", "card": "/dev/mmcblk0", "stick": "/dev/sdb\nloaded: e1000 xhci_pci",
		"rest": "/dev/disk/by-label: card nvme sata stick virtio /sys/class/net: enp0s3 lo",
	} {
		if got := strings.Join(out.Lines(section), "\n"); got != want {
			t.Errorf("%s:\n%s\nwant:\n%s", section, got, want)
		}
	}
	for _, phrase := range []string{"timed out", "LABEL=absent", "stick", "RAID controller at 0000:00:09.0 has no driver", "exit 1"} {
		if !strings.Contains(out["absent"], phrase) {
			t.Errorf("no %q in:\n%s", phrase, out["absent"])
		}
	}
}

// With the kernel's own delays, a plain coldplug must not return before the slowest disk is there.
func TestOnceWaitsForSlowDisks(t *testing.T) {
	if testing.Short() {
		t.Skip("boots a guest")
	}
	guest := lab.Sample(t)
	guest.Manager, guest.NoReference, guest.CountInstructions = lab.Bare, true, true
	guest.Cmdline = "usb_storage.delay_use=5 scsi_mod.scan=async"
	guest.Script = "udevd --once; section labels; ls /dev/disk/by-label"
	lab.Boot(t, guest).Expect(t, "labels", "system", "spill", "archive", "scratch", `USB\x20KEY`)
}
