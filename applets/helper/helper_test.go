package helper_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/helper"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/initramfs/lab"
)

type outcome struct {
	stdout, stderr string
	exit           int
}

// call runs udevbox through a link with a helper's name, as multipath calls /lib/udev/scsi_id.
func call(t *testing.T, udevbox, name string, environment []string, args ...string) outcome {
	t.Helper()
	path := t.TempDir() + "/" + name
	if err := os.Symlink(udevbox, path); err != nil {
		t.Fatal(err)
	}
	var stdout, stderr strings.Builder
	command := exec.Command(path, args...)
	command.Env, command.Stdout, command.Stderr = append([]string{}, environment...), &stdout, &stderr
	if err := command.Run(); command.ProcessState == nil {
		t.Fatal(err)
	}
	return outcome{stdout.String(), stderr.String(), command.ProcessState.ExitCode()}
}

func TestEachHelperAnswersToItsName(t *testing.T) {
	udevbox, missing := lab.Binary(t), t.TempDir()+"/missing"
	for _, name := range helper.Names() {
		if got := call(t, udevbox, name, nil, "--help"); got.exit != 0 || !strings.HasPrefix(got.stdout, "Usage: "+name+" ") ||
			!strings.Contains(got.stdout, "This is udevbox ") {
			t.Errorf("%s --help: %+v", name, got)
		}
		if got := call(t, udevbox, name, nil, "--version"); got != (outcome{stdout: "262\n"}) {
			t.Errorf("%s --version: %+v", name, got)
		}
		args, exit := []string{missing}, 1
		switch name {
		case "dmi_memory_id":
			args = []string{"--from-dump", missing}
		case "v4l_id":
			exit = 3
		}
		if got := call(t, udevbox, name, nil, args...); got.exit != exit || got.stdout != "" || !strings.Contains(got.stderr, missing) {
			t.Errorf("%s on a missing file: %+v", name, got)
		}
	}
}

func TestHelperReadsItsEnvironmentAndPrintsProperties(t *testing.T) {
	udevbox := lab.Binary(t)
	lab.Isolate(t, func() {
		m := devicetest.New(t, "/devices/key bus/hid\n/devices/key/hidraw/hidraw0 hidraw")
		m.Write("/sys/devices/key/report_descriptor", "\x06\xd0\xf1\x09\x01")
		if err := unix.Mount(m.Roots.Sys, "/sys", "", unix.MS_BIND, ""); err != nil {
			t.Fatal(err)
		}
		got := call(t, udevbox, "fido_id", []string{"DEVPATH=/devices/key/hidraw/hidraw0"})
		if got != (outcome{stdout: "ID_FIDO_TOKEN=1\nID_SECURITY_TOKEN=1\n"}) {
			t.Errorf("got %+v", got)
		}
	})
}
