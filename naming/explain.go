package naming

import (
	"strconv"

	"github.com/udevbox/udevbox/engine/leaf/edition"
)

// Explanation has, for each Kind, a Reason for each part of the name, or one for its absence.
type Explanation [Slot + 1][]Reason

// Reason says where a part of a name comes from, or why there is no name.
type Reason struct {
	Part     string // such as "p3s0"; empty for a missing name
	Meaning  string // what the part stands for, or why the name is missing
	Evidence string // the device or attribute, by its path below sysfs, and its value; may be empty
}

// Explain is Names with its reasons.
func (s Scheme) Explain(iface Device) (Names, Explanation) {
	var why Explanation
	n := namer{Scheme: s, iface: iface, why: &why}
	_ = n.run() // The explanation has the cause.
	return n.names, why
}

// miss notes why there are no names of some kinds. A later cause is more exact, and replaces it.
func (n *namer) miss(cause string, from Device, attr string, kinds ...Kind) {
	if edition.Small || n.why == nil {
		return
	}
	for _, kind := range kinds {
		if n.names.ByKind[kind] == "" {
			n.why[kind] = []Reason{{Meaning: cause, Evidence: evidence(from, attr)}}
		}
	}
}

func (n *namer) missAll(cause string, from Device, attr string) {
	n.miss(cause, from, attr, MAC, Onboard, Label, Path, Slot)
}

func (p *part) describe(reasons []Reason) []Reason {
	if p.text == "" {
		return reasons
	}
	return append(reasons, Reason{p.text, p.meaning, evidence(p.from, p.attr)})
}

func evidence(d Device, attr string) string {
	if d == nil {
		return ""
	}
	if attr == "" {
		return d.DevPath()
	}
	path := d.DevPath() + "/" + attr
	if attr == "config" || attr == "uevent" { // Neither is one line of text.
		return path
	}
	if key := hiddenBy(d, attr); key != "" {
		return path + " is hidden by " + key
	}
	if value, ok := d.Attr(attr); ok {
		return path + " is " + strconv.Quote(value)
	}
	return path + " is absent"
}
