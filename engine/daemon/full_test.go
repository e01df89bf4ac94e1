package daemon

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/initramfs/lab"
)

func TestAnyEventMendsWhatAFileSystemRefused(t *testing.T) {
	lab.Isolate(t, func() {
		for _, c := range []struct {
			dir, cause string
			flags      uintptr
		}{
			{"/run", "no space left on device", 0}, {"/run", "read-only file system", unix.MS_RDONLY},
			{"/dev", "no space left on device", 0}, {"/dev", "read-only file system", unix.MS_RDONLY},
		} {
			r := newRig(t, `SYMLINK+="by-label/$attr{label}", TAG+="seen"`)
			dir := r.Roots.Top + c.dir
			must(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "nr_inodes=100"))
			changing, leaving := r.plug("changing", 1, "label=old"), r.plug("leaving", 2, "label=leaving")
			other := r.plug("other", 3, "label=other")
			r.start().coldplug()

			must(t, unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_BIND|c.flags, ""))
			for i := 0; os.WriteFile(fmt.Sprint(dir, "/filler", i), nil, 0o600) == nil; i++ {
			}
			r.Write("/sys"+changing+"/label", "new")
			passing := r.plug("passing", 4, "label=passing")
			r.send("add", passing)
			r.send("add", r.plug("coming", 5, "label=coming"))
			r.send("change", changing)
			r.daemon.Settle()
			r.daemon.Submit(r.unplug(leaving))
			r.daemon.Submit(r.unplug(passing))
			r.daemon.Settle()
			r.expectLog(c.cause)

			must(t, unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_BIND, ""))
			for i := 0; os.Remove(fmt.Sprint(dir, "/filler", i)) == nil; i++ {
			}
			r.send("change", other)
			r.daemon.Settle()
			got := r.state()
			r.stop()
			must(t, unix.Unmount(dir, unix.MNT_DETACH))
			if lines := difference(r.freshState(), got); lines != "" {
				t.Errorf("after %s on %s:%s\n%s", c.cause, c.dir, lines, r.log.String())
			}
		}
	})
}
