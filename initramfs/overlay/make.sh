#!/bin/sh
# Usage: make.sh BINARY ARCHIVE.tar.gz
# Packs udevbox, its links and an init script, to be unpacked over a firmware's root file system.
set -eu

[ $# -eq 2 ] || { echo "Usage: $0 BINARY ARCHIVE.tar.gz" >&2 && exit 1; }
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
install -D -m 755 "$(dirname "$0")/S10mdev" "$stage/root/etc/init.d/S10mdev"
install -D -m 755 "$1" "$stage/root/sbin/udevbox"
for applet in mdev udev udevadm udevd; do
	ln -s udevbox "$stage/root/sbin/$applet"
done
# The archive lists no directory: tar would put one in the place of a link such as /sbin -> usr/sbin.
(cd "$stage/root" && find etc sbin ! -type d) | LC_ALL=C sort |
	tar -C "$stage/root" -cf "$stage/tar" --format=ustar --owner=0 --group=0 --numeric-owner --mtime="@${SOURCE_DATE_EPOCH:-0}" -T -
gzip -9n <"$stage/tar" >"$2"
