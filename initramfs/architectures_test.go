package initramfs_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// foreignInit reports through a virtio port, the one kind that all these machines have.
// Its checks take SG_IO, block and ethtool ioctls, rtnetlink, inotify, broadcasts and the control socket.
const foreignInit = lab.Init + observe + `
coldplug >/tmp/log 2>&1
await test -e /dev/virtio-ports/report; ln -sf /dev/virtio-ports/report /dev/ttyS1
main() {
	grep -v /sys/devices/vio/uevent /tmp/log # The kernel refuses events for that one.
	udevadm wait --timeout=60 --settle /dev/sda1
	udevadm monitor --udev --property >/tmp/events &
	await grep '^UDEV - ' /tmp/events
	printf later | dd of=/dev/sda1 bs=1 seek=1144 conv=notrunc 2>/dev/null
	await grep ID_FS_LABEL=later /tmp/events
	dmesg | grep udevd
	section links; targets
	section interfaces; interfaces
	section card; udevadm info --query=property /sys/class/net/en*; cat /sys/class/net/en*/mtu
	section exit; udevadm control --exit && echo ended
}
report main
`

// Debian has no kernel for big-endian mips, and one for riscv64 only since release 13.
func TestOtherArchitectures(t *testing.T) {
	lab.Slow(t)
	for _, c := range []struct {
		arch, kernel, emulator, qemuPackage, machine, bus, console, card string
	}{
		{"mipsle", "linux-image-4kc-malta:mipsel", "mipsel", "mips", "malta", "pci", "ttyS0", "enp0s18"},
		{"arm", "linux-image-armmp:armhf", "arm", "arm", "virt,highmem=off", "pci", "ttyAMA0", "enp0s1"},
		{"arm64", "linux-image-arm64:arm64", "aarch64", "arm", "virt -cpu cortex-a53", "pci", "ttyAMA0", "enp0s1"},
		{"ppc64le", "linux-image-powerpc64le:ppc64el", "ppc64", "ppc", "pseries,x-vof=on", "pci", "hvc0", "enp0s0"},
		{"riscv64", "linux-image-riscv64:riscv64", "riscv64", "misc", "virt", "pci", "ttyS0", "enp0s1"},
		{"s390x", "linux-image-s390x:s390x", "s390x", "misc", "s390-ccw-virtio", "ccw", "ttysclp0", "enc0"},
	} {
		t.Run(c.arch, func(t *testing.T) {
			suite, busybox := lab.Host, "/bin/busybox"
			if c.arch == "riscv64" {
				suite, busybox = lab.Debian13, "/usr/bin/busybox"
				c.machine += " -bios " + lab.Package(t, "opensbi") + "/usr/lib/riscv64-linux-gnu/opensbi/generic/fw_dynamic.bin"
			}
			kernel := suite.ForeignKernel(t, c.kernel)
			_, debianArch, _ := strings.Cut(c.kernel, ":")
			disk := lab.Image(t, 16, "label: gpt\nstart=1MiB,size=8MiB,name=system,uuid="+lab.UUID(2)+"\n")
			// The guest changes the label in place, which a checksum would not survive.
			lab.Format(t, disk, 1, 8, lab.Tool(t, "mkfs.ext4", "e2fsprogs"), "-q", "-O", "^metadata_csum", "-L", "root", "-U", lab.UUID(1))
			rules := lab.NewRoot(t)
			rules.Write("10-card.link", "[Match]\nDriver=virtio_net\n[Link]\nNamePolicy=path\nMTUBytes=1280\n")
			modules := []string{"virtio_scsi", "sd_mod", "virtio_net", "virtio_console"}
			if c.bus == "pci" {
				modules = append(modules, "virtio_pci")
			}
			out := lab.Boot(t, lab.Guest{
				Kernel: kernel.Image, Emulator: lab.Tool(t, "qemu-system-"+c.emulator, "qemu-system-"+c.qemuPackage), Cmdline: "console=" + c.console,
				Hardware: slices.Concat(
					strings.Fields("-machine "+c.machine), lab.Card(1, "virtio-net-"+c.bus),
					strings.Fields("-device virtio-scsi-"+c.bus+" -device virtio-serial-"+c.bus+" -device virtserialport,chardev=report,name=report"),
					lab.Disk("disk", disk, "scsi-hd,wwn=0x5000000000000a02")),
				Initramfs: write(t, initramfs.Image{
					Arch: c.arch, Binary: lab.Build(t, ".", "GOARCH="+c.arch, "GOMIPS=softfloat", "GOARM=5"),
					Busybox:   suite.Package(t, "busybox-static:"+debianArch) + busybox,
					ModuleDir: kernel.Modules(), Modules: modules, Rules: []string{rules.Dir}, Init: tempFile(t, foreignInit),
				}),
			})
			for _, link := range []string{"id/wwn-0x5000000000000a02-part1", "label/later", "partlabel/system", "uuid/" + lab.UUID(1), "partuuid/" + lab.UUID(2)} {
				out.Expect(t, "links", "/dev/disk/by-"+link+" -> /dev/sda1")
			}
			out.Expect(t, "interfaces", c.card+" 52:54:00:00:00:01")
			out.Expect(t, "card", "ID_NET_DRIVER=virtio_net", "1280")
			out.Expect(t, "exit", "ended")
			if out[""] != "" {
				t.Errorf("the boot printed:\n%s", out[""])
			}
		})
	}
}
