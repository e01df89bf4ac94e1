package initramfs_test

import (
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// modulesIn returns the names of an image's modules as their files spell them.
func modulesIn(t *testing.T, image initramfs.Image) (names []string) {
	t.Helper()
	for _, file := range listing(t, write(t, image)) {
		if name, _, isModule := strings.Cut(path.Base(file), ".ko"); isModule {
			names = append(names, name)
		}
	}
	return names
}

func expectModules(t *testing.T, got []string, present, absent string) {
	t.Helper()
	for name := range strings.FieldsSeq(present) {
		if !slices.Contains(got, name) {
			t.Errorf("%s is missing", name)
		}
	}
	for name := range strings.FieldsSeq(absent) {
		if slices.Contains(got, name) {
			t.Errorf("%s is there", name)
		}
	}
}

func TestKinds(t *testing.T) {
	for _, c := range []struct{ kinds, omit, present, absent string }{
		{"storage", "", "ahci nvme sd_mod sr_mod virtio_pci virtio_blk virtio_scsi megaraid_sas sdhci-pci mmc_block usb-storage vmd", "e1000 ext4 drbd"},
		{"net", "", "e1000e r8169 realtek virtio_pci virtio_net cdc_ether", "iwlwifi ahci"},
		{"usb", "", "xhci-pci ehci-pci uas sd_mod ftdi_sio", "usbhid nvme"},
		{"input", "", "usbhid hid-generic evdev psmouse", "xhci-pci"},
		{"fs", "btrfs xfs", "ext4 crc32c_generic vfat nls_cp437 nls_ascii", "btrfs xfs nfs"},
		{"usb input", "input kernel/drivers/usb/serial/* usbcore", "xhci-pci usbcore", "usbhid ftdi_sio"},
	} {
		t.Run(c.kinds, func(t *testing.T) {
			image := standIn(t)
			image.Kinds, image.Omit = strings.Fields(c.kinds), strings.Fields(c.omit)
			expectModules(t, modulesIn(t, image), c.present, c.absent)
		})
	}
}

// The SATA controller had no driver when the snapshot was taken, so its disk is not there to ask for sd_mod.
func TestModulesForASnapshot(t *testing.T) {
	image := standIn(t)
	image.Snapshots = []string{tempFile(t, `P: /devices/pci0000:00/0000:00:1f.2
E: SUBSYSTEM=pci
E: MODALIAS=pci:v00008086d00002922sv00001AF4sd00001100bc01sc06i01

P: /devices/pci0000:00/0000:00:03.0
E: SUBSYSTEM=pci
E: DRIVER=e1000
E: MODALIAS=*
L: driver=../../../bus/pci/drivers/e1000

P: /devices/virtual/block/loop0
N: loop0
E: SUBSYSTEM=block
E: DEVNAME=/dev/loop0
E: MAJOR=7
E: MINOR=0
E: ID_FS_USAGE=filesystem
E: ID_FS_TYPE=vfat
`)}
	expectModules(t, modulesIn(t, image), "ahci libata sd_mod e1000 vfat nls_cp437", "e1000e nvme ext4")
}

func TestModulesForThisMachineAreThoseForItsSnapshot(t *testing.T) {
	live, saved := standIn(t), standIn(t)
	live.ThisMachine = true
	saved.Snapshots = []string{tempFile(t, lab.Run(t, lab.Binary(t), "udevadm", "snapshot"))}
	// The live machine also tells of its mounts, and of modules that are not named after their drivers.
	expectModules(t, modulesIn(t, live), strings.Join(modulesIn(t, saved), " "), "")
}

func TestImageKnowsTheDriversThatItLacks(t *testing.T) {
	image := standIn(t)
	image.Modules = []string{"e1000"}
	omitted := lab.Run(t, lab.Tool(t, "cpio", "cpio"), "--quiet", "--extract", "--to-stdout", "--file", write(t, image), "*/modules.omitted")
	if !strings.Contains(omitted, " megaraid_sas\n") || !strings.Contains(omitted, " e1000e\n") || strings.Contains(omitted, " e1000\n") {
		t.Errorf("modules.omitted should name megaraid_sas and e1000e, and not e1000:\n%.500s", omitted)
	}
}

// Debian 13's modules are compressed.
func TestFirmwareIsWhatModinfoNames(t *testing.T) {
	for _, kernel := range []lab.Kernel{lab.DebianKernel(t), lab.Debian13.Kernel(t)} {
		names := strings.Fields(lab.Run(t, lab.Tool(t, "modinfo", "kmod"), "-b", kernel.Tree, "-k", kernel.Release, "-F", "firmware", "bnx2"))
		if len(names) < 4 {
			t.Fatalf("bnx2 names only %q", names)
		}
		firmware := lab.NewRoot(t)
		firmware.Write(names[0], "older")
		firmware.Write("updates/"+names[0], "newer")
		firmware.Write(names[1]+".zst", "compressed")
		firmware.Write("vendor/blob", "shared")
		firmware.Link("../vendor/blob", names[2], names[3])
		firmware.Write("bnx2/unasked.fw", "")
		var log strings.Builder
		image := standIn(t)
		image.ModuleDir, image.Modules, image.FirmwareDir, image.Log = kernel.Tree+"/lib/modules", []string{"bnx2", "tg3", "e1000"}, firmware.Dir, &log
		file, unpacked := write(t, image), t.TempDir()
		lab.Run(t, lab.Tool(t, "cpio", "cpio"), "--quiet", "--extract", "--make-directories", "--directory", unpacked, "--file", file, "lib/firmware/*")
		got := map[string]string{}
		for _, name := range listing(t, file) {
			if name, ok := strings.CutPrefix(name, "lib/firmware/"); ok && name != "" && !strings.HasSuffix(name, "/") {
				got[name] = string(read(t, unpacked+"/lib/firmware/"+name))
			}
		}
		want := map[string]string{"updates/" + names[0]: "newer", names[1] + ".zst": "compressed", "vendor/blob": "shared", names[2]: "shared", names[3]: "shared"}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", kernel.Release, diff)
		}
		if !regexp.MustCompile(`firmware files: 3\nno firmware was found .*: tg3\n$`).MatchString(log.String()) {
			t.Errorf("%s: the builder said:\n%s", kernel.Release, &log)
		}
	}
}

func TestSeveralKernelsNeedAChoice(t *testing.T) {
	files := lab.NewRoot(t)
	files.Write("modules/6.1.0/modules.dep", "")
	files.Write("modules/6.12.0/modules.dep", "")
	image := standIn(t)
	image.ModuleDir = files.Dir + "/modules"
	if err := image.WriteFile(files.Dir + "/image"); err == nil || !strings.Contains(err.Error(), "name one of 6.1.0, 6.12.0") {
		t.Errorf("got %v", err)
	}
}
