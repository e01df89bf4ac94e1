package lab_test

import (
	"errors"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/initramfs/lab"
)

func TestIsolateHidesTheHost(t *testing.T) {
	lab.Isolate(t, func() {
		for dir, want := range map[string]int{"/run": 0, "/dev": 6} {
			if entries, err := os.ReadDir(dir); err != nil || len(entries) != want {
				t.Errorf("%s holds %v (%v), want %d entries", dir, entries, err, want)
			}
		}
		if routes, err := os.ReadFile("/proc/net/route"); err != nil || strings.Count(string(routes), "\n") > 1 {
			t.Errorf("routes: %s (%v), want none", routes, err)
		}
		for _, path := range []string{"/sys", "/sys/class/net/lo", "/proc/sys/kernel", "/dev/null"} {
			var fs unix.Statfs_t
			if err := unix.Statfs(path, &fs); err != nil || fs.Flags&unix.ST_RDONLY == 0 {
				t.Errorf("%s is not read-only (%v)", path, err)
			}
		}
		if _, err := os.Stat("/sys/class/net/eth0"); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("eth0 is in sight: %v", err)
		}
		if err := os.WriteFile("/dev/null", []byte("x"), 0); err != nil {
			t.Error(err)
		}
	})
}

func TestAnotherSuitesProgramRunsOnTheHost(t *testing.T) {
	if version := lab.Run(t, lab.Debian13.Tool(t, "udevadm", "udev"), "--version"); version != "257\n" {
		t.Errorf("Debian 13's udevadm has version %q", version)
	}
}

// The host's dmsetup and Debian 13's udevadm share one C library there.
func TestGuestRunsPackagedPrograms(t *testing.T) {
	out := lab.Boot(t, lab.Guest{
		Udev: lab.Debian13, Linux: lab.Debian13,
		Modules:  []string{"dm_mod"},
		Programs: map[string]string{"/sbin/dmsetup": lab.PackagedTool(t, "dmsetup", "dmsetup")},
		Files:    map[string]string{"/bin/greet": "#!/bin/sh\nprintf hello"},
		Script: "greet; section empty; section dm; load $MODULES; dmsetup ls; section udev; /ref/udevadm --version; " +
			"section kernel; uname -r | cut -d. -f1,2",
	})
	for section, want := range map[string]string{"": "hello", "empty": "", "dm": "No devices found\n", "udev": "257\n", "kernel": "6.12\n"} {
		if out[section] != want {
			t.Errorf("section %q is %q, want %q", section, out[section], want)
		}
	}
}
