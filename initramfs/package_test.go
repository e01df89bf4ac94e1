package initramfs_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

func TestPackages(t *testing.T) {
	if testing.Short() {
		t.Skip("builds udevbox")
	}
	lab.Tool(t, "dpkg-deb", "dpkg")
	lab.Binary(t) // This fetches the modules, while there is a network.
	lab.Isolate(t, func() { checkPackages(t) })
}

func checkPackages(t *testing.T) {
	packages := buildPackages(t, lab.Source(t))
	lab.Run(t, "sh", "-c", `cd "$0" && sha256sum --check --strict SHA256SUMS`, packages)

	elsewhere := copyOfTheSource(t)
	if first, second := read(t, packages+"/SHA256SUMS"), read(t, buildPackages(t, elsewhere)+"/SHA256SUMS"); string(first) != string(second) {
		t.Errorf("a copy of the source gives other packages:\n%s\n%s", first, second)
	}

	deb, installed := packages+"/udevbox_1.2.3_amd64.deb", t.TempDir()
	if control := lab.Run(t, "sh", "-c", `dpkg-deb --ctrl-tarfile "$0" | tar -t`, deb); control != "./\n./conffiles\n./control\n" {
		t.Errorf("installing the package would do more than unpack it:\n%s", control)
	}
	lab.Extract(t, deb, installed)
	lab.Run(t, "tar", "-C", installed, "-xf", packages+"/udevbox-v1.2.3-linux-amd64.tar.gz")
	if version := lab.Run(t, installed+"/usr/bin/udevbox", "--version"); !strings.Contains(version, "v1.2.3") {
		t.Errorf("the version is %q", version)
	}
	t.Chdir("/")
	dryRun(t, installed+"/usr/bin/udevbox", "udevd")
	archive := installed + "/udevbox-v1.2.3-linux-amd64"
	dryRun(t, archive+"/udevd")

	overlay := t.TempDir()
	lab.Run(t, "tar", "-C", overlay, "-xf", packages+"/udevbox-v1.2.3-overlay-amd64.tar.gz")
	for _, small := range []string{archive + "/small/udevbox", overlay + "/sbin/udevbox"} {
		if help := lab.Run(t, small, "udevd", "--help"); !strings.Contains(help, "udevbox v1.2.3 (the small build)") {
			t.Errorf("%s is not the small build:\n%s", small, help)
		}
	}
	for _, dir := range []string{archive, installed + "/usr/bin"} {
		image := t.TempDir() + "/image"
		lab.Run(t, dir+"/udevbox-mkimage", "--overlay", image)
		if !bytes.Contains(read(t, image), read(t, dir+"/udevbox")) {
			t.Errorf("the builder in %s did not take the udevbox beside it", dir)
		}
	}
	checkManual(t, archive)
	checkManual(t, installed+"/usr/share/doc/udevbox")
	for _, file := range []string{"/usr/share/man/man8/udevbox-udevadm-info.8.gz", "/usr/share/bash-completion/completions/udevbox"} {
		read(t, installed+file)
	}
	read(t, archive+"/man/man8/udevbox.8")
}

// checkManual follows the links of a packaged manual, and looks for the notices of what is compiled in.
func checkManual(t *testing.T, dir string) {
	pages, _ := filepath.Glob(dir + "/docs/*.md")
	for _, page := range append(pages, dir+"/README.md") {
		for _, link := range regexp.MustCompile(`\]\(([\w./-]+)[)#]`).FindAllSubmatch(read(t, page), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), string(link[1]))); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
	notices := string(read(t, dir+"/THIRD-PARTY-NOTICES"))
	for _, want := range []string{"== Go ==", "== golang.org/x/sys ==", "== github.com/u-root/u-root ==", "The Go Authors", "u-root Authors"} {
		if !strings.Contains(notices, want) {
			t.Errorf("the notices lack %q", want)
		}
	}
}

func TestEveryAppletTellsItsVersion(t *testing.T) {
	if testing.Short() {
		t.Skip("builds udevbox")
	}
	udevbox, image := lab.Binary(t), standIn(t)
	version := strings.TrimSpace(lab.Run(t, udevbox, "--version"))
	image.Applets = append(strings.Fields(lab.Run(t, udevbox, "--list")), "mdev", "modprobe", "blkid", "findfs")
	write(t, image) // The builder knows them all.
	for _, applet := range image.Applets {
		if got := lab.Run(t, udevbox, applet, "--version"); !strings.Contains(got, version) && !regexp.MustCompile(`^\d{3}\n$`).MatchString(got) {
			t.Errorf("%s --version printed %q", applet, got)
		}
		if help := lab.Run(t, udevbox, applet, "--help"); !strings.Contains(help, "This is "+version) || !strings.Contains(help, "Messages go to") {
			t.Errorf("%s --help lacks the version or the log:\n%s", applet, help)
		}
	}
}

func TestBuildFromAClone(t *testing.T) {
	lab.Slow(t)
	source := lab.Source(t)
	if exec.Command("git", "-C", source, "rev-parse", "HEAD").Run() != nil {
		t.Skip("the source is not a git checkout")
	}
	lab.Binary(t)
	lab.Isolate(t, func() {
		clone, bin := t.TempDir(), t.TempDir()
		lab.Run(t, "git", "clone", "--quiet", "file://"+source, clone)
		lab.Run(t, clone+"/build.sh")
		lab.Run(t, "sh", "-c", `cp "$0/dist/udevbox" "$1" && rm -rf "$0"`, clone, bin)
		t.Chdir("/")
		dryRun(t, bin+"/udevbox", "udevd")
	})
}

func dryRun(t *testing.T, program string, args ...string) {
	t.Helper()
	if plan := lab.Run(t, program, append(args, "--once", "--dry-run")...); !strings.Contains(plan, "\nlo ") {
		t.Errorf("%s says nothing of the loopback interface:\n%s", program, plan)
	}
}
