// Package netid is the applet that shows and explains the names of network interfaces. It changes nothing.
package netid

import (
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/engine/snapshot"
	"github.com/udevbox/udevbox/naming"
)

// As with diff(1), 1 is an answer and 2 is trouble.
const (
	exitFindings = 1
	exitTrouble  = 2
)

func command() *getopt.Command {
	return &getopt.Command{
		Name:  "netid",
		Usage: "[OPTION...] [INTERFACE...]",
		About: "Show the predictable names of network interfaces, and the one that the link files pick.\nIt changes nothing and needs no privileges.",
		Options: []getopt.Option{
			{Name: "export", Short: 'x', Help: "print KEY=VALUE lines"},
			{Name: "json", Short: 'j', Help: "print a JSON array"},
			{Name: "explain", Short: 'e', Help: "say where each part of a name and the MAC address come from, and why a name is missing"},
			{Name: "diff", Short: 'd', Help: "take two schemes first, and list what the change renames; exit 1 if anything"},
			{Name: "pin", Short: 'p', Help: "print link files that keep the present names"},
			{Name: "shorten", Help: "take names instead, and fit them into 15 bytes as systemd-nspawn does"},
			{Name: "scheme", Short: 's', Value: "NAME", Help: "use this scheme, from v238 to latest, instead of the system's"},
			{Name: "snapshot", Value: "FILE", Help: "read the devices from a recording"},
			{Name: "root", Value: "DIR", Help: "read the link files and the hardware database below DIR"},
		},
		Examples: "netid\nnetid --explain eth0\nnetid --diff v249 latest\nnetid --pin enp3s0 >00-pin-enp3s0.link\n" +
			"netid --snapshot board.umockdev --root rootfs\nnetid --shorten ve-a-very-long-container",
	}
}

// Main runs the applet on this machine.
func Main(args []string) int { return Run(cli.Host(), args) }

// Run runs the applet and returns its exit code.
func Run(p *cli.Process, args []string) int {
	line, exit, done := p.ParseApplet(command(), cli.About{}, args)
	if done {
		return exit * exitTrouble
	}
	r := report{Process: p, log: logger.New(p.Stderr, logger.Warning).About("netid")}
	exit, err := r.run(&line)
	if err != nil {
		r.log.Error(err.Error())
		return exitTrouble
	}
	return exit
}

// report is one run of the applet.
type report struct {
	*cli.Process
	log       logger.Logger
	scheme    naming.Scheme
	tree      *device.Tree
	previewer *netnames.Previewer
	chosen    []string // DEVPATHs
}

func (r *report) run(line *getopt.Line) (int, error) {
	mode, err := chooseMode(line)
	if err != nil {
		return 0, err
	}
	where := r.Roots
	if dir, ok := line.Lookup("root"); ok {
		if info, err := os.Stat(dir); err != nil || !info.IsDir() {
			return 0, errors.New("--root: \"" + dir + "\" is not a directory")
		}
		where.Top = strings.TrimRight(dir, "/")
	}
	if path, ok := line.Lookup("snapshot"); ok {
		var cleanup func()
		if where, cleanup, err = snapshot.Load(path, where); err != nil {
			return 0, err
		}
		defer cleanup()
		// This kernel's command line says nothing of the recorded machine.
		where.Proc = roots.Under(rawfs.Parent(where.Sys)).Proc
	}
	operands := line.Operands
	var next naming.Scheme
	if mode == "diff" {
		if len(operands) < 2 || line.Has("scheme") {
			return 0, errors.New("--diff takes two schemes and no --scheme, as in: netid --diff v249 latest")
		}
		if r.scheme, err = naming.Lookup(operands[0]); err == nil {
			next, err = naming.Lookup(operands[1])
		}
		operands = operands[2:]
	} else if name, ok := line.Lookup("scheme"); ok {
		r.scheme, err = naming.Lookup(name)
	} else {
		r.useSystemScheme(where.Proc)
	}
	if err != nil {
		return 0, err
	}
	if mode == "shorten" {
		return 0, r.shorten(operands)
	}

	if r.tree, err = device.Open(where); err != nil {
		return 0, err
	}
	defer r.tree.Close()
	if err := r.choose(operands); err != nil {
		return 0, err
	}
	r.previewer = netnames.NewPreviewer(r.tree, r.log)
	defer r.previewer.Close()
	switch mode {
	case "diff":
		return r.diff(next), nil
	case "pin":
		return r.pin(len(operands) > 0), nil
	case "export":
		r.export()
	case "json":
		r.json()
	case "explain":
		r.explain()
	default:
		r.table()
	}
	return 0, nil
}

func chooseMode(line *getopt.Line) (string, error) {
	mode := ""
	for _, name := range [...]string{"export", "json", "explain", "diff", "pin", "shorten"} {
		if !line.Has(name) {
			continue
		}
		if mode != "" {
			return "", errors.New("--" + mode + " and --" + name + " cannot be used together")
		}
		mode = name
	}
	return mode, nil
}

func (r *report) useSystemScheme(proc string) {
	var warning error
	if r.scheme, warning = netnames.Scheme(cmdline.Read(proc), r.Getenv); warning != nil {
		r.log.Warn(warning.Error())
	}
}

func (r *report) shorten(names []string) error {
	if len(names) == 0 {
		return errors.New("--shorten takes a name, as in: netid --shorten ve-a-very-long-container")
	}
	for _, name := range names {
		r.Print(r.scheme.Shorten(name), "\n")
	}
	return nil
}

// choose finds the interfaces that were named, or takes all in the order of their names.
func (r *report) choose(operands []string) error {
	all := r.tree.Members("net")
	slices.SortFunc(all, func(a, b string) int { return strings.Compare(rawfs.Base(a), rawfs.Base(b)) })
	if len(operands) == 0 {
		r.chosen = all
	}
	for _, operand := range operands {
		// An interface may have the name of a node, such as "tun" or "null", so it is tried first.
		d, err := r.tree.FromName("net", operand)
		if err != nil {
			// A path from the recorded machine starts with the usual mount point.
			d, err = r.tree.Find(strings.TrimPrefix(operand, r.Roots.Sys))
		}
		if err != nil || d.Subsystem() != "net" {
			return unknownInterface(operand, all)
		}
		r.chosen = append(r.chosen, d.DevPath())
	}
	return nil
}

func unknownInterface(word string, devPaths []string) error {
	if len(devPaths) == 0 {
		return errors.New("unknown interface \"" + word + "\"; there are none")
	}
	names := make([]string, len(devPaths))
	for i, devPath := range devPaths {
		names[i] = rawfs.Base(devPath)
	}
	return errors.New(cli.Unknown("interface", word, names))
}
