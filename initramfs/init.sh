#!/bin/busybox sh
# Brings up the devices, then mounts root= and switches to it. Without root= it opens a shell.
/bin/busybox --install -s /bin
export PATH=/sbin:/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
mount -t tmpfs -o mode=755 run /run

rescue() {
	echo "init: $1"
	exec setsid -c sh
}

root='' type=auto access=ro flags='' init=/sbin/init wait=180
set -f
for word in $(cat /proc/cmdline); do
	value=${word#*=}
	case $word in
	root=UUID=*) root=/dev/disk/by-uuid/${value#*=} ;;
	root=LABEL=*) root=/dev/disk/by-label/${value#*=} ;;
	root=PARTUUID=*) root=/dev/disk/by-partuuid/${value#*=} ;;
	root=PARTLABEL=*) root=/dev/disk/by-partlabel/${value#*=} ;;
	root=*) root=$value ;;
	rootfstype=*) type=$value ;;
	rootflags=*) flags=,$value ;;
	rootdelay=*) wait=$value ;;
	init=*) init=$value ;;
	ro | rw) access=$word ;;
	--) break ;;
	esac
done

# udevbox loads the file system's driver. What the kernel asks for itself, such as a cipher, goes to busybox.
mkdir -p /etc/udev/rules.d
echo 'ENV{ID_FS_USAGE}=="filesystem", RUN{builtin}+="kmod load fs-$env{ID_FS_TYPE}"' >/etc/udev/rules.d/90-root.rules
[ -e /sbin/modprobe ] || ln -s /bin/busybox /sbin/modprobe

udevd --daemon || rescue "udevd did not start"
udevadm trigger --type=subsystems --action=add
udevadm trigger --type=devices --action=add
udevadm settle

[ -n "$root" ] || rescue "no root= on the kernel command line"
udevadm wait --timeout="$wait" --settle "$root" || rescue "$root did not appear"
[ "$type" != auto ] || type=$(udevadm info --query=property --property=ID_FS_TYPE --value "$root")
mkdir /sysroot
mount -t "${type:-auto}" -o "$access$flags" "$root" /sysroot || rescue "cannot mount $root"
[ -x "/sysroot/$init" ] || [ -L "/sysroot/$init" ] || rescue "$root has no $init"

udevadm control --exit
udevadm info --cleanup-db
for dir in /dev /proc /sys /run; do
	mount --move $dir /sysroot$dir
done
exec switch_root /sysroot "$init" "$@"
