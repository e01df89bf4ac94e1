package udevd

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

// report is what a coldplug would do, as the rows of four tables.
type report struct{ modules, interfaces, nodes, commands [][]string }

// dryRun prints what a coldplug would do in a fixed order, so that two can be diffed.
func dryRun(p *cli.Process, options event.Options) error {
	engine, err := event.New(options)
	if err != nil {
		return err
	}
	defer engine.Close()
	var r report
	devices := evaluateAll(engine, func(w *event.Worker) { r.add(engine, w) })
	printTable(p, r.nodes, "NODE", "OWNER", "GROUP", "MODE", "LINKS")
	printTable(p, r.interfaces, "INTERFACE", "NAME", "LINK FILE")
	printTable(p, r.modules, "MODULE", "FOR")
	printTable(p, r.commands, "DEVICE", "WOULD RUN")
	printTotals(p, engine, devices)
	return nil
}

// evaluateAll runs the rules on an add event for every device, and returns how many there are.
func evaluateAll(engine *event.Engine, visit func(*event.Worker)) int {
	engine.RememberAncestors()
	worker, devPaths := engine.NewWorker(), engine.Tree.Scan(nil)
	for _, devPath := range devPaths {
		if worker.Evaluate(engine.Tree.At(devPath).Event("add")) == nil && !worker.Ignore { // It may have just gone.
			engine.Tree.Pretend(worker.Device)
			visit(worker)
		}
	}
	return len(devPaths)
}

func printTotals(p *cli.Process, engine *event.Engine, devices int) {
	p.Print(strconv.Itoa(devices), " devices, ", strconv.Itoa(len(engine.Rules().Rules)), " rules. This was a dry run: nothing was changed.\n")
}

func printTable(p *cli.Process, rows [][]string, heading ...string) {
	if len(rows) > 0 {
		p.Print(cli.Table(append([][]string{heading}, rows...)), "\n")
	}
}

func (r *report) add(engine *event.Engine, w *event.Worker) {
	d := w.Device
	if d.IfIndex() != 0 {
		name := w.Name
		if name == "" || name == d.SysName() {
			name = "(kept)"
		}
		r.interfaces = append(r.interfaces, []string{d.SysName(), name, d.Property("ID_NET_LINK_FILE")})
	}
	if d.HasNode() {
		r.addNode(engine, w)
	}
	for _, command := range w.Run {
		argv := w.Argv(command)
		if !command.Builtin || len(argv) < 2 || argv[0] != "kmod" {
			r.commands = append(r.commands, []string{d.SysName(), cli.Printable(w.CommandLine(command))})
			continue
		}
		aliases := argv[2:]
		if len(aliases) == 0 {
			aliases = []string{d.Property("MODALIAS")}
		}
		for _, alias := range aliases {
			for _, module := range engine.Modules(alias) {
				if !slices.ContainsFunc(r.modules, func(row []string) bool { return row[0] == module }) {
					r.modules = append(r.modules, []string{module, d.SysName()})
				}
			}
		}
	}
}

// addNode lists a node for which the rules set something.
func (r *report) addNode(engine *event.Engine, w *event.Worker) {
	links, dir := w.Device.Record().Links.Keys(), engine.Config.Roots.Dev+"/"
	if len(links) == 0 && !w.HasName && w.Owner&w.Group&w.Mode == rules.Unset {
		return
	}
	account := func(key rules.Key, id int32) string {
		if id == rules.Unset {
			return "-"
		} else if name := engine.Rules().AccountName(key, id); name != "" {
			return name
		}
		return strconv.FormatUint(uint64(uint32(id)), 10)
	}
	access, mode, node := w.Access(), "-", dir+w.NodeName()
	if access.Mode != rules.Unset {
		mode = strconv.FormatInt(int64(access.Mode)|0o10000, 8)[1:]
	}
	if w.NodeName() == "" {
		node = "(none for " + w.Device.SysName() + ")"
	}
	row := []string{node, account(rules.Owner, access.Owner), account(rules.Group, access.Group), mode}
	if text.Sort(links, strings.Compare); len(links) == 0 {
		r.nodes = append(r.nodes, row)
	}
	for _, link := range links {
		r.nodes = append(r.nodes, append(row, dir+cli.Printable(link)))
		row = make([]string, 4)
	}
}
