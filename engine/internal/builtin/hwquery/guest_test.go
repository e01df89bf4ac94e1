package hwquery

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs/lab"
)

const comparison = `
load $MODULES
await test -e /sys/bus/usb/devices/1-1:1.0
event() { basename "$(dirname "$(grep -l "$1" /sys/class/input/event*/device/name)" | sed 's,/device$,,')"; }
has() { grep -q "$1" /sys/class/input/event*/device/name; }
record() { id=c$(cat "$1/dev"); shift; printf 'E:%s\n' "$@" >/run/udev/data/$id; }
debian() { name=$1 device=$2; shift 2; /ref/udevadm test-builtin "$name $*" "$device" 2>/dev/null; }
port=/sys/bus/serio/devices/serio0
mkdir -p /run/udev/data /run/systemd/seats

for tool in debian probe; do
	section $tool-hwdb
	for device in /sys/bus/pci/devices/* /sys/bus/usb/devices/* /sys/bus/acpi/devices/PNP0A08*; do
		echo "$device"; $tool hwdb "$device"
	done
	$tool hwdb /sys/bus/usb/devices/1-1:1.0 --subsystem=pci '--filter=ID_PCI_*'
	$tool hwdb /sys/class/mem/null --device=+usb:usb1
	$tool hwdb /sys/class/mem/null --lookup-prefix=OUI: 00000C123456

	section $tool-keyboard
	echo -n serio0 >/sys/bus/serio/drivers/atkbd/unbind; echo -n serio0 >/sys/bus/serio/drivers/atkbd/bind
	rmmod virtio_input; modprobe virtio_input
	await has 'AT Trans'; await has 'Virtio Tablet'
	keys=$(event 'AT Trans') tablet=$(event 'Virtio Tablet')
	record /sys/class/input/$keys KEYBOARD_KEY_3a=leftctrl 'KEYBOARD_KEY_a0=!mute' KEYBOARD_KEY_10=1 KEYBOARD_KEY_11=0x70 \
		KEYBOARD_KEY_12=btn_left KEYBOARD_KEY_13=key_f13 KEYBOARD_KEY_15=nonsense KEYBOARD_KEY_16= \
		'KEYBOARD_KEY_b0=!' EVDEV_ABS_00=1:2
	record /sys/class/input/$tablet EVDEV_ABS_00=-5:4000:31:8:2 EVDEV_ABS_01=::0x10
	$tool keyboard /sys/class/input/$keys 2>/dev/null; $tool keyboard /sys/class/input/$tablet
	probe keys /dev/input/$keys; probe axes /dev/input/$tablet; cat $port/force_release

	section $tool-uaccess
	rm /dev/full; mknod -m 640 /dev/full c 1 7
	for state in ACTIVE_UID=0 ACTIVE_UID=1000 ACTIVE_UID=1001 IS_SEAT0=1; do
		printf '# comment\n%s\n' $state >/run/systemd/seats/seat0
		$tool uaccess /sys/class/mem/full; probe acl /dev/full
	done
	echo ACTIVE_UID=7 >/run/systemd/seats/seat1
	record /sys/class/mem/full ID_SEAT=seat1
	$tool uaccess /sys/class/mem/full; probe acl /dev/full
	rm /run/udev/data/c1:7
done
`

// One boot serves the three builtins that act on what hwdb and logind say.
func TestBuiltinsDoWhatDebiansDoOnARealKernel(t *testing.T) {
	output := lab.Boot(t, lab.Guest{
		Script:   comparison,
		Modules:  []string{"evdev", "virtio_pci", "virtio_input", "xhci_pci"},
		Hardware: strings.Fields("-machine q35 -device virtio-tablet-pci -device qemu-xhci -device usb-kbd"),
		Programs: map[string]string{"/bin/probe": lab.Build(t, "./engine/internal/builtin/hwquery/testdata/probe")},
		Setup:    func(root lab.Root) { root.Copy(binPath, lab.DebianHwdb(t)) },
	})
	for _, name := range []string{"hwdb", "keyboard", "uaccess"} {
		if diff := cmp.Diff(output.Lines("debian-"+name), output.Lines("probe-"+name)); diff != "" {
			t.Errorf("%s (-Debian +udevbox):\n%s", name, diff)
		}
	}
	output.Expect(t, "probe-hwdb", "ID_PCI_INTERFACE_FROM_DATABASE=XHCI", "ID_MODEL_FROM_DATABASE=2.0 root hub", "ID_OUI_FROM_DATABASE=Cisco Systems, Inc")
	output.Expect(t, "probe-keyboard", "key 3a 29 0", "key 10 2 0", "key 12 272 0", "axis 0 [-5 4000 8 2 31] 0", "axis 1 [0 32767 0 0 16] 0")
	output.Expect(t, "probe-uaccess", "640 ",
		"660 02000000"+"01000600ffffffff"+"02000600e9030000"+"04000400ffffffff"+"10000600ffffffff"+"20000000ffffffff")
}
