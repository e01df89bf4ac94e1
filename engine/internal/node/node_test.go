package node

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

func TestOwnerKeepsALinkAtEqualPriority(t *testing.T) {
	var log strings.Builder
	d := Directory{Path: t.TempDir(), Store: database.Store{Dir: t.TempDir()}, Log: logger.New(&log, logger.Info)}
	// Links to nodes that every machine has stand in for nodes, which only root can make.
	ids := map[string]string{"null": "c1:3", "zero": "c1:5", "full": "c1:7"}
	for name := range ids {
		if err := os.Symlink("/dev/"+name, d.Path+"/"+name); err != nil {
			t.Fatal(err)
		}
	}
	claim := func(name string, priority int32) func() error {
		return func() error {
			return d.Claim("root", database.Claim{ID: ids[name], Priority: priority, Node: d.Path + "/" + name})
		}
	}
	for _, step := range []struct {
		what    string
		do      func() error
		owner   string
		clashes int
	}{
		{"the first claim", claim("null", 0), "null", 0},
		{"a clone", claim("zero", 0), "null", 1},
		{"the clone's next event", claim("zero", 0), "null", 1},
		{"the owner's next event", claim("null", 0), "null", 1},
		{"a repair", func() error { return d.Repair("root", func(string) bool { return true }) }, "null", 1},
		{"a lower claim", claim("full", -1), "null", 1},
		{"the owner leaves", func() error { return d.Release("root", ids["null"]) }, "zero", 1},
		{"it comes back", claim("null", 0), "zero", 2},
		{"a higher claim", claim("full", 1), "full", 2},
		{"the owner comes down to the others", claim("full", 0), "full", 2},
		{"the owner's node is gone", func() error { _ = os.Remove(d.Path + "/full"); return claim("null", 0)() }, "null", 2},
	} {
		err := step.do()
		if owner, _ := os.Readlink(d.Path + "/root"); err != nil || owner != step.owner || strings.Count(log.String(), "\n") != step.clashes {
			t.Fatalf("%s: the link leads to %q (%v), want %q and %d lines in the log:\n%s", step.what, owner, err, step.owner, step.clashes, &log)
		}
	}
	if want := "/null and /zero both claim /root at equal priority; /null keeps it\n"; !strings.Contains(strings.ReplaceAll(log.String(), d.Path, ""), want) {
		t.Errorf("the log lacks %q:\n%s", want, &log)
	}
}

// It only looks at the host's mounts. TestBusyboxInit in package initramfs has a devtmpfs for certain.
func TestDevtmpfsIsKnownWithoutProc(t *testing.T) {
	for _, path := range []string{"/", "/dev", "/dev/shm", "/dev/pts", "/dev/net", "/run", "/sys", t.TempDir()} {
		if unix.Access(path, unix.F_OK) != nil {
			continue
		}
		with, without := Directory{Path: path, Proc: "/proc"}, Directory{Path: path, Proc: "/nonexistent"}
		if got, want := without.IsDevtmpfs(), with.IsDevtmpfs(); got != want {
			t.Errorf("%s: got %v, and the mount table says %v", path, got, want)
		}
	}
}
