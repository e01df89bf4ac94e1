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
		acl   string
		users []uint32
		want  string
	}{
		"grant":           {head + group + other, []uint32{5}, head + user5 + group + mask("6") + other},
		"granted already": {head + user5 + group + mask("6") + other, []uint32{5}, ""},
		"read only":       {head + "0200040005000000" + group + mask("4") + other, []uint32{5}, head + user5 + group + mask("6") + other},
		"switch":          {head + user9 + group + namedGroup + mask("7") + other, []uint32{5}, head + user5 + group + namedGroup + mask("7") + other},
		"two":             {head + user9 + group + mask("6") + other, []uint32{5, 9}, head + user5 + user9 + group + mask("6") + other},
		"revoke":          {head + user5 + user9 + group + mask("6") + other, nil, head + group + mask("4") + other},
		"none to revoke":  {head + group + other, nil, ""},
	} {
		acl, _ := hex.DecodeString(c.acl)
		if got := hex.EncodeToString(withOnlyUsers(acl, c.users)); got != c.want {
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

func TestSessionsThatAskedForTheDevice(t *testing.T) {
	m := devicetest.New(t, "/devices/card drm")
	for name, state := range map[string]string{
		"1": "UID=1001\nSTATE=online\nEXTRA_DEVICE_ACCESS=accel render\n",
		"2": "UID=1002\nSTATE=closing\nEXTRA_DEVICE_ACCESS=render\n",
		"3": "UID=1003\nSTATE=active\nEXTRA_DEVICE_ACCESS=accel\n",
		"4": "UID=1004\nSTATE=active\n",
	} {
		m.Write("/run/systemd/sessions/"+name, state)
	}
	call := &builtin.Call{System: builtintest.System(t, m), Device: m.Event("add", "/devices/card")}
	if users, tagged := sessionUsers(call); users != nil || tagged {
		t.Errorf("without a tag: got %v, %v", users, tagged)
	}
	call.Device.Record().CurrentTags.Add("xaccess-render")
	if users, tagged := sessionUsers(call); len(users) != 1 || users[0] != 1001 || !tagged {
		t.Errorf("got %v, %v", users, tagged)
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
