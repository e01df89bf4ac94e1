package snapshot

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func TestWhatUmockdevRecordsLoads(t *testing.T) {
	record := lab.PackagedTool(t, "umockdev-record", "umockdev")
	udevadm := lab.PackagedTool(t, "udevadm", "udev") // It asks udevadm for the properties.
	lab.Isolate(t, func() {
		t.Setenv("PATH", filepath.Dir(udevadm)+":"+os.Getenv("PATH"))
		real, err := device.Open(roots.Host())
		must(t, err)
		tree, err := load(t, lab.Run(t, record, "/sys/class/net/lo", "/sys/class/mem/null"))
		must(t, err)
		for _, id := range []string{"n1", "c1:3"} {
			want, err := real.FromID(id)
			must(t, err)
			got, err := tree.FromID(id)
			must(t, err)
			for _, p := range want.Kernel().Pairs() {
				if got.Kernel().Get(p.Key) != p.Value {
					t.Errorf("%s: %s is %q, want %q", id, p.Key, got.Kernel().Get(p.Key), p.Value)
				}
			}
			if got.Attr("mtu") != want.Attr("mtu") || got.Attr("dev") != want.Attr("dev") {
				t.Errorf("%s: the attributes differ", id)
			}
		}
	})
}

func TestUmockdevRunsOurSnapshots(t *testing.T) {
	run, m := lab.PackagedTool(t, "umockdev-run", "umockdev"), board(t)
	m.Write("/board", save(t, m.Tree, m.Tree.Scan(nil)...))
	got := lab.Run(t, run, "--device="+m.Roots.Top+"/board", "--", "sh", "-c",
		`cd "$UMOCKDEV_DIR" && cat sys/class/block/sda/device/model sys/bus/pci/slots/7/address && grep ID_ sys/dev/block/8:0/uevent`)
	if want := "a \"b\"\t\\c  \n0000:01:00\nID_BUS=ata\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
