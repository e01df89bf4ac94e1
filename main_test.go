package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

func call(program string, args ...string) (output string, ok bool) {
	out, err := exec.Command(program, args...).CombinedOutput()
	return string(out), err == nil
}

func TestInstalledLinksRunTheirApplets(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the binary")
	}
	udevbox, top := lab.Binary(t), t.TempDir()
	if err := os.Symlink(t.TempDir(), top+"/merged"); err != nil {
		t.Fatal(err)
	}
	dir := top + "/merged/new/sbin"
	for range 2 { // The second time replaces the links of the first.
		lab.Run(t, udevbox, "--install", dir)
	}
	for _, applet := range appletNames(false) {
		byLink, ok := call(filepath.Join(dir, applet), "--help")
		if byWord, _ := call(udevbox, applet, "--help"); !ok || byLink != byWord || !strings.Contains(byLink, "Examples:") ||
			!strings.Contains(byLink, "Usage: "+strings.TrimPrefix(applet, "systemd-")+" ") {
			t.Errorf("%s --help: %s", applet, byLink)
		}
	}
	if target, _ := os.Readlink(dir + "/udevd"); filepath.IsAbs(target) {
		t.Errorf("the link leads to %s, which breaks when the tree moves", target)
	}

	if err := os.WriteFile(top+"/udevadm", []byte("theirs"), 0o644); err != nil {
		t.Fatal(err)
	}
	out, ok := call(udevbox, "--install="+top)
	if kept, _ := os.ReadFile(top + "/udevadm"); ok || !strings.Contains(out, "udevadm is another program") || string(kept) != "theirs" {
		t.Errorf("beside another udevadm: %s", out)
	}
	if out, ok := call(udevbox, "udevamd"); ok || !strings.Contains(out, `did you mean "udevadm"?`) {
		t.Errorf("a slip: %s", out)
	}
}

func TestTheSmallBuildNamesWhatItLacks(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the binary")
	}
	small := lab.Build(t, ".", "GOFLAGS=-tags=small")
	for _, words := range []string{"netid", "hwdb update", "udevadm verify", "mdev --dry-run", "udevadm test lo", "udevd --once --dry-run --snapshot=x"} {
		if out, ok := call(small, strings.Fields(words)...); ok || !strings.Contains(out, "left out of the small build") {
			t.Errorf("%s: %s", words, out)
		}
	}
	if out, ok := call(small, "udevd", "--once", "--dry-run"); !ok || !strings.Contains(out, "This was a dry run") {
		t.Errorf("a dry run: %s", out)
	}
}

func TestInstallLinksOnlyWhatIsNamed(t *testing.T) {
	linksAfter := func(names ...string) (string, error) {
		dir := t.TempDir()
		err := install(dir, names)
		entries, _ := os.ReadDir(dir)
		var made []string
		for _, entry := range entries {
			made = append(made, entry.Name())
		}
		return strings.Join(made, " "), err
	}
	const usual = "ata_id cdrom_id dmi_memory_id fido_id hwdb mtd_probe netid scsi_id systemd-hwdb systemd-udevd udev udevadm udevd v4l_id"
	if got, err := linksAfter(); got != usual || err != nil {
		t.Errorf("with no name: %s, %v", got, err)
	}
	if got, err := linksAfter("udevadm", "mdev"); got != "mdev udevadm" || err != nil {
		t.Errorf("with two names: %s, %v", got, err)
	}
	if got, err := linksAfter("udevadm", "ntid"); got != "" || err == nil || !strings.Contains(err.Error(), `did you mean "netid"?`) {
		t.Errorf("with a wrong name: %s, %v", got, err)
	}
}

func TestInstallWarnsOfADynamicBinary(t *testing.T) {
	lab.Slow(t) // The standard library is compiled again.
	if out, ok := call(lab.Binary(t), "--install", t.TempDir()); !ok || out != "" {
		t.Errorf("the static binary: %s", out)
	}
	dynamic := t.TempDir() + "/udevbox"
	lab.Run(t, "go", "build", "-ldflags=-s -w", "-buildmode=pie", "-o", dynamic, ".") // A PIE needs the dynamic linker.
	if out, ok := call(dynamic, "--install", t.TempDir()); !ok || !strings.Contains(out, "not static") {
		t.Errorf("the dynamic binary: %s", out)
	}
}
