package ident

import (
	"strconv"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

// Parse parses a helper's arguments. If it printed the help, the version or an error,
// done is true and the helper returns exit.
func Parse(p *builtin.Program, command *getopt.Command) (line getopt.Line, exit int, done bool) {
	command = command.WithVersion("Print the version of systemd that this matches")
	line, err := command.Parse(p.Args)
	switch {
	case err != nil:
		p.Log.Error(err.Error())
		return line, 1, true
	case line.Has("help"):
		p.Output = append(p.Output, command.Help()...)
	case line.Has("version"):
		Println(p, edition.SystemdVersion)
	default:
		return line, 0, false
	}
	return line, 0, true
}

// Println prints a line that is not a property.
func Println(p *builtin.Program, line string) { p.Output = append(append(p.Output, line...), '\n') }

// ExportNumber prints a property whose value is a decimal number.
func ExportNumber(p *builtin.Program, key string, n uint64) { p.Export(key, strconv.FormatUint(n, 10)) }

// NoDevice reports a command line that names no device.
func NoDevice(p *builtin.Program, command *getopt.Command) {
	p.Log.Error("no device given; see ", command.Name, " --help")
}
