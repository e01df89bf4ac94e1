package udevd

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/rules"
)

// summary is a dry run for people to read: what matters comes first, and what repeats is folded.
type summary struct {
	report
	replay     bool // the devices come from a snapshot, so no disk is opened
	disks      [][]string
	emptyDisks []string
	unreadable groups // nodes by the cause
	programs   groups // devices by the program that would run for them
}

// groups collects names under keys, which keep the order in which they first came.
type groups []group

type group struct {
	key   string
	names []string
}

func (g *groups) add(key, name string) {
	i := slices.IndexFunc(*g, func(other group) bool { return other.key == key })
	if i < 0 {
		i, *g = len(*g), append(*g, group{key: key})
	}
	(*g)[i].names = append((*g)[i].names, name)
}

func summarize(p *cli.Process, options event.Options) error {
	if edition.Small {
		return errors.New("--summary" + edition.LeftOut)
	}
	engine, err := event.New(options)
	if err != nil {
		return err
	}
	defer engine.Close()
	s := summary{replay: options.Replay}
	devices := evaluateAll(engine, func(w *event.Worker) { s.add(engine, w) })

	printTable(p, s.interfaces, "INTERFACE", "NAME", "LINK FILE")
	s.printDisks(p)
	if printTable(p, s.modules, "MODULE", "FOR"); s.modules == nil {
		p.Print("No module would be loaded: the devices have no driver among this kernel's modules, or those are not installed.\n\n")
	}
	printTable(p, foldNodes(s.nodes), "OTHER NODES", "OWNER", "GROUP", "MODE", "LINKS")
	var programs [][]string
	for _, program := range s.programs {
		programs = append(programs, []string{program.key, strings.Join(firstFew(fold(program.names)), ", ")})
	}
	printTable(p, programs, "WOULD RUN", "FOR")
	p.Print("Rules: ", describeRules(engine.Rules()), ".\n")
	printTotals(p, engine, devices)
	return nil
}

func (s *summary) add(engine *event.Engine, w *event.Worker) {
	nodes := len(s.nodes)
	s.report.add(engine, w)
	if w.Device.IsBlock() {
		s.nodes = s.nodes[:nodes]
		s.addDisk(w.Device, engine.Config.Roots.Dev+"/")
	}
	for _, row := range s.commands {
		program, _, _ := strings.Cut(row[1], " ")
		s.programs.add(program, row[0])
	}
	s.commands = nil
}

func (s *summary) addDisk(d *device.Device, devDir string) {
	node := d.DevNode()
	if d.Attr("size") == "0" {
		s.emptyDisks = append(s.emptyDisks, node)
		return
	}
	content := d.Property("ID_FS_TYPE")
	if label := d.Property("ID_FS_LABEL"); label != "" {
		content += " \"" + label + "\""
	} else if table := d.Property("ID_PART_TABLE_TYPE"); content == "" && table != "" && d.DevType() == "disk" {
		content = table + " partitions"
	}
	if content == "" && !s.replay {
		if fd, err := unix.Open(node, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err == nil {
			rawfs.Close(fd)
		} else {
			content = "(not read)"
			s.unreadable.add(err.Error(), node)
		}
	}
	row, links := []string{node, cli.Printable(cmp.Or(content, "-"))}, d.Record().Links.Keys()
	if slices.Sort(links); len(links) == 0 {
		s.disks = append(s.disks, row)
	}
	for _, link := range links {
		s.disks = append(s.disks, append(row, devDir+cli.Printable(link)))
		row = make([]string, 2)
	}
}

func (s *summary) printDisks(p *cli.Process) {
	for _, nodes := range fold(s.emptyDisks) {
		s.disks = append(s.disks, []string{nodes, "(empty)"})
	}
	printTable(p, s.disks, "DISK", "CONTENT", "LINKS")
	for _, cause := range s.unreadable {
		p.Print("Could not read ", strings.Join(firstFew(fold(cause.names)), ", "), ": ", cause.key, ".\n")
	}
	if s.unreadable != nil {
		p.Print("Their links by label, UUID and partition are missing above. Reading a disk takes root, and the disk's node.\n\n")
	}
}

// foldNodes joins the rows of numbered nodes that have equal permissions and no links.
func foldNodes(rows [][]string) (folded [][]string) {
	const columnsBeforeLinks = 4
	var plain groups
	for _, row := range rows {
		if len(row) > columnsBeforeLinks {
			folded = append(folded, row)
		} else {
			plain.add(strings.Join(row[1:], "\n"), row[0])
		}
	}
	linked := len(folded)
	for _, access := range plain {
		for _, nodes := range fold(access.names) {
			folded = append(folded, append([]string{nodes}, strings.Split(access.key, "\n")...))
		}
	}
	slices.SortFunc(folded[linked:], slices.Compare)
	return folded
}

// fold sorts names, and writes each run of three or more consecutive numbers as "/dev/tty0 to tty63".
func fold(names []string) (folded []string) {
	slices.SortFunc(names, func(a, b string) int {
		stemA, numberA := cutNumber(a)
		stemB, numberB := cutNumber(b)
		return cmp.Or(strings.Compare(stemA, stemB), cmp.Compare(numberA, numberB))
	})
	for names = slices.Compact(names); len(names) > 0; {
		stem, first := cutNumber(names[0])
		run := 1
		for first >= 0 && run < len(names) && names[run] == stem+strconv.Itoa(first+run) {
			run++
		}
		if run < 3 {
			folded = append(folded, names[:run]...)
		} else {
			folded = append(folded, names[0]+" to "+rawfs.Base(names[run-1]))
		}
		names = names[run:]
	}
	return folded
}

// cutNumber returns -1 for a name that ends in no number.
func cutNumber(name string) (stem string, number int) {
	stem = strings.TrimRight(name, "0123456789")
	number, err := strconv.Atoi(name[len(stem):])
	if err != nil {
		return name, -1
	}
	return stem, number
}

func firstFew(names []string) []string {
	const few = 5
	if len(names) <= few {
		return names
	}
	return append(names[:few-1:few-1], "and more")
}

// describeRules says how many files came from each place.
func describeRules(set *rules.Set) string {
	var places groups
	for _, file := range set.Files {
		if file.Builtin != "" {
			places.add("built into udevbox", file.Name)
		} else {
			places.add("in "+cli.Printable(rawfs.Parent(file.Path)), file.Name)
		}
	}
	var parts []string
	for _, place := range places {
		noun := " files "
		if len(place.names) == 1 {
			noun = " file "
		}
		parts = append(parts, strconv.Itoa(len(place.names))+noun+place.key)
	}
	return cmp.Or(strings.Join(parts, ", "), "none")
}
