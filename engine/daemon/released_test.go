package daemon

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
)

// restoreFirstRelease lays out the /dev and /run/udev that the first release's daemon left on a fake machine.
// A line of the sample is a file's mode, path and content. The sample must never be edited.
func (r *rig) restoreFirstRelease() (records map[string]string) {
	sample, err := os.ReadFile("testdata/first-release.txt")
	must(r.t, err)
	records = make(map[string]string)
	for line := range strings.Lines(strings.ReplaceAll(string(sample), "TOP", r.Roots.Top)) {
		var mode, major, minor uint32
		var name, content string
		_, err := fmt.Sscanf(line, "%o %s %q", &mode, &name, &content)
		must(r.t, err)
		path := r.Roots.Top + name
		must(r.t, os.MkdirAll(filepath.Dir(path), 0o755))
		switch mode & unix.S_IFMT {
		case unix.S_IFLNK:
			must(r.t, os.Symlink(content, path))
		case unix.S_IFREG:
			r.Write(name, content)
			must(r.t, unix.Chmod(path, mode&^unix.S_IFMT))
		default:
			_, err := fmt.Sscanf(content, "%d:%d", &major, &minor)
			must(r.t, err)
			must(r.t, unix.Mknod(path, mode, int(unix.Mkdev(major, minor))))
		}
		if id, ok := strings.CutPrefix(name, "/run/udev/data/"); ok {
			records[id] = content
		}
	}
	return records
}

func TestADatabaseOfTheFirstReleaseIsTakenOverWhole(t *testing.T) {
	r := newRig(t, "")
	const card = "/devices/virtual/block/card"
	r.Add(card + " block MAJOR=4001 MINOR=16 DEVNAME=card DEVTYPE=disk")
	fixed, _, high := r.plug("fixed", 1, ""), r.plug("low", 2, ""), r.plug("high", 3, "")
	records := r.restoreFirstRelease()
	if len(records) != 4 {
		t.Fatalf("the sample has %d records", len(records))
	}
	for id, content := range records {
		var record database.Record
		record.Parse(content)
		if got := string(record.Append(nil)); got != content {
			t.Errorf("%s reads as %q, want %q", id, got, content)
		}
	}

	before := r.state()
	r.start().daemon.Settle()
	if changed := difference(before, r.state()); changed != "" {
		t.Errorf("the start changed:%s", changed)
	}

	// There are no rules now, so only the records say what each removal means.
	for _, devPath := range []string{card, fixed, high} {
		r.daemon.Submit(r.unplug(devPath))
	}
	r.daemon.Settle()
	left, _ := filepath.Glob(r.Roots.Dev + "/[bchk][aeiy]*")
	if want := []string{r.Roots.Dev + "/by", r.Roots.Dev + "/kept"}; !slices.Equal(left, want) {
		t.Errorf("of by, cards, high and kept there are %q, want %q", left, want)
	}
	if shared, own := r.target("by/shared"), r.target("by/own"); shared != "../low" || own != "" {
		t.Errorf("by/shared leads to %q and by/own to %q; want ../low and nothing", shared, own)
	}
}
