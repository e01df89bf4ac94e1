package netid_test

import (
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/engine/snapshot"
	"github.com/udevbox/udevbox/naming"
)

func TestSnapshotHasAllThatNamesDependOn(t *testing.T) {
	g := generate(t, 1, 100)
	var recording strings.Builder
	if err := snapshot.Write(&recording, g.Tree, g.interfaces); err != nil {
		t.Fatal(err)
	}
	g.Write("/recording", recording.String())
	where, cleanup, err := snapshot.Load(g.Roots.Top+"/recording", g.Roots)
	if err != nil {
		t.Fatal(err)
	}
	defer cleanup()
	replay, err := device.Open(where)
	if err != nil {
		t.Fatal(err)
	}
	defer replay.Close()
	for _, name := range []string{"v245", "latest"} {
		scheme, _ := naming.Lookup(name)
		for _, path := range g.interfaces {
			want, _ := scheme.Names(netnames.Adapt(g.Device(path)))
			if got, _ := scheme.Names(netnames.Adapt(replay.At(path))); got != want {
				t.Errorf("%s under %s: got %v, want %v", path, name, got, want)
			}
		}
	}
}
