package mdev

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// comparison gives busybox and then udevbox the same scan and the same events, on a tmpfs and on a devtmpfs.
// The line that it adds to mdev.conf tells when a daemon has caught up.
const comparison = `
mkdir -p /tmp /etc/udev; : >/tmp/calls
{ echo 'ACTION=change;full 0:0 666 *: >/tmp/idle'; cat /board.conf; } >/etc/mdev.conf
idle() { rm -f /tmp/idle; echo change >/sys/class/mem/full/uevent; await test -e /tmp/idle; }
nodes() { find /dev -type b -o -type c | xargs stat -c '%n %t:%T %a %u:%g' | sort; }
show() {
	section "$1-nodes"; nodes
	section "$1-links"; find /dev -type l | xargs -r stat -c %N
	section "$1-commands"; cat /tmp/calls; ls /sys/class/net; : >/tmp/calls
}
controller=$(dirname /sys/bus/pci/devices/*/virtio*/host*/..); controller=${controller%%/virtio*}
trial() {
	section "$1-log"; $2 -s; show "$1-scan"
	section "$1-log"; $2 -df & daemon=$!
	await grep zero /tmp/calls; idle; : >/tmp/calls
	echo 1 >$controller/remove; await test ! -e /sys/block/sda; idle; show "$1-unplug"
	section "$1-log"; echo 1 >/sys/bus/pci/rescan; await sh -c 'ls /sys/block/sd?/sd?1'; idle
	ip link add lab0 type dummy; ip link del lab0; idle; show "$1-plug"
	section "$1-log"; kill $daemon; wait $daemon 2>/dev/null; rm -rf /run/udev
}
find /dev >/tmp/names; nodes >/tmp/nodes
for program in busybox udevbox; do
	mount -t tmpfs -o mode=755 dev /dev; mknod -m 666 /dev/null c 1 3
	trial $program-tmpfs "$program mdev"
	umount -l /dev
	trial $program-devtmpfs "$program mdev"
	# There is only one devtmpfs, so it is put back as it was.
	find /dev | grep -vxFf /tmp/names | xargs rm -rf
	while read -r name number mode owner; do chmod $mode $name; chown $owner $name; done </tmp/nodes
done
`

func boardConf(t testing.TB) string {
	conf, err := os.ReadFile("testdata/board.conf")
	must(t, err)
	return string(conf)
}

func boardDisk(t *testing.T) []string {
	disk := lab.Image(t, 10, "label: dos\nstart=1MiB,size=8MiB,type=83\n")
	lab.Format(t, disk, 1, 8, lab.Tool(t, "mkfs.ext4", "e2fsprogs"), "-q", "-L", "data")
	return append([]string{"-device", "virtio-scsi-pci"}, lab.Disk("disk", disk, "scsi-hd,wwn=0x5000000000000a02")...)
}

func checkComparison(t *testing.T, out lab.Output) {
	for _, dev := range []string{"tmpfs", "devtmpfs"} {
		for _, phase := range []string{"scan", "unplug", "plug"} {
			theirs, ours := "busybox-"+dev+"-"+phase, "udevbox-"+dev+"-"+phase
			for _, part := range []string{"-nodes", "-commands"} {
				if diff := cmp.Diff(out.Lines(theirs+part), out.Lines(ours+part)); diff != "" || len(out.Lines(ours+part)) < 3 {
					t.Errorf("%s%s (-busybox +ours):\n%s", ours, part, diff)
				}
			}
			out.Expect(t, ours+"-links", out.Lines(theirs+"-links")...)
			const link = "'/dev/disk/by-label/data' -> '../../volumes/sda/1'"
			if slices.Contains(out.Lines(ours+"-links"), link) != (phase != "unplug") {
				t.Errorf("%s: the label's link is wrong:\n%s", ours, out[ours+"-links"])
			}
		}
		out.Expect(t, "udevbox-"+dev+"-plug-commands", "volume add volumes/sda/1 660", "interface remove lab0", "eth0")
		if log := out.Lines("udevbox-" + dev + "-log"); len(log) > 0 {
			t.Errorf("on a %s, mdev printed %q", dev, log)
		}
	}
}

func TestBesideBusyboxOnARealKernel(t *testing.T) {
	if testing.Short() {
		t.Skip("boots a guest")
	}
	overlay := t.TempDir() + "/overlay.tar.gz"
	lab.Run(t, "../../initramfs/overlay/make.sh", lab.Binary(t), overlay)
	out := lab.Boot(t, lab.Guest{
		Udev:     lab.Debian13,
		Modules:  []string{"virtio_pci", "virtio_scsi", "sd_mod", "virtio_net", "dummy", "dm_mod", "loop", "e1000"},
		Hardware: slices.Concat(boardDisk(t), lab.Card(1, "virtio-net-pci"), lab.Card(2, "e1000")),
		Files:    map[string]string{"/board.conf": boardConf(t), "/sample.conf": sample(t, "mdev.md", "$MODALIAS=")},
		Programs: map[string]string{"/sbin/dmsetup": lab.Tool(t, "dmsetup", "dmsetup")},
		Setup:    func(root lab.Root) { lab.Run(t, "tar", "-xzf", overlay, "-C", root.Dir) },
		Script: "load virtio_pci virtio_scsi sd_mod virtio_net; modprobe dummy numdummies=0; await test -e /sys/block/sda/sda1\n" + comparison + `
			section overlay; mount -t tmpfs -o mode=755 dev /dev; mknod -m 666 /dev/null c 1 3; load dm_mod
			{ echo 'ACTION=change;zero 0:0 666 *dmsetup create inner --table "0 8 error" && : >/tmp/made'; cat /sample.conf; } >/etc/mdev.conf
			/etc/init.d/S10mdev start && ls /sys/class/net
			/ref/udevadm wait --timeout=60 /dev/disk/by-label/data /sys/class/net/eth1 && /ref/udevadm info /dev/sda1
			/ref/udevadm monitor --udev --property >/tmp/events & await grep '^UDEV - ' /tmp/events
			echo change >/sys/block/sda/sda1/uevent; await grep ID_FS_LABEL=data /tmp/events && echo broadcast
			dmsetup create outer --table '0 2048 error' && test -b /dev/mapper/outer && echo mapped
			echo change >/sys/class/mem/zero/uevent; await test -e /tmp/made && test -b /dev/mapper/inner && echo mapped by a command
			/etc/init.d/S10mdev stop && test ! -e /run/udev/control && echo stopped

			section hanging; load loop; mknod /dev/loop0 b 7 0; losetup /dev/loop0 /dev/mapper/outer
			dmsetup suspend --noflush --nolockfs outer; echo event_timeout=1 >/etc/udev/udev.conf; /sbin/mdev -s && echo returned`,
	})
	checkComparison(t, out)
	out.Expect(t, "overlay", "eth0", "eth1", "S: disk/by-id/wwn-0x5000000000000a02-part1", "E: ID_FS_TYPE=ext4",
		"broadcast", "mapped", "mapped by a command", "stopped")
	out.Expect(t, "hanging", "mdev: /devices/virtual/block/loop0: the disk does not answer, so it gets no links", "returned")
}

func TestBesideBusyboxOnMIPS(t *testing.T) {
	lab.Slow(t)
	kernel, files := lab.ForeignKernel(t, "linux-image-4kc-malta:mipsel"), lab.NewRoot(t)
	files.Base()
	accounts, err := os.ReadFile(files.Dir + "/etc/group")
	must(t, err)
	files.Write("/init", lab.Init+`
		load virtio_pci virtio_scsi sd_mod virtio_net virtio_console; modprobe dummy numdummies=0
		await test -e /sys/block/sda/sda1; await test -e /dev/vport?p1; ln -sf /dev/vport?p1 /dev/ttyS1
		mkdir /etc; echo root:x:0:0::/:/bin/sh >/etc/passwd
		cat >/etc/group <<'END'`+"\n"+string(accounts)+"END\ncat >/board.conf <<'END'\n"+boardConf(t)+"END\nmain() {"+comparison+"}\nreport main\n")
	image := initramfs.Image{
		Arch: "mipsle", Binary: lab.Build(t, ".", "GOARCH=mipsle", "GOMIPS=softfloat", "GOFLAGS=-tags=small"),
		Busybox: lab.Package(t, "busybox-static:mipsel") + "/bin/busybox", Init: files.Dir + "/init",
		ModuleDir: kernel.Modules(), Modules: []string{"virtio_pci", "virtio_scsi", "sd_mod", "virtio_net", "virtio_console", "dummy"},
	}
	must(t, image.WriteFile(files.Dir+"/initramfs"))
	checkComparison(t, lab.Boot(t, lab.Guest{
		Timeout: 15 * time.Minute, Kernel: kernel.Image, Emulator: lab.Tool(t, "qemu-system-mipsel", "qemu-system-mips"), Initramfs: files.Dir + "/initramfs",
		Hardware: slices.Concat(
			strings.Fields("-machine malta -device virtio-serial-pci -device virtserialport,chardev=report,name=report"),
			boardDisk(t), lab.Card(1, "virtio-net-pci")),
	}))
}
