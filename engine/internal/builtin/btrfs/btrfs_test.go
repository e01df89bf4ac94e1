package btrfs

import (
	"runtime"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
)

// The answers of a real driver are checked in package blkid's guest.
func TestWithoutDriver(t *testing.T) {
	const disk = "/devices/virtual/block/sda"
	for _, test := range []struct {
		args            string
		control, dryRun bool
		want, err       string
	}{
		{args: "ready", want: "ID_BTRFS_READY=0\n"},
		{args: "ready /dev/sda", want: "ID_BTRFS_READY=0\n"},
		{args: "ready /dev/sda", control: true, err: "the driver refused"},
		{args: "ready /dev/sda", control: true, dryRun: true, want: "ID_BTRFS_READY=1\n"},
		{args: "ready /dev/sdb", dryRun: true, err: "not the node of this device"},
		{args: "", err: `"ready"`},
		{args: "scan /dev/sda", err: `"ready"`},
		{args: "ready /" + strings.Repeat("a", 4087), err: "too long"},
	} {
		m := devicetest.New(t, disk+" block MAJOR=8 MINOR=0 DEVNAME=sda")
		m.Write("/run/udev/data/b8:0", "E:ID_BTRFS_READY=1\n")
		if test.control {
			m.Write("/dev/btrfs-control", "")
		}
		system := builtintest.System(t, m)
		system.DryRun = test.dryRun
		got, err := builtintest.Run(system, Run, m.Event("add", disk), strings.Fields(strings.Replace(test.args, "/dev", m.Roots.Dev, 1))...)
		if got != test.want || (err == nil) != (test.err == "") || err != nil && !strings.Contains(err.Error(), test.err) {
			t.Errorf("%+v: got %q and %v", test, got, err)
		}
	}
}

func TestRequestNumber(t *testing.T) {
	want := uintptr(0x90009427)
	if strings.HasPrefix(runtime.GOARCH, "mips") || strings.HasPrefix(runtime.GOARCH, "ppc") {
		want = 0x50009427
	}
	if devicesReady != want {
		t.Errorf("got %#x, want %#x", devicesReady, want)
	}
}
