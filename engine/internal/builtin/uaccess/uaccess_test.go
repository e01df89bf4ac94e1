package uaccess

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
)

// Lists on real nodes are tested on a real kernel in package hwquery.

func TestWithOnlyUser(t *testing.T) {
	const (
		head, group, other = "02000000" + "01000600ffffffff", "04000400ffffffff", "20000000ffffffff"
		user5, user9       = "0200060005000000", "0200060009000000"
		namedGroup         = "0800010003000000"
	)
	mask := func(permissions string) string { return "10000" + permissions + "00ffffffff" }
	if got := hex.EncodeToString(aclOfMode(0o20640)); got != head+group+other {
		t.Errorf("mode 0640 is %s", got)
	}
	for name, c := range map[string]struct {
		acl  string
		user uint32
		want string
	}{
		"grant":           {head + group + other, 5, head + user5 + group + mask("6") + other},
		"granted already": {head + user5 + group + mask("6") + other, 5, ""},
		"read only":       {head + "0200040005000000" + group + mask("4") + other, 5, head + user5 + group + mask("6") + other},
		"switch":          {head + user9 + group + namedGroup + mask("7") + other, 5, head + user5 + group + namedGroup + mask("7") + other},
		"revoke":          {head + user5 + user9 + group + mask("6") + other, nobody, head + group + mask("4") + other},
		"none to revoke":  {head + group + other, nobody, ""},
	} {
		acl, _ := hex.DecodeString(c.acl)
		if got := hex.EncodeToString(withOnlyUser(acl, c.user)); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestActiveUser(t *testing.T) {
	m := devicetest.New(t, "")
	m.Write("/seats/seat0", "# note\nNOT_ACTIVE_UID=1\nACTIVE=c1\nACTIVE_UID=1000\nUIDS=1000 7")
	m.Write("/seats/idle", "IS_SEAT0=0\n")
	m.Write("/seats/broken", "ACTIVE_UID=-1\n")
	for _, c := range []struct {
		seat  string
		user  uint32
		fails bool
	}{{"seat0", 1000, false}, {"idle", nobody, false}, {"missing", nobody, false}, {"broken", nobody, true}, {"../seats/seat0", nobody, true}} {
		if user, err := activeUser(m.Roots.Top+"/seats/", c.seat); user != c.user || (err != nil) != c.fails {
			t.Errorf("%s: got %d and %v", c.seat, user, err)
		}
	}
}

func TestOnlyTheDevicesOwnNodeIsChanged(t *testing.T) {
	const devPath = "/devices/virtual/sound/timer"
	m := devicetest.New(t, devPath+" sound MAJOR=116 MINOR=33 DEVNAME=timer")
	system := builtintest.System(t, m)
	run := func() error {
		_, err := builtintest.Run(system, Run, m.Event("add", devPath))
		return err
	}
	if err := run(); err != nil {
		t.Errorf("without logind: %v", err)
	}
	m.Write("/run/systemd/seats/seat0", "ACTIVE_UID=1000\n")
	if err := run(); err != builtin.ErrNoResult {
		t.Errorf("without a node: %v", err)
	}
	m.Write("/secret", "")
	m.Symlink("../secret", "/dev/timer")
	if err := run(); err == nil || !strings.Contains(err.Error(), "not the node of this device") {
		t.Errorf("with a link in its place: %v", err)
	}
	if system.DryRun = true; run() != nil {
		t.Error("a dry run looks at the node")
	}
}
