package udevadm

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// printAttributeWalk prints d and each device above it as the keys of a rule.
// The introduction has as many lines as systemd's, for scripts that skip them by count.
func printAttributeWalk(p *cli.Process, d *device.Device) {
	p.Print(`
Each block below is one device, from the one asked for up to the top of sysfs,
and each line is a key that can be pasted into a rule.
One rule may combine keys of the first block with keys of one other block:
all of its KERNELS, SUBSYSTEMS, DRIVERS and ATTRS keys
have to match on the same device.
`)
	for what, plural := "device", ""; d != nil; d, what, plural = d.Parent(), "parent device", "S" {
		out := []string{
			"\n  looking at ", what, " '", d.DevPath(), "':\n",
			"    KERNEL", plural, `=="`, d.SysName(), "\"\n",
			"    SUBSYSTEM", plural, `=="`, d.Subsystem(), "\"\n",
			"    DRIVER", plural, `=="`, d.Driver(), "\"\n",
		}
		files, _ := d.AttrNames()
		for _, name := range files {
			if value, ok := matchableAttr(d, name); ok {
				out = append(out, "    ATTR", plural, "{", name, `}=="`, value, "\"\n")
			}
		}
		p.Print(out...)
	}
}

// printAttributeWalkAsJSON prints an object for each device, as a JSON text sequence (RFC 7464), which "jq --seq" reads.
func printAttributeWalkAsJSON(p *cli.Process, d *device.Device, j jsonStyle) {
	const recordSeparator = "\x1e"
	for plural := ""; d != nil; d, plural = d.Parent(), "S" {
		var attrs []string
		files, _ := d.AttrNames()
		for _, name := range files {
			if value, ok := matchableAttr(d, name); ok {
				attrs = append(attrs, name, jsonString(value))
			}
		}
		p.Print(recordSeparator, j.object(
			"DEVPATH", jsonString(d.DevPath()), "KERNEL"+plural, jsonString(d.SysName()),
			"SUBSYSTEM"+plural, cmp.Or(jsonText(d.Subsystem()), "null"), "DRIVER"+plural, cmp.Or(jsonText(d.Driver()), "null"),
			"ATTR"+plural, j.object(attrs...)), "\n")
	}
}

// matchableAttr returns an attribute if it is of use in a rule: one line of plain text that is no path.
func matchableAttr(d *device.Device, name string) (string, bool) {
	switch name {
	case "uevent", "dev", "modalias", "resource":
		return "", false
	}
	value, ok := d.LookupAttr(name)
	if !ok {
		_, err := d.AppendAttr(nil, name)
		return "(not readable)", err == unix.EACCES || err == unix.EPERM
	}
	for i := range len(value) {
		if value[i] < ' ' || value[i] > '~' {
			return "", false
		}
	}
	return value, !strings.HasPrefix(value, "/")
}

// branches are the strings that a tree is drawn with.
type branches struct{ fork, last, trunk, detail string }

func branchesFor(p *cli.Process) branches {
	for _, variable := range [...]string{"LC_ALL", "LC_CTYPE", "LANG"} {
		if locale := p.Getenv(variable); strings.Contains(locale, "UTF") || strings.Contains(locale, "utf") {
			break
		} else if locale != "" {
			return branches{"|-", "`-", "| ", ": "}
		}
	}
	return branches{"├─", "└─", "│ ", "┆ "}
}

func (in *info) printTree(tree *device.Tree, devPaths []string) {
	devPaths = inColdplugOrder(devPaths)
	in.printBranches(tree, branchesFor(in.p), devPaths, "", "")
	in.p.Print("\n", strconv.Itoa(len(devPaths)), " items shown.\n")
}

// printBranches draws devPaths, which all lie below the directory parent.
func (in *info) printBranches(tree *device.Tree, b branches, devPaths []string, parent, indent string) {
	for len(devPaths) > 0 {
		devPath, end := devPaths[0], 1
		for end < len(devPaths) && isWithin(devPaths[end], devPath) {
			end++
		}
		branch, inner := b.fork, indent+b.trunk
		if end == len(devPaths) {
			branch, inner = b.last, indent+"  "
		}
		in.p.Print(indent, branch, devPath[len(parent):], "\n", in.record(tree.At(devPath), inner+b.detail))
		in.printBranches(tree, b, devPaths[1:end], devPath+"/", inner)
		devPaths = devPaths[end:]
	}
}

// printClaimants lists the devices whose rules ask for a link, from the highest priority down.
func printClaimants(p *cli.Process, tree *device.Tree, link string) error {
	path := below(tree.Roots.Dev, link)
	name, _ := text.CleanRelative(path[len(tree.Roots.Dev):])
	var claims []database.Claim
	for _, claim := range tree.Store.Claims(name) { // They are few, and a sort for this type would add 12 KiB to the program.
		at, _ := slices.BinarySearchFunc(claims, claim, func(a, b database.Claim) int {
			return cmp.Or(cmp.Compare(b.Priority, a.Priority), strings.Compare(a.ID, b.ID))
		})
		claims = append(claims, claim)
		copy(claims[at+1:], claims[at:])
		claims[at] = claim
	}
	if name == "" || len(claims) == 0 {
		return errors.New("no device claims the link " + path)
	}
	target, _ := os.Readlink(path)
	target = filepath.Join(filepath.Dir(path), target)
	rows := [][]string{{"NODE", "PRIORITY", "OWNER", "ID", "DEVPATH"}}
	for _, claim := range claims {
		owner, devPath := "no", "(gone)"
		if claim.Node == target {
			owner = "yes"
		}
		if d, err := tree.FromID(claim.ID); err == nil {
			devPath = d.DevPath()
		}
		rows = append(rows, []string{claim.Node, strconv.Itoa(int(claim.Priority)), owner, claim.ID, devPath})
	}
	p.Print(cli.Table(rows))
	return nil
}
