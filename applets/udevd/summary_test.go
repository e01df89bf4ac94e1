package udevd

import (
	"fmt"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
)

func TestSummaryLeadsWithWhatMatters(t *testing.T) {
	description := `
		/devices/virtual/net/eth0 net IFINDEX=2 INTERFACE=eth0
		/devices/virtual/block/sda block MAJOR=4001 MINOR=0 DEVNAME=sda DEVTYPE=disk size=100
		/devices/virtual/block/sdb block MAJOR=4001 MINOR=16 DEVNAME=sdb DEVTYPE=disk size=100
		/devices/virtual/tty/ttyS0 tty MAJOR=4003 MINOR=64 DEVNAME=ttyS0`
	for i := range 64 {
		description += fmt.Sprintf("\n/devices/virtual/tty/tty%d tty MAJOR=4003 MINOR=%[1]d DEVNAME=tty%[1]d", i)
	}
	for i := range 3 {
		description += fmt.Sprintf("\n/devices/virtual/block/loop%d block MAJOR=4002 MINOR=%[1]d DEVNAME=loop%[1]d DEVTYPE=disk size=0", i)
	}
	m := devicetest.New(t, description)
	m.Write("/etc/udev/udev.conf", "udev_defaults=no\n")
	m.Write("/usr/lib/udev/rules.d/1.rules", `KERNEL=="tty*", MODE="0620", RUN+="/bin/greet %k"`)
	m.Write("/etc/udev/rules.d/2.rules", `KERNEL=="eth0", NAME="lan"
KERNEL=="sda", ENV{ID_FS_TYPE}="ext4", ENV{ID_FS_LABEL}="root", SYMLINK+="b a"
KERNEL=="ttyS0", SYMLINK+="modem"`)
	const want = `INTERFACE NAME LINK FILE
eth0 lan

DISK CONTENT LINKS
/dev/sda ext4 "root" /dev/a
 /dev/b
/dev/sdb (not read)
/dev/loop0 to loop2 (empty)

Could not read /dev/sdb: no such file or directory.
Their links by label, UUID and partition are missing above. Reading a disk takes root, and the disk's node.

No module would be loaded: the devices have no driver among this kernel's modules, or those are not installed.

OTHER NODES OWNER GROUP MODE LINKS
/dev/ttyS0 - - 0620 /dev/modem
/dev/tty0 to tty63 - - 0620

WOULD RUN FOR
/bin/greet tty0 to tty63, ttyS0

Rules: 1 file in /usr/lib/udev/rules.d, 1 file in /etc/udev/rules.d.
71 devices, 4 rules. This was a dry run: nothing was changed.
`
	if out, exit := runOn(m, "--once --dry-run --summary"); exit != 0 || squeezed(out) != want {
		t.Errorf("exit %d:\n%s\nwant:\n%s", exit, squeezed(out), want)
	}
}

func TestFoldLeavesGapsInSight(t *testing.T) {
	got := strings.Join(fold(strings.Fields("tty10 tty9 tty8 tty tty12 tty13 vcs1 tty9")), ", ")
	if want := "tty, tty8 to tty10, tty12, tty13, vcs1"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
