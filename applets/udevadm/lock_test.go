package udevadm

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/initramfs/lab"
)

func TestLockTakesWholeDisksInOrder(t *testing.T) {
	d := newDesk(t)
	d.Add("/devices/virtual/block/loop9 block MAJOR=7 MINOR=9 DEVNAME=loop9 DEVTYPE=disk")
	d.expect("lock -p -d b8:1 -d b7:9 -b b8:0", 0, "/dev/loop9\n/dev/sda\n")
}

func TestLockIsHeldWhileTheCommandRuns(t *testing.T) {
	d := newDesk(t)
	node := d.Roots.Dev + "/sda"
	d.Write("/dev/sda", "")
	d.expect("lock -d b8:1 "+lab.Tool(t, "flock", "util-linux")+" --nonblock --shared -E 42 "+node+" true", 42, "")
	d.expect("lock -d b8:1 true", 0, "")
	d.expect("lock -d b8:1 no-such-program", 1, "udevadm lock: run no-such-program: no such file or directory\n")
	other, err := os.Open(node)
	if err != nil || unix.Flock(int(other.Fd()), unix.LOCK_SH) != nil {
		t.Fatal("cannot take the lock", err)
	}
	t.Cleanup(func() { _ = other.Close() })
	d.expect("lock -t 0.02 -d b8:1 true", 1, "udevadm lock: lock /dev/sda: another program holds the lock\n")
}

func TestMountSourceTakesTheInnermostMount(t *testing.T) {
	d := newDesk(t)
	d.Write("/my home/file", "")
	d.Write("/proc/self/mounts", "/dev/a / ext4 rw\n/dev/b "+d.Roots.Top+`/my\040home btrfs rw`+"\n/dev/c "+d.Roots.Top+"/my ext4 rw\n")
	if got := mountSource(d.Roots.Proc, d.Roots.Top+"/my home/file"); got != "/dev/b" {
		t.Errorf("got %q", got)
	}
}
