# The daemon beside real programs, stalled disks and tight limits. TestFaultsOnARealKernel runs this in a guest.
# A case starts with "begin", and the lines that start with "#>" are all that it must print.
grep -qw udevbox.faults /proc/cmdline || { echo "this script runs only in the test's guest"; exit 1; }

load virtio_pci virtio_blk dm_mod crc32c_generic ext4 raid1 loop fuse test_firmware
mkdir -p /etc/udev/rules.d /lib/firmware /run/mdadm /mnt
dm() { DM_DISABLE_UDEV=1 dmsetup "$@" 2>/dev/null; }

begin() { section "$1"; rm -rf /run/udev /tmp/* /dev/disk /etc/udev/rules.d/* /etc/udev/udev.conf; }
rule() { echo "$1" >>/etc/udev/rules.d/70-test.rules; }
start() { "$@" 2>>/tmp/log & daemon=$!; await udevadm control --ping; }
stop() { udevadm control --exit; wait $daemon; }
poke() { echo "${2:-change}" >"/sys/class/mem/$1/uevent"; }
plain() { sed 's/[0-9][0-9]*/N/g'; }

begin settle-waits-for-what-the-last-event-caused
rule 'KERNEL=="null", ACTION=="change", PROGRAM="/bin/sleep 0.1", ATTR{[mem/zero]uevent}="change"'
rule 'KERNEL=="zero", ACTION=="change", PROGRAM="/bin/sleep 0.1", RUN+="/bin/mktemp /tmp/second.XXXXXX"'
start udevd
for round in 1 2 3 4 5 6; do poke null; udevadm settle; ls /tmp/second.* | wc -l; done | xargs
stop
#> 1 2 3 4 5 6

begin sigterm-among-exiting-programs
rule 'SUBSYSTEM=="tty", ACTION=="change", RUN+="/bin/true", RUN+="/bin/true", RUN+="/bin/touch /tmp/busy"'
for round in 1 2 3; do
	start udevd; rm -f /tmp/busy; udevadm trigger --subsystem-match=tty; await test -e /tmp/busy
	kill -TERM $daemon; wait $daemon; echo $?
done | xargs
#> 0 0 0

begin few-tasks-or-descriptors-only-delay-events
rule 'KERNEL=="tty[1-3]?", ACTION=="change", ATTR{dev}=="4:*", PROGRAM="/bin/sleep 0.2", SYMLINK+="ran/%k"'
mount -t cgroup2 none /sys/fs/cgroup; echo +pids >/sys/fs/cgroup/cgroup.subtree_control
mkdir /sys/fs/cgroup/few; echo 16 >/sys/fs/cgroup/few/pids.max
for limit in 'echo $$ >/sys/fs/cgroup/few/cgroup.procs' 'ulimit -n 40'; do
	start sh -c "$limit; exec udevd"
	udevadm trigger --subsystem-match=tty; udevadm settle; ls /dev/ran | wc -l
	stop; rm -r /dev/ran /run/udev
done
#> 30
#> 30

begin a-program-on-a-stalled-file-system
dm create slow --table '0 32768 linear /dev/vda 0'; mke2fs /dev/dm-0 >/dev/null
mount -t ext4 /dev/dm-0 /mnt; cp /bin/busybox /mnt/true
rule 'KERNEL=="zero", ACTION=="change", RUN+="/mnt/true"'
rule 'KERNEL=="full", ACTION=="change", RUN+="/bin/touch /tmp/ran"'
start udevd --event-timeout=3
sync; echo 3 >/proc/sys/vm/drop_caches; ls /mnt/true >/dev/null; dm suspend slow
poke zero; poke full; await test -e /tmp/ran
udevadm settle && echo settled
grep -o 'waiting for [^ ]*; its time is up' /tmp/log
dm resume slow; stop; umount /mnt
#> settled
#> waiting for /mnt/true; its time is up

begin a-partition-table-on-a-stalled-disk
losetup -P /dev/loop0 /dev/dm-0
start udevd --event-timeout=2
echo add >/sys/block/loop0/uevent; udevadm settle; echo 3 >/proc/sys/vm/drop_caches; dm suspend slow
: >>/dev/loop0 &
await grep 'given up' /tmp/log; udevadm settle && echo settled
grep -o 'loop0: reading.*given up' /tmp/log | plain
dm resume slow; stop; wait; losetup -d /dev/loop0; await dm remove slow
#> settled
#> loopN: reading the partition table after a write has run for N s; its time is up, so it is given up

begin a-dead-disk-does-not-keep-a-coldplug-from-returning
dm create dead --table '0 2048 error'; losetup /dev/loop0 /dev/dm-0; dm suspend --noflush --nolockfs dead
echo "found $(udevd --once --until=/dev/vdd --until=/dev/tty63 2>/dev/null | xargs)"
udevd --once --event-timeout=1 2>/dev/null && echo returned
dm resume dead; await sh -c '! pidof udevd'; losetup -d /dev/loop0; await dm remove dead
#> found /dev/vdd /dev/tty63
#> returned

begin what-storage-depends-on-is-not-killed
export MDADM_NO_UDEV=1
mdadm -q -C /dev/md/set -e ddf -n2 /dev/vdb /dev/vdc --run; mdadm -q -C /dev/md/mirror -l1 -n2 /dev/md/set --assume-clean --run
await sh -c 'mdadm -q -Ss; ! grep ^md /proc/mdstat && ! pidof mdmon'
rule 'KERNEL=="vd[bc]", ACTION=="add", RUN+="/sbin/mdadm --incremental $devnode"'
rule 'KERNEL=="vdd", ACTION=="add", RUN+="/sbin/fuse2fs $devnode /mnt"'
rule 'KERNEL=="vdd", ACTION=="add", RUN+="/bin/setsid -f /bin/sleep 600"'
start udevd --children-max=1
for disk in vdb vdc vdd; do echo add >/sys/block/$disk/uevent; udevadm settle; done
pidof mdmon | wc -w; pidof sleep | wc -w; ls /mnt
dd if=/dev/zero of=/dev/$(awk '/^md.*raid1/ { print $1 }' /proc/mdstat) bs=4k count=1 conv=fsync 2>/dev/null && echo written
stop; umount /mnt; mdadm -q -Ss
#> 1
#> 0
#> lost+found
#> written

begin a-rule-answers-for-firmware-first
tester=/sys/devices/virtual/misc/test_firmware
ask() { printf %s "$1" >$tester/trigger_request 2>/dev/null && cat /dev/test_firmware || echo "no $1"; udevadm settle; }
printf '#!/bin/sh\ncd /sys$DEVPATH; echo 1 >loading; echo from the rule >data; echo 0 >loading\n' >/tmp/serve; chmod +x /tmp/serve
rule 'SUBSYSTEM=="firmware", ACTION=="add", ENV{FIRMWARE}=="mine", RUN+="/tmp/serve"'
echo 1 >/proc/sys/kernel/firmware_config/force_sysfs_fallback
# The kernel asks only for a file that it cannot see itself.
start unshare -m sh -c 'mount -t tmpfs none /lib/firmware; cd /lib/firmware; echo from the file | tee mine >stock; exec udevd'
ask mine; ask stock; ask absent
ln -s /dev/null /etc/udev/rules.d/99-zz-firmware.rules; udevadm control --reload
echo 1 >/sys/class/firmware/timeout; ask stock
stop; echo 0 >/proc/sys/kernel/firmware_config/force_sysfs_fallback
#> from the rule
#> from the file
#> no absent
#> no stock

begin an-upload-device-is-no-request
printf board >$tester/upload_register; printf board >$tester/config_upload_name; echo image >/lib/firmware/board
start udevd
echo 1 >/sys/class/firmware/board/loading; udevadm trigger --action=add --subsystem-match=firmware --settle
cat /sys/class/firmware/board/loading; echo -1 >/sys/class/firmware/board/loading
udevadm trigger --action=add --subsystem-match=firmware --settle
cat /sys/class/firmware/board/status; cat $tester/upload_read 2>/dev/null | wc -c
stop; printf board >$tester/upload_unregister
#> 1
#> idle
#> 0

begin run-is-mounted-late
rule 'KERNEL=="null", ACTION=="add", PROGRAM="/bin/sleep 1", SYMLINK+="late"'
unshare -m sh -c 'mount -t tmpfs -o ro none /run; udevd --daemon; mount -t tmpfs none /run
	udevadm trigger --action=add /dev/null; udevadm settle; readlink /dev/late
	ls /run/udev/data; udevd --daemon 2>/dev/null || echo "no second daemon"; udevadm control --exit'
rm -r /dev/.udevdb /dev/late
#> null
#> c1:3
#> no second daemon

begin a-devtmpfs-is-known-without-proc
rule 'KERNEL=="vdd", NAME="other"'
unshare -m sh -c 'umount -l /proc; udevd --once 2>/dev/null'
ls /dev/vdd /dev/other 2>/dev/null
#> /dev/vdd

begin a-daemon-that-switch-root-left-behind
rule 'KERNEL=="null", ACTION=="add", SYMLINK+="switched"'
unshare -m sh -c 'mount -t tmpfs none /mnt; mkdir /mnt/dev /mnt/proc /mnt/sys /mnt/run; cp -a /bin /sbin /usr /etc /mnt
	udevd --daemon; for dir in dev proc sys run; do mount --move /$dir /mnt/$dir; done
	SYSTEMD_IGNORE_CHROOT=1 chroot /mnt sh -c "udevd --daemon && udevadm trigger --action=add --settle /dev/null; readlink /dev/switched; udevadm control --exit"'
await sh -c '! pidof udevd'
#> null

begin reloads-do-not-grow-an-idle-daemon
for id in $(seq 1000); do rule "SUBSYSTEM==\"usb\", ATTR{idVendor}==\"$id\", MODE=\"0660\""; done
start udevd
reloaded() { for round in $(seq $1); do udevadm control --reload; done; awk '/^RssAnon/ { print $2 }' /proc/$daemon/status; }
before=$(reloaded 8) after=$(reloaded 40)
[ $((after - before)) -lt 5000 ] && echo bounded || echo "from $before to $after KiB"
stop
#> bounded

begin exit-names-what-it-waits-for
rule 'KERNEL=="null", ACTION=="change", RUN+="/bin/touch /tmp/busy", RUN+="/bin/sleep 600"'
start udevd; poke null; await test -e /tmp/busy
udevadm control --exit --timeout=1 2>&1 | grep -o 'waiting for process.*' | plain
killall sleep; wait $daemon
#> waiting for process N (sleep)
