package initramfs_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// bootBuiltInInit boots oneDisk with the built-in init. Its root reports on the machine.
func bootBuiltInInit(t *testing.T, cmdline string, files map[string]string, rootFiles []string, hardware ...string) lab.Output {
	guest := oneDisk(t, rootTree(t, reportOneDisk+"section modules; modules; section left; pidof udevd udevbox sleep", rootFiles...))
	guest.Hardware, guest.Cmdline = append(guest.Hardware, hardware...), cmdline
	guest.Initramfs = write(t, initramfs.Image{
		Binary: lab.Binary(t), Busybox: lab.Busybox(t), Files: files,
		ModuleDir: lab.DebianKernel(t).Modules(), Modules: append(guest.Modules, "ext4"),
	})
	out := lab.Boot(t, guest)
	if out["left"] != "" {
		t.Errorf("processes of the initramfs are left: %s", out["left"])
	}
	return out
}

// The shell reads the file that ENV names, which stands in for the user: it makes the disk pass for the wanted one.
func TestInitExplainsAMissingRootAndGoesOn(t *testing.T) {
	repair := tempFile(t, `echo 'KERNEL=="vda", ENV{ID_FS_LABEL_ENC}="my\x20root"' >/etc/udev/rules.d/99-relabel.rules
		udevadm control --reload; udevadm trigger /dev/vda; exit`+"\n")
	out := bootBuiltInInit(t, `root="LABEL=my root" rootdelay=6 ENV=/repair`, map[string]string{"/repair": repair}, nil, "-device", "megasas,addr=4")
	expectOneDisk(t, out)
	want := []string{
		"init: waiting for the root, LABEL=my root, for up to 6 seconds",
		"0000:00:04.0 has no driver.*megaraid_sas",
		"vda +16.*ext4 +root",
		"init: LABEL=my root did not appear",
	}
	if !regexp.MustCompile("(?s)" + strings.Join(want, ".*")).MatchString(out["console"]) {
		t.Errorf("the console lacks, in this order:\n%s\nit has:\n%s", strings.Join(want, "\n"), out["console"])
	}
}

func TestInitLeavesOtherDevicesToARootThatManagesThem(t *testing.T) {
	lab.Slow(t)
	for cmdline, wantCard := range map[string]bool{"": false, "udevbox.coldplug=all": true, "init=/sbin/init": true} {
		out := bootBuiltInInit(t, "root=UUID="+lab.UUID(1)+" "+cmdline, nil, []string{
			"/usr/lib/systemd/systemd-udevd", "/usr/lib/modules/" + lab.DebianKernel(t).Release + "/modules.dep",
		})
		if slices.Contains(out.Lines("modules"), "e1000") != wantCard {
			t.Errorf("with %q, the modules are %q", cmdline, out.Lines("modules"))
		}
	}
}
