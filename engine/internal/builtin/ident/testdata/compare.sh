# Asks Debian's programs and ours about the same devices. Ours run as 64-bit and as 32-bit programs.
load sd_mod sr_mod sg ahci virtio_pci virtio_scsi evdev button xhci_pci usbhid hid_generic usb_storage scsi_debug
modprobe vivid n_devs=1
modprobe nandsim id_bytes=0x20,0x33,0,0
modprobe mtdram total_size=256
await sh -c '[ $(ls /dev/sd? /dev/sr? /dev/hidraw? | wc -l) = 9 ]'
printf '\001\003\331\001\377\030\002\337\001\040' | dd of=/dev/mtd0 bs=512 conv=sync 2>/dev/null
for name in /sys/class/input/event*/device/name; do
	if grep -q Tablet $name; then /identify-amd64 calibrate /dev/input/$(echo $name | cut -d/ -f5); fi
done

debian() {
	case $1 in
	path_id | usb_id | input_id) /ref/udevadm test-builtin "$@" ;;
	*) /ref/"$@" ;;
	esac
}

# The codes of a failure are those of udev 252, not of this one.
ask() { echo "> $*"; $who "$@" >/tmp/answer 2>/dev/null || echo failed; sed 's/ (removed)$/=/' /tmp/answer; }

for who in debian /identify-amd64 /identify-386; do
	section $who
	for node in /dev/sd? /dev/sr?; do
		ask ata_id --export $node
		ask scsi_id --export --whitelisted -d $node
		ask path_id /sys/class/block/${node#/dev/}
		ask usb_id /sys/class/block/${node#/dev/}
	done
	for node in /dev/bsg/* /dev/sg0; do ask scsi_id -gx $node; done
	ask scsi_id -g -s 4 /dev/sg0
	for options in "-p 0x80" "-u -p 0x83" "-p pre-spc3-83" "-s 4"; do ask scsi_id -g $options /dev/sda; done
	for node in /dev/sr? /dev/sda; do ask cdrom_id --lock-media $node; done
	for device in /sys/class/input/event* /sys/class/input/input*; do ask input_id $device; done
	for device in /sys/class/hidraw/*; do ask fido_id $device; ask usb_id $device; ask path_id $device; done
	for device in /sys/bus/usb/devices/usb*; do ask usb_id $device; done
	for node in /dev/video* /dev/radio0 /dev/vbi0; do ask v4l_id $node; done
	for node in /dev/mtd?ro; do ask mtd_probe $node; done
	ask dmi_memory_id
done

section debian-tpm; /ref/udevadm test-builtin 'tpm2_id identify' /sys/class/tpmrm/tpmrm0 2>&1 | grep '^ID_\|ailed'
section tpm; /opt/udevbox udevadm test-builtin 'tpm2_id identify' /sys/class/tpmrm/tpmrm0 2>/dev/null

section applet
ln -s udevbox /opt/scsi_id
for node in /dev/sd?; do /opt/scsi_id --whitelisted --device=$node; done

section before
for node in /dev/sr?; do /ref/cdrom_id $node; done | grep -c ID_CDROM_MEDIA=1
for node in /dev/sr?; do /identify-amd64 cdrom_id --eject-media $node; done >/dev/null
section ejected
for node in /dev/sr?; do /ref/cdrom_id $node; done | grep -c ID_CDROM_MEDIA=1
