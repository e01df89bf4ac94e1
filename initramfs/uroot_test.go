package initramfs_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs"
	"github.com/udevbox/udevbox/initramfs/lab"
)

const uroot, module = "github.com/u-root/u-root", "github.com/udevbox/udevbox"

// urootBuilder returns a function that runs the u-root tool in a module that has both projects, as a user's would.
func urootBuilder(t *testing.T) func(args ...string) string {
	source, dir := lab.Source(t), t.TempDir()
	goCommand := func(args ...string) {
		t.Helper()
		cmd := exec.Command("go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=-trimpath")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", cmd, err, out)
		}
	}
	version := strings.TrimSpace(lab.Run(t, "go", "list", "-m", "-f={{.Version}}", uroot))
	goCommand("mod", "init", "image")
	goCommand("mod", "edit", "-replace="+module+"="+source, "-require="+module+"@v0.0.0", "-require="+uroot+"@"+version)
	goCommand("mod", "edit", "-tool="+uroot, "-tool="+uroot+"/cmds/core/init", "-tool="+module+"/initramfs/cmd/udevd")
	goCommand("mod", "tidy")
	return func(args ...string) string {
		image := filepath.Join(t.TempDir(), "image")
		goCommand(append([]string{"tool", "u-root", "-o", image}, append(args, uroot+"/cmds/core/init")...)...)
		return image
	}
}

// u-root's init mounts no /run, and the image has no udev configuration.
func TestUroot(t *testing.T) {
	lab.Slow(t)
	build, kernel := urootBuilder(t), lab.DebianKernel(t)

	modules := lab.NewRoot(t)
	modules.Modules(oneDisk(t).Modules...)
	// The line is u-root's uinit. The shell, which runs when that has ended, is a script that looks at the result.
	common := func(line, afterwards string) []string {
		shell := "#!/check/busybox sh\n" + lab.Prelude + observe + "main() {\n" + reportOneDisk + "section run; grep ' /run ' /proc/mounts\n" +
			afterwards + "\n}\n/check/busybox --install -s /check; PATH=$PATH:/check\nreport main\n"
		return []string{
			"-files", lab.Busybox(t) + ":check/busybox", "-files", tempFile(t, shell) + ":check/start", "-defaultsh=/check/start", "-uinitcmd=" + line,
			"-files", modules.Dir + "/lib/modules/" + kernel.Release + ":lib/modules/" + kernel.Release,
		}
	}
	boot := func(t *testing.T, image string) {
		guest := oneDisk(t)
		guest.Initramfs = image
		out := lab.Boot(t, guest)
		expectOneDisk(t, out)
		if out[""]+out["run"] != "" {
			t.Errorf("want no complaint and no mount on /run, got:\n%s%s", out[""], out["run"])
		}
	}

	links := t.TempDir()
	lab.Run(t, "cp", lab.Binary(t), links+"/udevbox")
	lab.Run(t, links+"/udevbox", "--install", links)
	t.Run("files", func(t *testing.T) {
		boot(t, build(append(common("/bin/udevbox udevd --once", ""), "-files", links+":bin")...))
	})
	t.Run("overlay", func(t *testing.T) {
		boot(t, write(t, initramfs.Image{Binary: lab.Binary(t), Base: build(common("/sbin/udevbox udevd --once", "")...)}))
	})
	t.Run("compiled in", func(t *testing.T) {
		args := common("udevd --once", "coldplug && netid --help >/dev/null && hwdb --help >/dev/null && udev --help >/dev/null || echo failed")
		for _, applet := range []string{"udevd", "udevadm", "netid", "hwdb", "udev"} {
			args = append(args, module+"/initramfs/cmd/"+applet)
		}
		boot(t, build(args...))
	})
}
