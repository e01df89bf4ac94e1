package initramfs_test

import (
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// The example is process 1 of namespaces in which it mounts everything itself. It runs first, with no driver loaded.
func TestGoLibrary(t *testing.T) {
	guest := oneDisk(t)
	guest.Manager, guest.NoReference = lab.Bare, true
	guest.Programs = map[string]string{
		"/goinit": lab.Build(t, "./initramfs/cmd/goinit"), "/library": lab.Build(t, "./initramfs/testdata/library"),
		"/sbin/tune2fs": lab.Tool(t, "tune2fs", "e2fsprogs"),
	}
	guest.Script = observe + `
		unshare -m -p -f sh -c 'umount -l /sys /dev /proc; exec /goinit' >/tmp/said 2>&1 &
		await grep 'every device' /tmp/said
		tune2fs -L data /dev/vda
		await grep data /tmp/said
		tune2fs -L root /dev/vda
		killall -9 goinit; wait
		section example; cat /tmp/said

		forget() { rmmod e1000 virtio_blk; rm -r /run/udev /dev/disk; }
		section calls; forget
		/library Start 'udevadm control --ping && readlink /dev/disk/by-label/root' stop 'ls /run/udev/control' \
			Start 'udevadm control --exit' stop
		forget; /library Coldplug
		` + reportOneDisk
	out := lab.Boot(t, guest)
	expectOneDisk(t, out)
	out.Expect(t, "example", "the root is on /dev/vda", "add /dev/vda root", "change /dev/vda data")
	if want := "../../vda\nls: /run/udev/control: No such file or directory\nls /run/udev/control: exit status 1\n"; out["calls"] != want {
		t.Errorf("the calls printed:\n%s\nwant:\n%s", out["calls"], want)
	}
}
