package udev

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// fromManual returns the block of docs/hotplug.md that starts with some text.
func fromManual(t *testing.T, start string) string {
	page, err := os.ReadFile("../../docs/hotplug.md")
	must(t, err)
	_, block, found := strings.Cut(string(page), "\n"+start)
	if !found {
		t.Fatalf("docs/hotplug.md has no %q", start)
	}
	block, _, _ = strings.Cut(block, "```")
	return start + block
}

func TestABoardWithNoDevtmpfs(t *testing.T) {
	if testing.Short() {
		t.Skip("boots a guest")
	}
	content := t.TempDir()
	must(t, os.WriteFile(content+"/greeting", []byte("read through the node\n"), 0o644))
	disk := lab.Image(t, 10, "label: dos\nstart=1MiB,size=8MiB,type=83\n")
	lab.Format(t, disk, 1, 8, lab.Tool(t, "mkfs.ext4", "e2fsprogs"), "-q", "-L", "data", "-d", content)
	// Debian's kernel starts no helper, so /listen stands in for that line.
	initLines := strings.Replace(fromManual(t, "mount -t tmpfs"), "echo /sbin/udev >/proc/sys/kernel/hotplug", ":", 1)
	out := lab.Boot(t, lab.Guest{
		Manager: lab.Bare, NoReference: true,
		Modules:  []string{"virtio_pci", "virtio_blk", "ext4", "crc32c_generic", "test_firmware", "dummy"},
		Hardware: lab.Disk("disk", disk, "virtio-blk-pci,addr=6,serial=V1"),
		Files: map[string]string{
			"/etc/udev/rules.d/10-old.rules": `BUS=="virtio", KERNEL=="vda1", NAME="disks/part%n", SYMLINK+="volume%e"` + "\n" +
				`SUBSYSTEM=="net", KERNEL=="dummy0", NAME="uplink"`,
			// As the kernel does: with no streams and no waiting. The kernel itself cannot see this firmware.
			"/listen": "#!/bin/sh\nmount -t tmpfs firmware /lib/firmware; echo bits >/lib/firmware/blob\n" +
				`exec uevent sh -c 'udev $SUBSYSTEM <&- >&- 2>&- &'`,
			"/lib/firmware/other": "",
		},
		Script: `
			load crc32c_generic ext4; mkdir /mnt; set -e
			` + initLines + `
			set +e
			show() {
				section $1
				stat -c '%n %F %a %G' /dev/disks/part1; readlink /dev/volume; ls /dev/vda*
				mount -o ro -t ext4 /dev/disk/by-label/data /mnt && cat /mnt/greeting && umount /mnt
			}
			idle() { ! pidof udev; }
			show once

			unshare -m /listen &
			await pidof uevent; await sh -c "awk '\$2 == 15 && \$3 != 0' /proc/net/netlink | grep ."
			echo 1 >/sys/bus/pci/devices/0000:00:06.0/remove
			await test ! -e /dev/vda; await idle
			section removed; ls -d /dev/vd* /dev/disk* /dev/volume* /run/udev/data/b* 2>/dev/null

			# With the driver gone too, the helper has to load it.
			rmmod virtio_blk; echo 1 >/sys/bus/pci/rescan
			await test -e /dev/disk/by-label/data; await idle
			show helper

			section interface; modprobe dummy numdummies=1; await test -e /sys/class/net/uplink && echo renamed

			section firmware; load test_firmware; await idle
			echo 1 >/proc/sys/kernel/firmware_config/force_sysfs_fallback
			echo 3000 >/sys/class/firmware/timeout
			request=/sys/class/misc/test_firmware/trigger_request
			printf blob >$request && cat /dev/test_firmware
			printf absent 2>/dev/null >$request || echo refused
			section errors; dmesg | grep 'udev\['`,
	})
	want := []string{"/dev/disks/part1 block special file 660 disk", "disks/part1", "/dev/vda", "read through the node"}
	for section, want := range map[string][]string{
		"": nil, "once": want, "removed": nil, "helper": want, "interface": {"renamed"}, "firmware": {"bits", "refused"}, "errors": nil,
	} {
		if got := out.Lines(section); !slices.Equal(got, want) {
			t.Errorf("section %q: got %q, want %q", section, got, want)
		}
	}
}
