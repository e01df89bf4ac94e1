package initramfs_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// observe defines shell functions that print what a device manager has made.
const observe = `
links() { find /dev -type l | grep -vE '^/dev/(char/|block/|fd$|core$|std)' | sort; }
targets() { for link in $(links); do echo "$link -> $(readlink -f "$link")"; done; }
interfaces() { for dir in /sys/class/net/*; do echo "${dir##*/} $(cat "$dir/address")"; done; }
modules() { cut -d' ' -f1 /proc/modules | sort; }
nodes() { find /dev -type b -o -type c | xargs stat -c '%n %a %u:%g'; }
`

// tempFile returns the path of a new file.
func tempFile(t testing.TB, content string) string {
	t.Helper()
	files := lab.NewRoot(t)
	files.Write("file", content)
	return files.Dir + "/file"
}

// initRunning returns the path of an init that runs a script as lab.Boot does.
func initRunning(t testing.TB, script string) string {
	return tempFile(t, lab.Init+observe+"main() {\n"+script+"\n}\nreport main\n")
}

// oneDisk is a small machine: a file system labelled "root" on virtio, made from a tree if one is given, and a network card.
func oneDisk(t testing.TB, tree ...string) lab.Guest {
	t.Helper()
	disk := lab.Image(t, 16, "")
	args := []string{"-q", "-L", "root", "-U", lab.UUID(1), disk}
	if tree != nil {
		args = append([]string{"-d", tree[0]}, args...)
	}
	lab.Run(t, lab.Tool(t, "mkfs.ext4", "e2fsprogs"), args...)
	return lab.Guest{
		Modules:  []string{"virtio_pci", "virtio_blk", "e1000"},
		Hardware: slices.Concat(lab.Disk("root", disk, "virtio-blk-pci,addr=2"), lab.Card(1, "e1000,addr=3")),
	}
}

const reportOneDisk = "section links; targets; section interfaces; interfaces\n"

func expectOneDisk(t *testing.T, out lab.Output) {
	t.Helper()
	out.Expect(t, "links", "/dev/disk/by-label/root -> /dev/vda", "/dev/disk/by-uuid/"+lab.UUID(1)+" -> /dev/vda")
	out.Expect(t, "interfaces", "enp0s3 52:54:00:00:00:01")
	if t.Failed() {
		t.Logf("output:\n%s\nconsole:\n%s", out[""], out["console"])
	}
}

// The image holds udevbox, busybox and modules: no rules, no hwdb, no helpers, no /etc.
func TestBareBoot(t *testing.T) {
	guest := lab.Sample(t)
	guest.Initramfs = write(t, initramfs.Image{
		Binary: lab.Binary(t), Busybox: lab.Busybox(t), ModuleDir: lab.DebianKernel(t).Modules(), Modules: guest.Modules,
		Init: initRunning(t, `
			coldplug || echo "coldplug failed"
			# USB devices and SATA disks turn up in their own time.
			await test -e /dev/sda -a -e /dev/sdb -a -e /dev/sdc -a -e /dev/sr0 -a -e /dev/nvme0n1p2 -a -e /dev/input/mouse0
			await sh -c 'grep -q :04$ /sys/class/net/*/address'
			udevadm settle
			section links; links
			section interfaces; interfaces
			section modules; modules
			section complaints; dmesg | grep udevd
			section disks; udevadm info /dev/sd?`),
	})
	out := lab.Boot(t, guest)
	if printed := out[""] + out["complaints"]; printed != "" {
		t.Errorf("the boot printed:\n%s", printed)
	}
	out.Expect(t, "modules", guest.Modules...)
	out.Expect(t, "interfaces", "enp2s0 52:54:00:00:00:01", "eno2 52:54:00:00:00:02", "enp0s8 52:54:00:00:00:03", "enp0s4u4 52:54:00:00:00:04")
	out.Expect(t, "links", strings.Fields(`
		/dev/disk/by-id/ata-QEMU_HARDDISK_A200-part2 /dev/disk/by-id/wwn-0x5000000000000a01 /dev/disk/by-id/ata-QEMU_DVD-ROM_QM00005
		/dev/disk/by-id/nvme-QEMU_NVMe_Ctrl_N100_1-part1 /dev/disk/by-id/scsi-35000000000000a02 /dev/disk/by-id/virtio-V400
		/dev/disk/by-id/usb-QEMU_QEMU_HARDDISK_U500-0:0 /dev/cdrom
		/dev/disk/by-path/pci-0000:00:1f.2-ata-1.0-part1 /dev/disk/by-path/pci-0000:01:00.0-nvme-1 /dev/disk/by-path/pci-0000:00:06.0
		/dev/disk/by-path/pci-0000:00:04.0-usb-0:3:1.0-scsi-0:0:0:0 /dev/disk/by-path/pci-0000:00:05.0-scsi-0:0:0:0
		/dev/disk/by-label/EFI /dev/disk/by-label/USB\x20KEY /dev/disk/by-label/home\x2fü /dev/disk/by-label/spill
		/dev/disk/by-partlabel/main\x20system /dev/disk/by-partuuid/00c0ffee-02 /dev/disk/by-uuid/0A0B-0C0D
		/dev/input/by-path/pci-0000:00:04.0-usb-0:1:1.0-event-kbd /dev/input/by-path/pci-0000:00:04.0-usb-0:2:1.0-event-mouse
		/dev/disk/by-partuuid/`+lab.UUID(3)+" /dev/disk/by-uuid/"+lab.UUID(7))...)
	if t.Failed() {
		t.Log(out["disks"], out["console"])
	}
}

// rootTree returns a root file system whose init runs a script, and which has some further, empty files.
func rootTree(t *testing.T, script string, files ...string) string {
	root := lab.NewRoot(t)
	root.Base()
	for _, name := range files {
		root.Write(name, "")
	}
	root.Write("/sbin/init", "#!/bin/busybox sh\n/bin/busybox --install -s /bin\n"+lab.Prelude+observe+"main() {\n"+script+"\n}\nreport main\n")
	return root.Dir
}

// The base has the disk's drivers. The overlay brings the card's, and a rule.
func TestImageWithOverlayBootsItsRoot(t *testing.T) {
	guest := oneDisk(t, rootTree(t, reportOneDisk+`section root; awk '$2 == "/" { print $1, $3, substr($4, 1, 10) }' /proc/mounts; pidof udevd udevbox`))
	image := initramfs.Image{
		Binary: lab.Binary(t), Busybox: lab.Busybox(t), Gzip: true,
		ModuleDir: lab.DebianKernel(t).Modules(), Modules: []string{"virtio_pci", "virtio_blk", "ext4"},
	}
	rules := lab.NewRoot(t)
	rules.Write("70-mine.rules", `KERNEL=="vda", SYMLINK+="mine"`)
	guest.Initramfs = write(t, initramfs.Image{
		Binary: image.Binary, Base: write(t, image), ModuleDir: image.ModuleDir, Modules: []string{"e1000"}, Rules: []string{rules.Dir},
	})
	guest.Cmdline = "root=LABEL=root rw rootflags=noatime"
	out := lab.Boot(t, guest)
	expectOneDisk(t, out)
	out.Expect(t, "links", "/dev/mine -> /dev/vda")
	if want := "/dev/vda ext4 rw,noatime\n"; out["root"] != want {
		t.Errorf("the root and the daemons left over are %q, want %q", out["root"], want)
	}
}

func TestOverlayKeepsAMergedUsr(t *testing.T) {
	base := lab.NewRoot(t)
	base.Base()
	base.Copy("/init", initRunning(t, "udevd --once\n"+reportOneDisk+"section merged; readlink /lib; readlink /sbin"))
	guest := oneDisk(t)
	guest.Initramfs = write(t, initramfs.Image{
		Binary: lab.Binary(t), Base: base.Pack(), Gzip: true, ModuleDir: lab.DebianKernel(t).Modules(), Modules: guest.Modules,
	})
	out := lab.Boot(t, guest)
	expectOneDisk(t, out)
	out.Expect(t, "merged", "usr/lib", "usr/sbin")
}

// Debian's amd64 kernel alone needs more than 64 MiB, so this is also the boot of a 32-bit build.
func TestBootIn64MiB(t *testing.T) {
	guest, kernel := oneDisk(t), lab.ForeignKernel(t, "linux-image-686:i386")
	guest.MemoryMiB, guest.Kernel = 64, kernel.Image
	guest.Initramfs = write(t, initramfs.Image{
		Arch: "386", Binary: lab.Build(t, ".", "GOARCH=386"), Busybox: lab.Package(t, "busybox-static:i386") + "/bin/busybox",
		ModuleDir: kernel.Modules(), Modules: guest.Modules, Gzip: true,
		Init: initRunning(t, "coldplug\n"+reportOneDisk+"section daemon; udevadm control --ping && echo alive; grep oom_kill /proc/vmstat"),
	})
	out := lab.Boot(t, guest)
	expectOneDisk(t, out)
	out.Expect(t, "daemon", "alive", "oom_kill 0")
}

// The kernel is a new one, but answers as Linux 3.2 does to the system calls that came later.
func TestWithoutNewSystemCalls(t *testing.T) {
	guest := oneDisk(t)
	guest.Manager, guest.NoReference = lab.Bare, true
	guest.Programs = map[string]string{"/oldkernel": lab.Build(t, "./initramfs/testdata/oldkernel")}
	guest.Files = map[string]string{
		"/etc/udev/rules.d/70-program.rules": `KERNEL=="vda", PROGRAM="/bin/echo asked", SYMLINK+="%c", RUN+="/bin/touch /tmp/ran"`,
		"/old": lab.Prelude + observe + "coldplug; udevadm wait --timeout=60 LABEL=root; udevadm control --exit\n" +
			"ls /tmp/ran; stat -c '%a %G' /dev/vda; dmesg | grep udevd\n" + reportOneDisk,
	}
	guest.Script = "/oldkernel /bin/sh /old"
	out := lab.Boot(t, guest)
	expectOneDisk(t, out)
	out.Expect(t, "links", "/dev/asked -> /dev/vda")
	if want := "/dev/vda\n/tmp/ran\n660 disk\n"; out[""] != want {
		t.Errorf("the boot printed %q, want %q", out[""], want)
	}
}
