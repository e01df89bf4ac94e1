package lab

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Image makes an empty disk image and returns its path. The table, unless empty, is a script for sfdisk.
func Image(t testing.TB, sizeMiB int64, table string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.img")
	check(t, os.WriteFile(path, nil, 0o644))
	check(t, os.Truncate(path, sizeMiB<<20))
	if table != "" {
		sfdisk := exec.Command(Tool(t, "sfdisk", "fdisk"), "--quiet", "--no-reread", "--no-tell-kernel", path)
		sfdisk.Stdin = strings.NewReader(table)
		_, err := output(sfdisk)
		check(t, err)
	}
	return path
}

// Format fills part of an image through a program such as mkfs.ext4, which gets a file as its last argument.
func Format(t testing.TB, image string, startMiB, sizeMiB int64, program string, args ...string) {
	t.Helper()
	part := Image(t, sizeMiB, "")
	Run(t, program, append(slices.Clip(args), part)...)
	Run(t, "dd", "if="+part, "of="+image, "bs=1M", fmt.Sprint("seek=", startMiB), "conv=notrunc,sparse")
}

// Disk returns QEMU's arguments for an image behind a device such as "nvme,serial=A1". The id names the drive.
func Disk(id, image, device string) []string {
	return []string{"-drive", "if=none,format=raw,cache=unsafe,id=" + id + ",file=" + image, "-device", device + ",drive=" + id}
}

// Card returns QEMU's arguments for a network card such as "e1000,addr=6", connected to nothing.
// Its address is 52:54:00:00:00:NN.
func Card(number int, device string) []string {
	if !strings.HasPrefix(device, "usb-") && !strings.Contains(device, "-ccw") {
		device += ",romfile="
	}
	return []string{
		"-netdev", fmt.Sprintf("hubport,id=net%d,hubid=%[1]d", number),
		"-device", fmt.Sprintf("%s,netdev=net%d,mac=52:54:00:00:00:%02[2]x", device, number),
	}
}

// UUID returns a fixed UUID that begins with a number.
func UUID(number int) string { return fmt.Sprintf("%08d-aaaa-4bbb-8ccc-dddddddddddd", number) }

// Sample returns a guest with NVMe, SATA, SCSI, virtio and USB disks, a CD drive, a keyboard, a tablet and
// four network cards. Its modules stand in an order of loading that gives the same kernel names each time.
func Sample(t testing.TB) Guest {
	t.Helper()
	ext4, vfat, swap := Tool(t, "mkfs.ext4", "e2fsprogs"), Tool(t, "mkfs.vfat", "dosfstools"), Tool(t, "mkswap", "util-linux")

	nvme := Image(t, 20, "label: gpt\nlabel-id: "+UUID(1)+"\n"+
		"start=1MiB,size=8MiB,type=U,name=firmware,uuid="+UUID(2)+"\n"+
		"start=9MiB,size=8MiB,type=L,name=\"main system\",uuid="+UUID(3)+"\n")
	Format(t, nvme, 1, 8, vfat, "-i", "0A0B0C0D", "-n", "EFI")
	Format(t, nvme, 9, 8, ext4, "-q", "-U", UUID(4), "-L", "system")
	sata := Image(t, 20, "label: dos\nlabel-id: 0x00c0ffee\nstart=1MiB,size=8MiB,type=83\nstart=9MiB,size=8MiB,type=82\n")
	Format(t, sata, 1, 8, ext4, "-q", "-U", UUID(5), "-L", "home/ü")
	Format(t, sata, 9, 8, swap, "-U", UUID(6), "-L", "spill")
	whole := func(program string, args ...string) string {
		image := Image(t, 8, "")
		Run(t, program, append(args, image)...)
		return image
	}

	return Guest{
		Modules: strings.Fields("sd_mod sr_mod ahci nvme virtio_pci virtio_blk virtio_scsi virtio_net e1000 e1000e " +
			"evdev xhci_pci usbhid hid_generic cdc_ether usb_storage"),
		Hardware: slices.Concat(
			strings.Fields("-device pcie-root-port,id=port1,chassis=1,slot=7,addr=2 "+
				"-device pcie-root-port,id=port2,chassis=2,slot=8,addr=3 "+
				"-device pcie-root-port,id=port3,chassis=3,slot=9,addr=7 "+
				"-device qemu-xhci,id=usb,addr=4 -device virtio-scsi-pci,addr=5 -device ide-cd,bus=ide.2 "+
				"-device usb-kbd,bus=usb.0,port=1 -device usb-tablet,bus=usb.0,port=2"),
			Disk("nvme", nvme, "nvme,bus=port1,serial=N100"),
			Disk("sata", sata, "ide-hd,bus=ide.0,serial=A200,wwn=0x5000000000000a01"),
			Disk("scsi", whole(ext4, "-q", "-U", UUID(7), "-L", "archive"), "scsi-hd,serial=S300,wwn=0x5000000000000a02"),
			Disk("virtio", whole(ext4, "-q", "-U", UUID(8), "-L", "scratch"), "virtio-blk-pci,addr=6,serial=V400"),
			Disk("stick", whole(vfat, "-i", "01020304", "-n", "USB KEY"), "usb-storage,bus=usb.0,port=3,serial=U500"),
			Card(1, "e1000e,bus=port2"),
			Card(2, "virtio-net-pci,bus=port3,acpi-index=2"),
			Card(3, "e1000,addr=8"),
			Card(4, "usb-net,bus=usb.0,port=4"),
		),
	}
}
