#!/bin/busybox sh
# Finds root=, mounts it and switches to it. Without root=, or after a failure, it opens a shell.
/bin/busybox --install -s /bin
export PATH=/sbin:/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
mount -t tmpfs -o mode=755 run /run

root='' type=auto access=ro flags='' init=/sbin/init wait=180 coldplug=auto needs_all=no
set -f
IFS='
'
# As for the kernel, double quotes keep spaces in a word.
for word in $(grep -oE '([^ "]|"[^"]*")+' /proc/cmdline | tr -d '"'); do
	value=${word#*=}
	case $word in
	root=*) root=$value ;;
	rootfstype=*) type=$value ;;
	rootflags=*) flags=,$value ;;
	rootdelay=*) wait=$value ;;
	udevbox.coldplug=*) coldplug=$value ;;
	ro | rw) access=$word ;;
	# These may lead to a shell before the root's device manager has loaded a keyboard's driver.
	init=*) init=$value needs_all=yes ;;
	emergency | -b | systemd.unit=*) needs_all=yes ;;
	--) break ;;
	esac
done
unset IFS
# The image's own rules and link files are meant for every device.
[ ! -d /etc/udev/rules.d ] && [ ! -d /etc/systemd/network ] || needs_all=yes

# udevbox loads the file system's driver. What the kernel asks for itself, such as a cipher, goes to modprobe.
mkdir -p /etc/udev/rules.d /sysroot
echo 'ENV{ID_FS_USAGE}=="filesystem", RUN{builtin}+="kmod load fs-$env{ID_FS_TYPE}"' >/etc/udev/rules.d/90-root.rules
if [ ! -e /sbin/modprobe ]; then
	ln -s udevbox /sbin/modprobe
	modprobe --version >/dev/null 2>&1 || ln -sf /bin/busybox /sbin/modprobe # The small build has none.
fi

# Handles every device, and those that are plugged in later. A shell needs that for its keyboard.
start_daemon() {
	udevd --daemon || return
	udevadm trigger --type=subsystems --action=add
	udevadm trigger --type=devices --action=add
	udevadm settle
}

announce_shell() {
	udevadm list disks
	echo "init: $1"
}

# Loads only the drivers that it takes to find the root, and sets node.
await_root() {
	{
		trap 'kill $!; exit' TERM
		sleep 3 &
		wait
		echo "init: waiting for the root, $root, for up to $wait seconds"
	} &
	node=$(udevd --once --until="$root" --timeout="$wait")
	status=$?
	kill $! 2>/dev/null
	return $status
}

on_root() {
	for path; do
		[ ! -e "/sysroot/$path" ] && [ ! -L "/sysroot/$path" ] || return 0
	done
	return 1
}

# Mounts node on /sysroot, or sets problem.
mount_root() {
	node=${node:-$root} probed=$type
	[ "$type" != auto ] || probed=$(udevadm info --query=property --property=ID_FS_TYPE --value "$node")
	problem="cannot mount $node"
	mount -t "${probed:-auto}" -o "$access$flags" "$node" /sysroot || return
	problem="$node has no $init"
	[ -x "/sysroot/$init" ] || [ -L "/sysroot/$init" ] || { umount /sysroot; return 1; }
}

# Whether the other devices can be left to the root, which then needs a device manager and this kernel's modules.
root_finishes_coldplug() {
	case $coldplug,$needs_all in
	root,*) return 0 ;;
	all,* | *,yes) return 1 ;;
	esac
	release=$(uname -r)
	on_root usr/lib/systemd/systemd-udevd lib/systemd/systemd-udevd usr/sbin/udevd sbin/udevd usr/bin/udevd &&
		on_root "usr/lib/modules/$release" "lib/modules/$release"
}

if [ -z "$root" ]; then
	start_daemon
	announce_shell "no root= on the kernel command line"
	exec setsid -c sh
elif await_root && mount_root 2>/dev/null; then
	root_finishes_coldplug || udevd --once
else
	# The first try may have come too early, as for a btrfs whose other disk is on a slower controller.
	start_daemon
	until
		problem="$root did not appear"
		grep -q " /sysroot " /proc/mounts || { node=$(udevadm wait --timeout=0 "$root" 2>/dev/null) && mount_root; }
	do
		announce_shell "$problem. Put that right, or mount a root on /sysroot. Then type exit to go on."
		setsid -c sh
		udevadm settle
	done
	udevadm control --exit
fi

udevadm info --cleanup-db
for dir in /dev /proc /sys /run; do
	mount --move $dir /sysroot$dir
done
exec switch_root /sysroot "$init" "$@"
