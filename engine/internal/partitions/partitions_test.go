package partitions

import (
	"slices"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin/blkid"
)

func TestListIsByNumber(t *testing.T) {
	const disk = "/devices/virtual/block/sda"
	m := devicetest.New(t, disk+" block MAJOR=8 MINOR=0 DEVNAME=sda DEVTYPE=disk")
	for _, n := range []string{"2", "10", "1", "5"} {
		m.Add(disk + "/sda" + n + " block MAJOR=8 MINOR=" + n + " DEVTYPE=partition size=1 start=" + n + " partition=" + n)
	}
	var got []extent
	for _, p := range list(m.Device(disk)) {
		got = append(got, p.extent)
	}
	if want := []extent{{1, 512, 512}, {2, 1024, 512}, {5, 2560, 512}, {10, 5120, 512}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// What the kernel makes of the steps is tested in the guest of package blkid.
func TestPlan(t *testing.T) {
	const mib = 1 << 20
	current := []known{{extent: extent{1, mib, mib}}, {extent: extent{2, 2 * mib, 1024}}}
	first, extended := blkid.Entry{Number: 1, Start: mib, Size: mib}, blkid.Entry{Number: 2, Start: 2 * mib, Size: 9 * mib, Extended: true}
	for name, test := range map[string]struct {
		table []blkid.Entry
		want  []step
	}{
		"unchanged": {[]blkid.Entry{first, extended}, nil},
		"deleted":   {[]blkid.Entry{extended}, []step{{remove, extent{1, mib, mib}}}},
		"added":     {[]blkid.Entry{first, extended, {Number: 5, Start: 3 * mib, Size: 512}}, []step{{add, extent{5, 3 * mib, 512}}}},
		"moved":     {[]blkid.Entry{{Number: 1, Start: 512, Size: mib}, extended}, []step{{remove, extent{1, mib, mib}}, {add, extent{1, 512, mib}}}},
		"resized": {
			[]blkid.Entry{{Number: 1, Start: mib, Size: 512}, {Number: 2, Start: 2 * mib, Size: mib}},
			[]step{{shrink, extent{1, mib, 512}}, {grow, extent{2, 2 * mib, mib}}},
		},
	} {
		if got := plan(current, test.table); !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}
