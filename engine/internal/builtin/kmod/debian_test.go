package kmod

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/index"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// TestSameAsModprobe takes every module that has a softdep, and a sample of all aliases.
func TestSameAsModprobe(t *testing.T) {
	kernel, modprobe := lab.DebianKernel(t), lab.Tool(t, "modprobe", "kmod")
	b := newBench(t, map[string]string{"/proc/sys/kernel/osrelease": kernel.Release})
	b.Symlink(kernel.Modules(), "/lib/modules/"+kernel.Release)
	for file, every := range map[string]int{"modules.softdep": 1, "modules.alias": 150} {
		content, err := os.ReadFile(kernel.Modules() + "/" + file)
		if err != nil {
			t.Fatal(err)
		}
		for i, line := range strings.Split(strings.TrimSpace(string(content)), "\n")[1:] {
			words := strings.Fields(line)
			if i%every != 0 || len(words) > 3 && every > 1 || strings.Contains(line, "[") {
				continue
			}
			alias := strings.NewReplacer("*", "00", "?", "0").Replace(words[1])
			var want []string
			listing := lab.Run(t, modprobe, "--show-depends", "-C", os.DevNull, "-d", kernel.Tree, "-S", kernel.Release, alias)
			for line := range strings.Lines(listing) {
				if words := strings.Fields(line); words[0] == "insmod" && !slices.Contains(want, index.ModuleName(words[1])) {
					want = append(want, index.ModuleName(words[1]))
				}
			}
			got := b.Resolve(alias)
			if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
				t.Errorf("%s: got %q, modprobe has %q", alias, got, want)
			}
			for at, module := range got {
				_, needs := b.catalog.files(module)
				for _, need := range needs {
					if !slices.Contains(got[:at], index.ModuleName(need)) {
						t.Errorf("%s: %s comes before %s in %q", alias, module, need, got)
					}
				}
			}
		}
	}
}

func TestOnAKernel(t *testing.T) {
	out := lab.Boot(t, lab.Guest{
		Modules:     []string{"dummy", "veth", "loop", "vfat", "nbd", "brd"},
		Programs:    map[string]string{"/bin/kload": lab.Build(t, "./engine/internal/builtin/kmod/testdata/load")},
		Files:       map[string]string{"/etc/modprobe.d/a.conf": "options dummy numdummies=2\ninstall nbd echo $MODPROBE_MODULE $CMDLINE_OPTS >/said\n"},
		Cmdline:     "loop.max_loop=3 nbd.nbds_max=1",
		NoReference: true,
		Setup: func(root lab.Root) {
			dir := root.Dir + "/usr/lib/modules/" + lab.DebianKernel(t).Release
			for file, tool := range map[string][]string{
				"drivers/net/dummy.ko": {"gzip", "gzip"}, "drivers/block/loop.ko": {"zstd", "zstd", "-q", "--rm"},
				"fs/fat/fat.ko": {"xz", "xz-utils"}, "drivers/block/brd.ko": {"xz", "xz-utils"},
			} {
				lab.Run(t, lab.Tool(t, tool[0], tool[1]), append(tool[2:], filepath.Join(dir, "kernel", file))...)
			}
			if err := os.Truncate(dir+"/kernel/drivers/block/brd.ko.xz", 2000); err != nil {
				t.Fatal(err)
			}
		},
		Script: `
cd /lib/modules/*; rm modules.dep.bin
sed -i -E 's,/dummy.ko,&.gz,g; s,/loop.ko,&.zst,g; s,/(fat|brd).ko,&.xz,g' modules.dep
section log; kload fs-vfat fs-vfat vfat rtnl-link-dummy block-major-7-0 veth nbd brd
section modules; cut -d' ' -f1 /proc/modules
section effects; ls /sys/class/net; echo /sys/block/*; cat /said
section again; rmmod veth; kload veth; cat /sys/module/veth/initstate
`,
	})
	out.Expect(t, "modules", "dummy", "loop", "veth", "fat", "vfat")
	out.Expect(t, "effects", "dummy1", "/sys/block/loop0 /sys/block/loop1 /sys/block/loop2", "nbd nbds_max=1")
	out.Expect(t, "again", "live")
	if log := out.Lines("log"); len(log) != 1 || !strings.HasSuffix(log[0], "brd.ko.xz: the compressed data is damaged or cut short") {
		t.Errorf("logged %q", log)
	}
}
