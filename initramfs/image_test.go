package initramfs_test

import (
	"bytes"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t testing.TB, name string) []byte {
	t.Helper()
	content, err := os.ReadFile(name)
	must(t, err)
	return content
}

func write(t testing.TB, image initramfs.Image) string {
	t.Helper()
	name := filepath.Join(t.TempDir(), "image")
	must(t, image.WriteFile(name))
	return name
}

// listing returns an image's names as GNU cpio reads them.
func listing(t *testing.T, image string) []string {
	return strings.Fields(lab.Run(t, lab.Tool(t, "cpio", "cpio"), "--quiet", "--list", "--file", image))
}

// Any static program can stand in for udevbox where nothing boots.
func standIn(t *testing.T) initramfs.Image {
	return initramfs.Image{Binary: lab.Busybox(t), Busybox: lab.Busybox(t), ModuleDir: lab.DebianKernel(t).Modules()}
}

func TestModulesAreThoseThatModprobeLoads(t *testing.T) {
	kernel := lab.DebianKernel(t)
	for _, name := range []string{"ext4", "usb-storage", "fs-xfs", "nvme", "snd_hda_intel", "unix", "pci:v00008086d0000100Esv0sd0bc02sc00i00"} {
		image := standIn(t)
		image.Modules = []string{name}
		plan := lab.Run(t, lab.Tool(t, "modprobe", "kmod"), "-d", kernel.Tree, "-S", kernel.Release, "-C", os.DevNull, "--show-depends", name)
		var want, got []string
		for _, match := range regexp.MustCompile(`(?m)^insmod (\S+)`).FindAllStringSubmatch(plan, -1) {
			want = append(want, strings.TrimPrefix(match[1], kernel.Tree+"/"))
		}
		for _, file := range listing(t, write(t, image)) {
			if strings.Contains(file, ".ko") {
				got = append(got, file)
			}
		}
		slices.Sort(want)
		if diff := cmp.Diff(slices.Compact(want), got); diff != "" {
			t.Errorf("%s (-modprobe +image):\n%s", name, diff)
		}
	}
}

func TestContent(t *testing.T) {
	files := lab.NewRoot(t)
	files.Write("rules/10-a.rules", "")
	files.Write("rules/10-a.link", "")
	files.Write("rules/README", "")
	files.Link(os.DevNull, "rules/20-masked.rules")
	image := standIn(t)
	image.Modules = []string{"kernel/drivers/net/ethernet/intel/e1000*"}
	image.Rules, image.Hwdb = []string{files.Dir + "/rules"}, lab.DebianHwdb(t)
	var got []string
	for _, name := range listing(t, write(t, image)) {
		if strings.Contains(name, ".ko") {
			got = append(got, path.Base(name))
		} else if !strings.HasSuffix(name, "/") && !strings.HasPrefix(name, "lib/modules/") {
			got = append(got, name)
		}
	}
	want := strings.Fields(`bin/busybox bin/sh bin/udevadm dev/console etc/systemd/network/10-a.link etc/udev/hwdb.bin
		etc/udev/rules.d/10-a.rules etc/udev/rules.d/20-masked.rules init e1000.ko e1000e.ko lib/systemd/systemd-udevd
		sbin/hwdb sbin/netid sbin/udev sbin/udevadm sbin/udevbox sbin/udevd`)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestEqualInputGivesEqualBytes(t *testing.T) {
	build := func(when time.Time, mode os.FileMode, modules ...string) []byte {
		files := lab.NewRoot(t)
		files.Write("a.rules", "# a\n")
		rules := files.Dir + "/a.rules"
		must(t, os.Chtimes(rules, when, when))
		must(t, os.Chmod(rules, mode))
		image := standIn(t)
		image.Modules, image.Rules, image.Gzip = modules, []string{rules}, true
		image.Files = map[string]string{"/a": rules, "/b/c": rules}
		return read(t, write(t, image))
	}
	first := build(time.Unix(1e9, 0), 0o644, "vfat", "loop")
	if !bytes.Equal(first, build(time.Now(), 0o664, "loop", "vfat", "fat")) {
		t.Error("the images differ")
	}
	if bytes.Equal(first, build(time.Now(), 0o644, "loop")) {
		t.Error("other modules gave the same image")
	}
}

func TestBadInputLeavesTheOutputAlone(t *testing.T) {
	files := lab.NewRoot(t)
	busybox := string(read(t, lab.Busybox(t)))
	files.Write("arm64", busybox[:18]+"\xb7\x00"+busybox[20:])
	files.Write("short", busybox[:len(busybox)/2])
	files.Write("text", "text")
	files.Write("one/a.rules", "")
	files.Write("two/a.rules", "")
	files.Write("lost/modules.dep", "kernel/gone.ko:\nkernel/a.ko: kernel/b.ko\nkernel/other.ko:\n")
	files.Write("lost/kernel/other.ko", busybox[:18]+"\xb7\x00"+busybox[20:])
	files.Write("outside/modules.dep", "../../a.ko:\n")
	t.Chdir(files.Dir)
	type image = initramfs.Image
	for want, spoil := range map[string]func(*image){
		`no module "ahcii"`:                         func(im *image) { im.Modules = []string{"ahcii"} },
		`did you mean "e1000e"?`:                    func(im *image) { im.Modules = []string{"e1000ee"} },
		"use --kinds=storage":                       func(im *image) { im.Modules = []string{"storage"} },
		`did you mean "storage"?`:                   func(im *image) { im.Kinds = []string{"storge"} },
		`no module "amdgpuu"`:                       func(im *image) { im.Omit = []string{"amdgpuu"} },
		"text:1":                                    func(im *image) { im.Snapshots = []string{"text"} },
		"the firmware directory":                    func(im *image) { im.FirmwareDir = "none" },
		`no applet "udevadmn"`:                      func(im *image) { im.Applets = []string{"udevadmn"} },
		"need the udevbox binary":                   func(im *image) { im.NoBinary = true },
		"module gone: open":                         func(im *image) { im.ModuleDir, im.Modules = "lost", []string{"gone"} },
		"module b is needed":                        func(im *image) { im.ModuleDir, im.Modules = "lost", []string{"a"} },
		"other.ko is for arm64":                     func(im *image) { im.ModuleDir, im.Modules = "lost", []string{"other"} },
		"is outside that directory":                 func(im *image) { im.ModuleDir = "outside" },
		"has depmod run?":                           func(im *image) { im.ModuleDir = "etc" },
		"not the directory that holds them":         func(im *image) { im.ModuleDir, im.Modules = "", []string{"loop"} },
		"arm64 is for arm64, but the image is for":  func(im *image) { im.Binary = "arm64" },
		"is for amd64, but the image is for mipsle": func(im *image) { im.Arch = "mipsle" },
		"short is damaged or cut short":             func(im *image) { im.Binary = "short" },
		"text is not a Linux program":               func(im *image) { im.Binary = "text" },
		"needs shared libraries":                    func(im *image) { im.Busybox = "/bin/sh" },
		"needs an init":                             func(im *image) { im.Busybox = "" },
		"must end in .rules or .link":               func(im *image) { im.Rules = []string{"text"} },
		"holds no .rules":                           func(im *image) { im.Rules = []string{"etc"} },
		"would both be":                             func(im *image) { im.Rules = []string{"one", "two"} },
		"not a valid hardware database":             func(im *image) { im.Hwdb = "text" },
		"not a plain, absolute path":                func(im *image) { im.Files = map[string]string{"/../a": "text"} },
		"/init is not a directory":                  func(im *image) { im.Files = map[string]string{"/init/a": "text"} },
		"/dev/zero is not a regular file":           func(im *image) { im.Base = "/dev/zero" },
	} {
		dir := t.TempDir()
		must(t, os.WriteFile(dir+"/image", []byte("old"), 0o644))
		im := standIn(t)
		spoil(&im)
		if err := im.WriteFile(dir + "/image"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if left, _ := os.ReadDir(dir); len(left) != 1 || string(read(t, dir+"/image")) != "old" {
			t.Errorf("%s: the output changed: %v", want, left)
		}
	}
	good := standIn(t)
	for output, want := range map[string]string{"none/image": "no such file or directory", "etc": "it is not a regular file"} {
		if err := good.WriteFile(output); err == nil || err.Error() != "cannot write "+output+": "+want {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFullDiskLeavesNoPartialFile(t *testing.T) {
	image := standIn(t)
	lab.Isolate(t, func() {
		lab.Run(t, "mount", "-o", "remount,size=64k", "/run")
		if err := image.WriteFile("/run/image"); err == nil || !strings.Contains(err.Error(), "no space left") {
			t.Errorf("got %v, want no space left", err)
		}
		if left, _ := filepath.Glob("/run/*image*"); len(left) != 0 {
			t.Errorf("left behind: %v", left)
		}
	})
}

func FuzzModuleIndexes(f *testing.F) {
	f.Add("kernel/a.ko: kernel/b.ko\nkernel/b.ko: kernel/a.ko\n", "alias x* a\n", "softdep a pre: xy post: b\n", "xy")
	f.Fuzz(func(t *testing.T, dep, alias, softdep, name string) {
		files := lab.NewRoot(t)
		for file, content := range map[string]string{"modules.dep": dep, "modules.alias": alias, "modules.softdep": softdep, "kernel/a.ko": "", "kernel/b.ko": ""} {
			files.Write(file, content)
		}
		image := initramfs.Image{Binary: lab.Busybox(t), Overlay: true, ModuleDir: files.Dir, Modules: []string{name}}
		err := image.WriteFile(files.Dir + "/image")
		if _, missing := os.Stat(files.Dir + "/image"); (err == nil) != (missing == nil) {
			t.Errorf("the builder says %v, the output %v", err, missing)
		}
	})
}
