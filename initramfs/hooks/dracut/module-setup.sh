#!/bin/bash
# A dracut module that puts udevbox in the place of systemd-udevd: dracut --add udevbox
# shellcheck disable=SC2154 # dracut sets the variables.

check() {
	require_binaries udevbox || return 1
	return 255 # Only on request.
}

depends() {
	echo udev-rules
}

install() {
	inst_simple "$(find_binary udevbox)" /usr/bin/udevbox
	local name scheme
	for name in "$(find_binary udevadm)" "$systemdutildir/systemd-udevd"; do
		ln -sfr "$initdir/usr/bin/udevbox" "$initdir$name"
	done
	# These are built in.
	rm -f "$initdir$udevdir"/{ata_id,scsi_id,cdrom_id}

	# Programs that rules start, such as mdmon, may have to outlive their event and the initramfs.
	mkdir -p "$initdir/usr/lib/udev/udev.conf.d"
	echo keep_processes=yes >"$initdir/usr/lib/udev/udev.conf.d/50-udevbox.conf"

	# Interfaces must get the names that this system's udev gives them. Dracut may leave the
	# link files out, and udevbox would use its own. The colon lets the kernel command line win.
	inst_multiple -o {"$systemdutildir",/etc/systemd}/network/{"*.link","*.link.d/*.conf"}
	inst_rules 73-special-net-names.rules
	scheme=$(SYSTEMD_LOG_TARGET=console udevadm test-builtin net_id /sys/class/net/lo 2>&1 |
		sed -n "s/.*naming scheme '\(v[0-9]*\)'.*/\1/p" | head -n 1)
	if [[ ! $scheme ]]; then
		dwarn "udevbox: cannot tell this system's naming scheme; set net.naming-scheme= on the kernel command line"
	elif dracut_module_included systemd; then
		local dropins=$initdir$systemdsystemunitdir/systemd-udevd.service.d
		mkdir -p "$dropins"
		printf '[Service]\nEnvironment=NET_NAMING_SCHEME=:%s\n' "$scheme" >"$dropins/50-udevbox.conf"
	else
		mkdir -p "$initdir/etc/conf.d"
		echo "export NET_NAMING_SCHEME=:$scheme" >"$initdir/etc/conf.d/udevbox.conf"
	fi
}
