package udevadm

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

func infoCommand() getopt.Command {
	filters := selectionOptions()
	for i := range filters {
		filters[i].Short = 0
	}
	return getopt.Command{
		Usage: "[OPTION]... [DEVICE]...",
		About: "Show what sysfs and the database hold about devices. It needs no daemon.\nThe options that end in match choose devices for --export-db.",
		Options: append([]getopt.Option{
			{Name: "query", Short: 'q', Value: "TYPE", Help: "all (default), property, name, symlink or path"},
			{Name: "property", Value: "LIST", Help: "Show only these properties"},
			{Name: "value", Help: "Show properties without their names, or one link a line"},
			{Name: "export", Short: 'x', Help: "Quote properties for a shell"},
			{Name: "export-prefix", Short: 'P', Value: "PREFIX", Help: "As --export, with PREFIX before each name"},
			{Name: "json", Value: "STYLE", Help: "Print properties as JSON: pretty, short or off"},
			{Name: "root", Short: 'r', Help: "Print names and links as full paths"},
			{Name: "path", Short: 'p', Value: "DEVPATH", Help: "A device, by its path below sysfs"},
			{Name: "name", Short: 'n', Value: "NODE", Help: "A device, by its node or a link"},
			{Name: "attribute-walk", Short: 'a', Help: "Show the keys that rules can match, parents included"},
			{Name: "tree", Short: 't', Help: "Show devices as a tree"},
			{Name: "claimants", Value: "LINK", Help: "List the devices that want a link"},
			{Name: "device-id-of-file", Short: 'd', Value: "FILE", Help: "Print the numbers of the device that FILE is on"},
			{Name: "export-db", Short: 'e', Help: "Show every device"},
			{Name: "cleanup-db", Short: 'c', Help: "Empty the database, but for persistent records"},
			{Name: "wait-for-initialization", Short: 'w', Value: "[SECONDS]", Help: "First wait until the rules have run"},
			{Name: "snapshot", Value: "FILE", Help: "Read devices from a snapshot"},
			{Name: "no-pager", Help: "Accepted; there is never a pager"},
		}, filters...),
		Examples: `udevadm info /dev/sda
udevadm info --query=property --property=ID_SERIAL --value /dev/sda
udevadm info --attribute-walk /sys/class/net/eth0
udevadm info --export-db --subsystem-match=block --json=short
udevadm info --claimants=disk/by-label/root`,
	}
}

// info is how the verb prints a device.
type info struct {
	p            *cli.Process
	query, json  string
	only         []string // the properties to show; nil for all
	prefix       string
	export, bare bool
	absolute     bool
	exportsAll   bool // --export-db
}

func newInfo(p *cli.Process, line getopt.Line) (*info, error) {
	in := &info{
		p: p, prefix: line.Get("export-prefix"), export: line.Has("export") || line.Has("export-prefix"),
		bare: line.Has("value"), absolute: line.Has("root"), exportsAll: line.Has("export-db"),
	}
	if lists := line.All("property"); lists != nil {
		in.only = strings.Split(strings.Join(lists, ","), ",")
	}
	if in.export && in.bare {
		return nil, errors.New("--value cannot go with --export or --export-prefix")
	}
	var err error
	if in.query, err = choiceOption(p, line, "query", "all", "all", "property", "env", "name", "symlink", "path"); err == nil {
		in.json, err = choiceOption(p, line, "json", "off", "pretty", "short", "off")
	}
	return in, err
}

func runInfo(p *cli.Process, line getopt.Line) error {
	in, err := newInfo(p, line)
	if err != nil {
		return err
	}
	mode := "query"
	for _, option := range line.Options {
		switch option.Name {
		case "query", "attribute-walk", "tree", "claimants", "device-id-of-file":
			mode = option.Name
		}
	}
	switch {
	case line.Has("cleanup-db") && line.Has("snapshot"):
		return errors.New("--cleanup-db cannot go with --snapshot")
	case line.Has("cleanup-db"):
		return database.Store{Dir: p.Roots.Run}.Cleanup()
	case mode == "device-id-of-file":
		return in.printDeviceOfFile(line.Get(mode))
	}
	tree, done, err := openDevices(p, line)
	if err != nil {
		return err
	}
	defer done()
	if in.exportsAll {
		return in.exportDatabase(tree, line)
	} else if mode == "claimants" {
		return printClaimants(p, tree, line.Get(mode))
	}
	names := namedDevices(tree, line)
	switch {
	case len(names) == 0 && mode == "tree":
		everything := selection{tree: tree}
		in.printTree(tree, append(everything.devices(), everything.subsystemPaths(true)...))
		return nil
	case len(names) == 0:
		return errors.New("a device is needed, or --export-db for all of them")
	case len(names) > 1 && mode != "query":
		return errors.New("--" + mode + " takes one device")
	}
	var failure error
	for _, name := range names {
		if err := in.show(tree, name, mode, line); err != nil {
			failure = exitCode(p.Fail("udevadm info", err.Error()))
		}
	}
	return failure
}

func namedDevices(tree *device.Tree, line getopt.Line) []string {
	var names []string
	for _, option := range line.Options {
		switch option.Name {
		case "name":
			names = append(names, below(tree.Roots.Dev, option.Value))
		case "path":
			names = append(names, below(tree.Roots.Sys, strings.TrimPrefix(option.Value, roots.Host().Sys+"/")))
		}
	}
	return append(names, line.Operands...)
}

func (in *info) show(tree *device.Tree, name, mode string, line getopt.Line) error {
	d, err := lookUpDevice(tree, name)
	if err != nil {
		return err
	}
	if line.Has("wait-for-initialization") {
		timeout, err := durationOption(line, "wait-for-initialization", text.Forever)
		if err != nil {
			return err
		}
		// By its ID, since the rules may rename an interface.
		id := d.ID()
		processed := func() bool {
			fresh, err := tree.FromID(id)
			if err == nil {
				d = fresh
			}
			return err == nil && d.IsProcessed()
		}
		if timeout > 0 && !awaitDevices(timeout, processed) {
			return errors.New("timed out before the rules had run for " + name)
		}
	}
	switch mode {
	case "attribute-walk":
		switch {
		case in.json == "off":
			printAttributeWalk(in.p, d)
		case edition.Small:
			return errors.New("--attribute-walk with --json" + edition.LeftOut)
		default:
			printAttributeWalkAsJSON(in.p, d, in.json == "pretty")
		}
	case "tree":
		in.printTree(tree, append(d.Family(), withAncestors(tree, []string{d.DevPath()})...))
	default:
		return in.printQuery(d)
	}
	return nil
}

func (in *info) printQuery(d *device.Device) error {
	dir := ""
	if in.absolute {
		dir = d.Tree().Roots.Dev + "/"
	}
	links := d.Record().Links.Keys()
	switch {
	case in.query == "name" && d.DevNode() == "":
		return errors.New(d.SysPath() + " has no device node")
	case in.query == "name":
		in.p.Print(dir, d.NodeName(), "\n")
	case in.query == "symlink" && len(links) == 0:
		in.p.Print("\n")
	case in.query == "symlink" && in.bare: // An empty line ends each device's links.
		in.p.Print(dir, strings.Join(links, "\n"+dir), "\n\n")
	case in.query == "symlink":
		in.p.Print(dir, strings.Join(links, " "+dir), "\n")
	case in.query == "path":
		in.p.Print(d.DevPath(), "\n")
	case in.json != "off":
		in.printJSON(d)
	case in.query == "all":
		in.p.Print(in.record(d, ""), "\n")
	default:
		in.p.Print(in.propertyLines(d))
	}
	return nil
}

// properties returns each "KEY=VALUE". systemd lists them as it happens to learn them: the node's numbers
// and the subsystem follow the rest of the uevent file.
func (in *info) properties(d *device.Device) []string {
	entries := d.Environ()
	kernel := entries[:min(d.Kernel().Len(), len(entries))]
	moveToEnd(kernel, "MAJOR=", "MINOR=", "SUBSYSTEM=")
	return entries
}

// moveToEnd moves the first entry with each prefix, in turn, behind the others.
func moveToEnd(entries []string, prefixes ...string) {
	for _, prefix := range prefixes {
		for i, entry := range entries {
			if strings.HasPrefix(entry, prefix) {
				copy(entries[i:], entries[i+1:])
				entries[len(entries)-1] = entry
				break
			}
		}
	}
}

func (in *info) shows(key string) bool { return in.only == nil || slices.Contains(in.only, key) }

func (in *info) propertyLines(d *device.Device) string {
	var out []string
	for _, entry := range in.properties(d) {
		switch key, value, _ := strings.Cut(entry, "="); {
		case !in.shows(key):
		case in.export: // Scripts pass this to eval, and the value may come from a disk.
			out = append(out, in.prefix, text.ReplaceUnsafe(key, ""), "='", strings.ReplaceAll(value, "'", `'\''`), "'\n")
		case in.bare:
			out = append(out, value, "\n")
		default:
			out = append(out, entry, "\n")
		}
	}
	return strings.Join(out, "")
}

func (in *info) printJSON(d *device.Device) {
	entries := slices.DeleteFunc(
		[]string{"SYSNAME=" + d.SysName(), "SYSNUM=" + d.SysNum(), "DRIVER_SUBSYSTEM=" + d.DriverSubsystem(), "DEVICE_ID=" + d.ID()},
		func(entry string) bool { return strings.IndexByte(entry, '=') == len(entry)-1 })
	var pairs []string
	for _, entry := range append(entries, in.properties(d)...) {
		if key, value, _ := strings.Cut(entry, "="); in.shows(key) {
			pairs = append(pairs, key, jsonString(value))
		}
	}
	in.p.Print(cmp.Or(jsonStyle(in.json == "pretty").object(pairs...), "{}"), "\n")
}

// record returns all that is known of d, a line for each fact.
func (in *info) record(d *device.Device, indent string) string {
	var out []string
	add := func(letter, value string) {
		if value != "" {
			out = append(out, indent, letter, ": ", value, "\n")
		}
	}
	record := d.Record()
	add("P", d.DevPath())
	add("M", d.SysName())
	add("R", d.SysNum())
	add("J", d.ID())
	add("U", d.Subsystem())
	add("B", d.DriverSubsystem())
	add("T", d.DevType())
	if major, minor := d.Number(); major != 0 {
		id := database.NodeID(d.IsBlock(), major, minor)
		add("D", id[:1]+" "+id[1:])
	}
	add("I", d.Kernel().Get("IFINDEX"))
	if d.DevNode() != "" {
		add("N", d.NodeName())
		add("L", strconv.Itoa(int(record.LinkPriority)))
		for _, link := range record.Links.Pairs() {
			add("S", link.Key)
		}
	}
	add("Q", d.Kernel().Get("DISKSEQ"))
	add("V", d.Driver())
	for _, entry := range in.properties(d) {
		// For a single device systemd shows them all, and scripts may count on that.
		if key, _, _ := strings.Cut(entry, "="); !in.exportsAll || in.shows(key) {
			add("E", entry)
		}
	}
	return strings.Join(out, "")
}

// exportDatabase answers the query for every chosen device, and leaves out those for which the answer is empty.
func (in *info) exportDatabase(tree *device.Tree, line getopt.Line) error {
	chosen, err := newSelection(tree, line, nil)
	if err != nil {
		return err
	}
	chosen.everyProperty = true
	for _, devPath := range chosen.devices() {
		switch d := tree.At(devPath); {
		case in.query == "name" && d.DevNode() == "", in.query == "symlink" && d.Record().Links.Len() == 0:
		case (in.query == "property" || in.query == "env") && in.json == "off":
			lines := in.propertyLines(d)
			if lines != "" && len(in.only) != 1 { // An empty line sets apart devices that can have several.
				lines += "\n"
			}
			in.p.Print(lines)
		default:
			if err := in.printQuery(d); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *info) printDeviceOfFile(path string) error {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return &os.PathError{Op: "stat", Path: path, Err: err}
	}
	number := uint64(stat.Dev) //nolint:unconvert // Dev is narrower on MIPS.
	major, minor := strconv.Itoa(int(unix.Major(number))), strconv.Itoa(int(unix.Minor(number)))
	if in.prefix == "" {
		in.prefix = "INFO_"
	}
	if in.export {
		in.p.Print(in.prefix, "MAJOR=", major, "\n", in.prefix, "MINOR=", minor, "\n")
	} else {
		in.p.Print(major, ":", minor, "\n")
	}
	return nil
}
