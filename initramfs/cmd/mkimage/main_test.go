package main

import (
	"bytes"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func TestOptionsReachTheImage(t *testing.T) {
	busybox, modules := lab.Busybox(t), lab.DebianKernel(t).Modules()
	t.Chdir(t.TempDir())
	want := initramfs.Image{
		Binary: busybox, Busybox: busybox, ModuleDir: modules, Modules: []string{"loop", "veth", "dummy"}, Gzip: true,
		Files: map[string]string{"/etc/order": modules + "/modules.order"},
	}
	if err := want.WriteFile("want"); err != nil {
		t.Fatal(err)
	}
	args := []string{"-zb", busybox, "--busybox", busybox, "-k", modules + "/", "-m", "dummy, loop", "got", "-mveth", "-f", modules + "/modules.order:etc/order"}
	if err := run(args, io.Discard); err != nil {
		t.Fatal(err)
	}
	wanted, _ := os.ReadFile("want")
	if got, _ := os.ReadFile("got"); len(got) == 0 || !bytes.Equal(got, wanted) {
		t.Errorf("the command wrote %d bytes that differ from the library's %d", len(got), len(wanted))
	}
}

func TestBadCommandLines(t *testing.T) {
	for args, want := range map[string]string{
		"":                      "name one output file",
		"a b":                   "name one output file",
		"--modulse=x out":       "did you mean --modules?",
		"-f a:/x -f b:/x out":   "a and b would both be /x",
		"--overlay -b none out": "none: no such file",
	} {
		if err := run(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("mkimage %s: %v, want %q", args, err, want)
		}
	}
}

func TestFirmwareComesFromTheKernelsOwnSystem(t *testing.T) {
	system := lab.NewRoot(t)
	system.Write("/usr/lib/firmware/a.bin", "")
	t.Chdir(system.Dir)
	for moduleDir, want := range map[string]string{
		"usr/lib/modules/6.1.0": system.Dir + "/usr/lib/firmware",
		"usr/lib/modules/":      system.Dir + "/usr/lib/firmware",
		"usr/lib/build/6.1.0":   "",
		"other/modules/6.1.0":   "",
		"":                      "",
	} {
		if got := firmwareBeside(moduleDir); got != want {
			t.Errorf("%q: got %q, want %q", moduleDir, got, want)
		}
	}
}
