package initramfs_test

import (
	"os/exec"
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
	lab.Isolate(t, func() { checkPackages(t, lab.Source(t)) })
}

func checkPackages(t *testing.T, source string) {
	packages := buildPackages(t, source)
	lab.Run(t, "sh", "-c", `cd "$0" && sha256sum --check --strict SHA256SUMS`, packages)

	elsewhere := t.TempDir()
	lab.Run(t, "sh", "-c", `umask 077; for entry in "$0"/*; do [ "$entry" = "$0/dist" ] || cp -R "$entry" "$1"; done`, source, elsewhere)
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
	dryRun(t, installed+"/udevbox-v1.2.3-linux-amd64/udevd")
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
