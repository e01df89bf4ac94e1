package udevd

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// One guest runs every case of testdata/faults.sh. Its kernel is Debian 13's, which has the firmware tester.
func TestFaultsOnARealKernel(t *testing.T) {
	if testing.Short() {
		t.Skip("boots a guest")
	}
	script, err := os.ReadFile("testdata/faults.sh")
	if err != nil {
		t.Fatal(err)
	}
	formatted := lab.Image(t, 16, "")
	lab.Run(t, lab.Tool(t, "mkfs.ext2", "e2fsprogs"), "-q", formatted)
	var disks []string
	for i, image := range []string{lab.Image(t, 16, ""), lab.Image(t, 96, ""), lab.Image(t, 96, ""), formatted} {
		disks = append(disks, lab.Disk(fmt.Sprint("disk", i), image, fmt.Sprint("virtio-blk-pci,addr=", 5+i))...)
	}
	out := lab.Boot(t, lab.Guest{
		Script: string(script), Cmdline: "udevbox.faults", Manager: lab.Bare, Linux: lab.Debian13, NoReference: true, Hardware: disks,
		Modules: strings.Fields("virtio_pci virtio_blk dm_mod crc32c_generic ext4 raid1 loop fuse test_firmware"),
		Programs: map[string]string{
			"/sbin/dmsetup": lab.PackagedTool(t, "dmsetup", "dmsetup"), "/sbin/fuse2fs": lab.PackagedTool(t, "fuse2fs", "fuse2fs"),
			"/sbin/mdadm": lab.PackagedTool(t, "mdadm", "mdadm"), "/sbin/mdmon": lab.PackagedTool(t, "mdmon", "mdadm"),
		},
	})
	for _, scenario := range strings.Split(string(script), "\nbegin ")[1:] {
		name, body, _ := strings.Cut(scenario, "\n")
		var want []string
		for line := range strings.SplitSeq(body, "\n") {
			if expected, ok := strings.CutPrefix(line, "#> "); ok {
				want = append(want, expected)
			}
		}
		t.Run(name, func(t *testing.T) {
			if len(want) == 0 || !slices.Equal(out.Lines(name), want) {
				t.Errorf("got:\n%s\nwant:\n%s", out[name], strings.Join(want, "\n"))
			}
		})
	}
	if t.Failed() {
		t.Log(out[""], out["console"])
	}
}
