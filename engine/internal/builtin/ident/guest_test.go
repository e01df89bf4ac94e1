package ident_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// emulatedTPM starts swtpm, and returns QEMU's arguments for it.
func emulatedTPM(t *testing.T) []string {
	state := t.TempDir()
	swtpm := exec.CommandContext(t.Context(), lab.Tool(t, "swtpm", "swtpm"),
		"socket", "--tpm2", "--tpmstate", "dir="+state, "--ctrl", "type=unixio,path="+state+"/socket")
	if err := swtpm.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = swtpm.Wait() })
	for deadline := time.Now().Add(time.Minute); unix.Access(state+"/socket", unix.F_OK) != nil; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("swtpm made no socket")
		}
	}
	return strings.Fields("-chardev socket,id=tpm,path=" + state + "/socket -tpmdev emulator,id=tpm,chardev=tpm -device tpm-tis,tpmdev=tpm")
}

func TestSameAsDebianOnARealKernel(t *testing.T) {
	lab.Slow(t)
	script, err := os.ReadFile("testdata/compare.sh")
	if err != nil {
		t.Fatal(err)
	}
	programs := map[string]string{"/opt/udevbox": lab.Build(t, ".", "GOARCH=amd64")}
	for name := range helpers() {
		programs["/ref/"+name] = identtest.DebianPath(t, name)
	}
	// Debian's tpm2_id opens these with dlopen.
	tss := identtest.Reference().System(t, "libtss2-esys-3.0.2-0t64", "libtss2-rc0t64")
	for _, name := range []string{"esys", "mu", "rc", "tcti-device"} {
		library := "/usr/lib/x86_64-linux-gnu/libtss2-" + name + ".so.0"
		programs[library] = tss + library
	}
	ours := []string{"/identify-amd64", "/identify-386"}
	for _, path := range ours {
		programs[path] = lab.Build(t, "./engine/internal/builtin/ident/testdata/identify", "GOARCH="+strings.TrimPrefix(path, "/identify-"))
	}
	out := lab.Boot(t, lab.Guest{
		Script: string(script), Programs: programs, Udev: identtest.Reference(),
		// With a TPM the BIOS puts the ACPI tables where QEMU then loads the initramfs, so they cannot announce the chip.
		Cmdline: "tpm_tis.force=1 tpm_tis.interrupts=0",
		Modules: strings.Fields("sd_mod sr_mod sg ahci virtio_pci virtio_scsi evdev button xhci_pci usbhid hid_generic " +
			"usb_storage scsi_debug vivid nandsim mtdram"),
		Hardware: slices.Concat(
			emulatedTPM(t),
			strings.Fields("-device qemu-xhci -device usb-kbd -device usb-tablet -device virtio-scsi-pci,id=scsi -device ide-cd,bus=ide.2"),
			lab.Disk("sata", lab.Image(t, 4, ""), "ide-hd,bus=ide.0,serial=SATA1,wwn=0x5000c50000000001,rotation_rate=7200"),
			lab.Disk("cd", lab.Image(t, 4, ""), "ide-cd,bus=ide.1"),
			lab.Disk("disk", lab.Image(t, 4, ""), "scsi-hd,bus=scsi.0,serial=SCSI1,wwn=0x5000c50000000002"),
			lab.Disk("dvd", lab.Image(t, 1000, ""), "scsi-cd,bus=scsi.0"),
			lab.Disk("stick", lab.Image(t, 4, ""), "usb-storage,serial=STICK1"),
		),
	})
	for _, section := range ours {
		if difference := cmp.Diff(out.Lines("debian"), out.Lines(section)); difference != "" {
			t.Errorf("%s (-Debian +ours):\n%s", section, difference)
		}
	}
	if out["tpm"] != out["debian-tpm"] {
		t.Errorf("tpm2_id gives\n%sand Debian's\n%s", out["tpm"], out["debian-tpm"])
	}
	// These show that each helper had something to find.
	out.Expect(t, ours[0], "ID_SERIAL=QEMU_HARDDISK_SATA1", "ID_ATA_ROTATION_RATE_RPM=7200", "ID_SCSI_SERIAL=SCSI1",
		"ID_WWN=0x5000c50000000002", "ID_MODEL=scsi_debug", "ID_USB_SERIAL_SHORT=STICK1", "ID_CDROM_MEDIA_CD=1", "ID_CDROM_MEDIA_DVD=1",
		"ID_INPUT_KEYBOARD=1", "ID_INPUT_WIDTH_MM=200", "ID_INPUT_HEIGHT_MM=100", "ID_V4L_PRODUCT=vivid", "MTD_FTL=smartmedia",
		"MEMORY_DEVICE_0_SIZE=536870912")
	out.Expect(t, "tpm", "ID_TPM2_MANUFACTURER=IBM")
	out.Expect(t, "applet", "35000c50000000002")
	out.Expect(t, "before", "2")
	out.Expect(t, "ejected", "0")
}
