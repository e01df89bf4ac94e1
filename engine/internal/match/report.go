package match

import (
	"path"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/drivers"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Report explains a wait that timed out: what there is in place of each unmet match, and what hardware lacks a driver.
// A wait for disks hears only of hardware that can lead to one.
// Each line starts with a newline and is indented, to follow a message such as "timed out".
func Report(tree *device.Tree, unmet []Match) string {
	report, absent, onlyDisks := "", false, true
	for _, m := range unmet {
		report += "\n  " + m.operand + ": " + m.explain(tree)
		if m.All(tree, false) == nil {
			absent, onlyDisks = true, onlyDisks && m.onlyDisk
		}
	}
	if !absent {
		return report
	}
	for _, finding := range drivers.Missing(tree) {
		if finding.Storage || !onlyDisks && !finding.Minor {
			report += "\n  " + finding.String()
		}
	}
	return report
}

// explain says what there is in place of what was wanted.
func (m Match) explain(tree *device.Tree) string {
	const maxLines = 40
	if found := m.All(tree, false); found != nil && found[0].IsInitialized() {
		return Names(found...) + " exists, but its rules have not finished"
	} else if found != nil {
		return Names(found...) + " exists, but is not in the database: is the daemon running, and was the device triggered?"
	}
	if m.IsPath() {
		if near := nearestPath(tree, m.operand); near != "" {
			return "no such device; did you mean " + near + "?"
		}
		return "no such device"
	}
	var seen []string
	for _, devPath := range m.candidates(tree) {
		d := tree.At(devPath)
		if value, ok := d.LookupProperty(m.key); ok {
			seen = append(seen, Names(d)+" has \""+text.Visible(value)+"\"")
		} else if m.isTag() && !d.IsInitialized() {
			seen = append(seen, Names(d)+" is not in the database")
		} else if m.isTag() && d.Attr("size") != "0" {
			seen = append(seen, Names(d)+" has none")
		}
	}
	switch {
	case len(seen) > maxLines:
		seen = append(seen[:maxLines], "and "+strconv.Itoa(len(seen)-maxLines)+" more")
	case seen == nil && m.isTag():
		return "there is no disk"
	case seen == nil:
		return "no device has the property " + m.key
	}
	return "no device matches\n    " + strings.Join(seen, "\n    ")
}

// nearestPath returns the device in the directory of wanted that is spelt most like it, or "".
func nearestPath(tree *device.Tree, wanted string) string {
	dir, base := path.Split(wanted)
	entries, _ := rawfs.CWD.List(dir)
	var names []string
	for _, entry := range entries {
		if _, err := tree.Find(dir + entry.Name); err == nil {
			names = append(names, entry.Name)
		}
	}
	text.Sort(names, strings.Compare)
	if near := text.Nearest(base, names); near != "" {
		return dir + text.Visible(near)
	}
	return ""
}
