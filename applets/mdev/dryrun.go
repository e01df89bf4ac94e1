package mdev

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/uevent"
)

// report is what a scan would do, as the rows of two tables.
type report struct{ nodes, commands [][]string }

// dryRun prints what a scan would do, in a fixed order, so that two runs can be diffed.
func dryRun(p *cli.Process, line *getopt.Line) error {
	settings, log, cleanup, err := p.ConfigureElsewhere(line)
	if err != nil {
		return err
	}
	defer cleanup()
	conf := loadConf(&settings.Roots, log)
	// No node is moved, so disks are read at the kernel's names.
	options := engineOptions(settings, log, func(text string, _ bool) string { return uevent.Value(text, "DEVNAME") })
	options.Getenv, options.Mode, options.Replay = p.Getenv, event.DryRun, line.Has("snapshot")
	engine, err := event.New(options)
	if err != nil {
		return err
	}
	defer engine.Close()
	engine.RememberAncestors()
	var r report
	worker, count := engine.NewWorker(), 0
	for _, devPath := range engine.Tree.Scan(nil) {
		found := engine.Tree.At(devPath)
		if !found.HasNode() || worker.Evaluate(found.Event("add")) != nil { // It may have just gone.
			continue
		}
		engine.Tree.Pretend(worker.Device)
		e := mdevconf.Event{
			Action: "add", Name: cmp.Or(found.NodeName(), found.ID()[1:]), HasNumber: true,
			Variables: mdevconf.ScanVariables(found.Subsystem()), Environ: p.Environ,
		}
		e.Major, e.Minor = found.Number()
		r.add(e.Name, conf.AppendSteps(nil, &e), worker.Device.Record().Links.Keys())
		count++
	}
	p.Print(cli.Table(append([][]string{{"DEVICE", "LINE", "NODE", "OWNER", "MODE", "LINKS"}}, r.nodes...)), "\n")
	if len(r.commands) > 0 {
		p.Print(cli.Table(append([][]string{{"DEVICE", "LINE", "WOULD RUN"}}, r.commands...)), "\n")
	}
	p.Print(strconv.Itoa(count), " devices, ", strconv.Itoa(len(conf.Lines)), " lines in ", conf.Path, ". This was a dry run: nothing was changed.\n")
	return nil
}

// add gives a device a row for each line that matches, and one for each of its extra links.
func (r *report) add(name string, steps []mdevconf.Step, links []string) {
	name = cli.Printable(name)
	for _, step := range steps {
		number := "-"
		if step.Number > 0 {
			number = strconv.Itoa(step.Number)
		}
		node, _ := mdevconf.Inside(step.Node)
		row := []string{name, number, "/dev/" + cli.Printable(node), step.IDs(), step.Octal()}
		if step.NoNode || step.Node == "" {
			row = []string{name, number, "(none)"}
		} else if step.Linked {
			row = append(row, "/dev/"+name)
		}
		r.nodes = append(r.nodes, row)
		if step.Command != "" {
			r.commands = append(r.commands, []string{name, number, cli.Printable(step.Command)})
		}
	}
	if slices.Sort(links); !steps[0].NoNode {
		for _, link := range links {
			r.nodes = append(r.nodes, []string{5: "/dev/" + cli.Printable(link)})
		}
	}
}
