package ident_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ataid"
	"github.com/udevbox/udevbox/engine/internal/builtin/cdromid"
	"github.com/udevbox/udevbox/engine/internal/builtin/dmimemory"
	"github.com/udevbox/udevbox/engine/internal/builtin/fidoid"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
	"github.com/udevbox/udevbox/engine/internal/builtin/mtdprobe"
	"github.com/udevbox/udevbox/engine/internal/builtin/scsiid"
	"github.com/udevbox/udevbox/engine/internal/builtin/v4lid"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func helpers() map[string]builtin.Helper {
	return map[string]builtin.Helper{
		"ata_id": ataid.Main, "scsi_id": scsiid.Main, "cdrom_id": cdromid.Main, "v4l_id": v4lid.Main,
		"fido_id": fidoid.Main, "mtd_probe": mtdprobe.Main, "dmi_memory_id": dmimemory.Main,
	}
}

func TestHelpAndUnknownOptions(t *testing.T) {
	for name, helper := range helpers() {
		if got, _ := identtest.Run(helper, "--help"); got.Exit != 0 || !strings.Contains(got.Output, "Examples:\n  "+name) {
			t.Errorf("%s --help: %+v", name, got)
		}
		if got, message := identtest.Run(helper, "--nonsense"); got != (identtest.Outcome{Exit: 1}) || !strings.Contains(message, "--nonsense") {
			t.Errorf("%s --nonsense: %+v, %q", name, got, message)
		}
	}
}

// Later releases exit with 0 for a missing node, and with 1 for any other failure. Scripts may rely on the older codes.
func TestFailuresEndAsInUdev252(t *testing.T) {
	for name, helper := range helpers() {
		for _, args := range [][]string{{}, {"/nonexistent"}, {"/dev/null"}} {
			if name == "dmi_memory_id" {
				args = append([]string{"--from-dump"}, args...)
			}
			ours, _ := identtest.Run(helper, args...)
			debian := identtest.Finish(t, exec.Command(lab.Package(t, "udev")+"/lib/udev/"+name, args...))
			debian.Output = "" // mtd_probe prints its usage there.
			identtest.Same(t, name+" "+strings.Join(args, " "), debian, ours)
		}
	}
}

func TestReplayOpensNoNode(t *testing.T) {
	node := t.TempDir() + "/node"
	if err := os.WriteFile(node, nil, 0o644); err != nil {
		t.Fatal(err)
	}
	watch, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err == nil {
		defer ident.Node(watch).Close()
		_, err = unix.InotifyAddWatch(watch, node, unix.IN_OPEN)
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"ata_id", "scsi_id", "cdrom_id", "v4l_id", "mtd_probe"} {
		for _, replay := range []bool{true, false} {
			got, message := identtest.Run(func(p *builtin.Program) int { p.Replay = replay; return helpers()[name](p) }, node)
			n, _ := unix.Read(watch, make([]byte, 256))
			if opened := n > 0; opened == replay || replay && (got.Exit == 0 || got.Output+message != "") {
				t.Errorf("%s, replay %v: opened %v, %+v, %q", name, replay, opened, got, message)
			}
		}
	}
}

func TestIoctlReadFitsOtherRequests(t *testing.T) {
	if got := uint64(ident.IoctlRead | 36<<16 | 'p'<<8 | 0x09); got != unix.RTC_RD_TIME {
		t.Errorf("got %#x, want %#x", got, uint64(unix.RTC_RD_TIME))
	}
}
