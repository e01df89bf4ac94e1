#!/bin/bash
# A dracut module that puts udevbox in the place of systemd-udevd: dracut --add udevbox --omit systemd
# shellcheck disable=SC2154 # dracut sets the variables.

check() {
	require_binaries udevbox || return 1
	return 255 # Only on request.
}

depends() {
	echo udev-rules
}

install() {
	if dracut_module_included systemd; then
		dfatal "udevbox needs an image without systemd: add --omit systemd"
		exit 1
	fi
	inst_simple "$(find_binary udevbox)" /usr/bin/udevbox
	local name scheme
	for name in "$(find_binary udevadm)" "$systemdutildir/systemd-udevd"; do
		ln -sfr "$initdir/usr/bin/udevbox" "$initdir$name"
	done
	# These are built in.
	rm -f "$initdir$udevdir"/{ata_id,scsi_id,cdrom_id}

	# Interfaces must get the names that this system's udev gives them. Without systemd, dracut leaves the
	# link files out, and udevbox would use its own. The colon lets the kernel command line win.
	inst_multiple -o "$systemdutildir/network/*.link" "/etc/systemd/network/*.link"
	inst_rules 73-special-net-names.rules
	scheme=$(SYSTEMD_LOG_TARGET=console udevadm test-builtin net_id /sys/class/net/lo 2>&1 |
		sed -n "s/.*naming scheme '\(v[0-9]*\)'.*/\1/p" | head -n 1)
	if [[ $scheme ]]; then
		mkdir -p "$initdir/etc/conf.d"
		echo "export NET_NAMING_SCHEME=:$scheme" >"$initdir/etc/conf.d/udevbox.conf"
	else
		dwarn "udevbox: cannot tell this system's naming scheme; set net.naming-scheme= on the kernel command line"
	fi
}
