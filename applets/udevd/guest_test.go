package udevd

import (
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

const diskRules = `ENV{DEVTYPE}=="disk", KERNEL=="vd*", RUN+="/bin/sh -c 'echo $env{ACTION} %k >>/tmp/disks'"
ACTION=="bind|unbind", SUBSYSTEM=="virtio", RUN+="/bin/sh -c 'echo $env{ACTION} >>/tmp/bound'"
KERNEL=="dm-*", ENV{SYNTH_ARG_STUCK}=="1", OPTIONS+="event_timeout=3"
KERNEL=="dm-*", ENV{SYNTH_ARG_STUCK}=="1", IMPORT{builtin}="blkid"
KERNEL=="loop-control", GROUP="audio", TAG+="early", OPTIONS+="static_node=loop-control"
`

// One boot shows what needs real disks: watches, locks, unbinding, and a read that never returns.
func TestDisksOnARealKernel(t *testing.T) {
	out := lab.Boot(t, lab.Guest{
		Manager: lab.Bare, NoReference: true, Modules: []string{"virtio_pci", "virtio_blk", "dm_mod", "loop"},
		Hardware: append(lab.Disk("a", lab.Image(t, 16, ""), "virtio-blk-pci,addr=5"), lab.Disk("b", lab.Image(t, 16, ""), "virtio-blk-pci,addr=6")...),
		Files:    map[string]string{"/etc/udev/rules.d/70-test.rules": diskRules, "/etc/mdev.conf": "vda 0:0 666\n"},
		Programs: map[string]string{
			"/sbin/dmsetup": lab.PackagedTool(t, "dmsetup", "dmsetup"), "/sbin/sfdisk": lab.Tool(t, "sfdisk", "fdisk"),
		},
		Cmdline: "printk.devkmsg=on",
		Script: `
			labels() { udevadm settle; ls /dev/disk/by-label 2>/dev/null | xargs echo labels:; }
			load virtio_pci virtio_blk
			section mdev
			coldplug; rm /etc/mdev.conf

			section static
			stat -c '%t:%T %a %g' /dev/loop-control; readlink /run/udev/static_node-tags/early/loop-control; grep -c ^loop /proc/modules

			section watch
			mkswap -L first /dev/vda >/dev/null; labels
			kill -9 $(pidof udevd); await sh -c '! pidof udevd'; udevd --daemon
			mkswap -L second /dev/vda >/dev/null; labels
			truncate -s 16M /tmp/image; echo 'size=1MiB' | sfdisk -q /tmp/image
			dd if=/tmp/image of=/dev/vdb count=1 2>/dev/null; udevadm settle
			udevadm info --query=property --property=ID_PART_ENTRY_SIZE /dev/vdb1

			section lock
			mkfifo /tmp/release; : >/tmp/disks
			udevadm lock --device=/dev/vda sh -c ': >/tmp/locked; read line </tmp/release' &
			await test -e /tmp/locked
			mkswap -L third /dev/vda >/dev/null; echo change >/sys/block/vdb/uevent; await grep vdb /tmp/disks
			udevadm settle --timeout=1 2>&1 | grep -o "vda: change event.*" | sed 's/[0-9][0-9]*/N/g'
			cat /tmp/disks; ls /dev/disk/by-label
			echo >/tmp/release; wait; labels

			section bind
			echo virtio0 >/sys/bus/virtio/drivers/virtio_blk/unbind; labels; ls /dev/block | xargs
			echo virtio0 >/sys/bus/virtio/drivers/virtio_blk/bind; labels; xargs </tmp/bound

			section stuck
			dmsetup create slow --table '0 8192 linear /dev/vdb 8192'; udevadm settle; dmsetup suspend slow
			udevadm monitor --udev --property >/tmp/heard & await grep UDEV /tmp/heard
			echo change 00000000-0000-0000-0000-000000000000 STUCK=1 >/sys/block/dm-0/uevent
			mkswap -L fourth /dev/vda >/dev/null; await test -e /dev/disk/by-label/fourth
			udevadm settle --timeout=100 && echo settled
			dmesg | grep -o 'udevd.*given up' | sed 's/[0-9][0-9]*/N/g'
			await grep UDEV_WORKER_ERRNO_NAME /tmp/heard; grep UDEV_WORKER /tmp/heard | sort | xargs; kill $!
			dmsetup resume slow; dmsetup remove slow; udevadm settle; ls /dev/mapper`,
	})
	for section, want := range map[string]string{
		"static": "a:ed 660 9\n/dev/loop-control\n0",
		"mdev":   "/etc/mdev.conf is not read by udev or udevd; the mdev applet reads it",
		"watch":  "labels: first\nlabels: second\nID_PART_ENTRY_SIZE=2048",
		"lock":   "vda: change event N has run for N s, waiting for a program that holds the disk's lock\nchange vdb\nsecond\nlabels: third",
		"bind":   "labels:\n254:16 254:17\nlabels: third\nunbind bind",
		"stuck": "settled\nudevd[N]: /devices/virtual/block/dm-N: change event N has run for N s, in the rule at /etc/udev/rules.d/N-test.rules:N, " +
			"waiting for blkid; its time is up, so it is given up\n" +
			"UDEV_WORKER_ERRNO=110 UDEV_WORKER_ERRNO_NAME=ETIMEDOUT UDEV_WORKER_FAILED=1\ncontrol",
	} {
		if got := strings.Join(out.Lines(section), "\n"); got != want {
			t.Errorf("%s:\n%s\nwant:\n%s", section, got, want)
		}
	}
	if t.Failed() {
		t.Log(out[""], out["console"])
	}
}
