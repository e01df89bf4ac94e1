package blkid

import (
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

// FindFS runs findfs and returns its exit code.
func FindFS(args []string) int { return runFindFS(cli.Host(), args) }

func runFindFS(p *cli.Process, args []string) int {
	const notFound, wrongUse = 1, 2
	command := getopt.Command{
		Name: "findfs", Usage: "LABEL=VALUE | UUID=VALUE | PARTLABEL=VALUE | PARTUUID=VALUE",
		About: "Print the block device that has a label or UUID.\n" +
			"The exit code is 0 if there is one, 1 if not, and 2 for a wrong use.",
		Examples: "findfs LABEL=root\nmount \"$(findfs PARTLABEL=data)\" /mnt",
	}
	line, exit, done := p.ParseApplet(&command, cli.About{}, args)
	switch {
	case done && exit == 0:
		return 0
	case done:
		return wrongUse
	case len(line.Operands) != 1:
		p.Fail("findfs", "needs one argument, such as LABEL=root")
		return wrongUse
	}
	// A plain path stands for itself, so that a script can pass on whatever root= says.
	spec, s := line.Operands[0], &search{process: p}
	node := spec
	if token, ok := parseToken(spec); ok {
		node = s.resolve(token)
	} else if strings.Contains(spec, "=") {
		node = ""
	}
	if node == "" {
		s.report("findfs")
		p.Fail("findfs", "unable to resolve '", cli.Printable(spec), "'")
		return notFound
	}
	p.Print(node, "\n")
	return 0
}
