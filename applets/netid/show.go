package netid

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/netlinks"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/link"
	"github.com/udevbox/udevbox/naming"
)

// kinds are in the order in which the default policy tries them.
var kinds = [...]naming.Kind{naming.Onboard, naming.Slot, naming.Path, naming.MAC, naming.Label}

// kernelName stands for the name that a renamed interface had at first, which nothing records.
const kernelName = "(kernel's)"

func presentName(v *netnames.Preview) string { return rawfs.Base(v.Device.DevPath()) }

// isNamed reports whether a link file gives a name, instead of leaving the interface with the one it has.
func isNamed(v *netnames.Preview) bool { return v.Policy >= link.PolicyDatabase }

func (r *report) table() {
	rows := [][]string{{"INTERFACE", "ONBOARD", "SLOT", "PATH", "MAC", "PICKED", "POLICY"}}
	for _, devPath := range r.chosen {
		v := r.previewer.Preview(devPath, r.scheme)
		row := []string{presentName(&v)}
		for _, kind := range kinds[:4] {
			row = append(row, cmp.Or(v.Names.ByKind[kind], "-"))
		}
		rows = append(rows, append(row, v.Name, v.Policy.String()))
	}
	r.printTable(rows)
}

// printTable keeps text from devices from steering the terminal.
func (r *report) printTable(rows [][]string) {
	for _, row := range rows {
		for i, cell := range row {
			row[i] = printable(cell)
		}
	}
	r.Print(cli.Table(rows))
}

func printable(s string) string {
	return strings.Map(func(c rune) rune {
		if !strconv.IsPrint(c) {
			return '?'
		}
		return c
	}, s)
}

func (r *report) export() {
	for i, devPath := range r.chosen {
		v := r.previewer.Preview(devPath, r.scheme)
		if i > 0 {
			r.Print("\n")
		}
		r.Print("INTERFACE=", text.OneLine(presentName(&v)), "\n")
		for _, p := range v.Exported {
			r.Print(p.Key, "=", p.Value, "\n")
		}
		if v.File != "" {
			r.Print("ID_NET_LINK_FILE=", text.OneLine(v.File), "\nID_NET_NAME=", text.OneLine(v.Name), "\n")
		}
	}
}

func (r *report) json() {
	out := []byte("[")
	field := func(key, value string) {
		if out = append(append(append(out, `, "`...), key...), `": `...); value == "" {
			out = append(out, "null"...)
		} else {
			out = text.AppendJSON(out, value)
		}
	}
	for i, devPath := range r.chosen {
		v := r.previewer.Preview(devPath, r.scheme)
		if i > 0 {
			out = append(out, ',')
		}
		out = text.AppendJSON(append(out, "\n{\"interface\": "...), presentName(&v))
		field("devpath", devPath)
		field("scheme", r.scheme.Name)
		for _, kind := range kinds {
			field(kind.String(), v.Names.ByKind[kind])
		}
		field("picked", v.Name)
		field("policy", v.Policy.String())
		field("linkFile", v.File)
		out = append(out, `, "alternativeNames": [`...)
		for j, name := range v.AlternativeNames {
			if j > 0 {
				out = append(out, ", "...)
			}
			out = text.AppendJSON(out, name)
		}
		out = append(out, "]}"...)
	}
	r.Print(string(out), "\n]\n")
}

func (r *report) explain() {
	for i, devPath := range r.chosen {
		v := r.previewer.Preview(devPath, r.scheme)
		if i > 0 {
			r.Print("\n")
		}
		r.Print(printable(presentName(&v)+" is "+devPath), ", under scheme ", r.scheme.Name, "\n")
		names, why := r.scheme.Explain(netnames.Adapt(r.tree.At(devPath)))
		for _, kind := range kinds {
			name, note := names.ByKind[kind], ""
			if kind != naming.Label && len(name) > naming.MaxName {
				note = " (over 15 bytes: only an alternative name)"
			}
			r.Print("\n", kind.Property(), ": ", printable(cmp.Or(name, "none")), note, "\n")
			var rows [][]string
			for _, reason := range why[kind] {
				rows = append(rows, []string{"", reason.Part, reason.Meaning})
				if reason.Evidence != "" {
					rows = append(rows, []string{"", "", "  " + reason.Evidence})
				}
			}
			r.printTable(rows)
		}
		r.Print("\nPicked: ", printable(v.Name+", "+describeChoice(&v)), "\n")
		if clash := netlinks.ExplainOnboard(v.Device, r.scheme); clash != "" {
			r.Print("Passed over: ", printable(clash), "\n")
		}
		if len(v.AlternativeNames) > 0 {
			r.Print("Alternative names: ", strings.Join(v.AlternativeNames, " "), "\n")
		}
		if address := netlinks.ExplainAddress(v.Device, r.scheme); address != "" {
			r.Print("Address: ", printable(address), "\n")
		}
	}
}

func describeChoice(v *netnames.Preview) string {
	switch {
	case v.File == "":
		return "its present name, as no link file matches"
	case v.Policy == link.PolicyNone:
		return "its present name, as " + v.File + " gives no other"
	case v.Policy == link.PolicyName:
		return "by Name= in " + v.File
	}
	return "by the policy \"" + v.Policy.String() + "\" in " + v.File
}

// diff lists the interfaces that link files name differently under the next scheme.
func (r *report) diff(next naming.Scheme) int {
	rows := [][]string{{"INTERFACE", r.scheme.Name, next.Name}}
	for _, devPath := range r.chosen {
		before, after := r.previewer.Preview(devPath, r.scheme), r.previewer.Preview(devPath, next)
		if !isNamed(&before) && !isNamed(&after) {
			continue
		}
		if was, will := nameAtBoot(&before, &after), nameAtBoot(&after, &before); was != will {
			rows = append(rows, []string{presentName(&before), was, will})
		}
	}
	if len(rows) == 1 {
		return 0
	}
	r.printTable(rows)
	return exitFindings
}

// nameAtBoot is v's name, unless that is merely left from a renaming such as the other scheme's.
func nameAtBoot(v, other *netnames.Preview) string {
	if !isNamed(v) && (v.Renamed || other.Policy != link.PolicyName && other.Name == v.Name) {
		return kernelName
	}
	return v.Name
}
