// Package cli is what the applets share: their surroundings as a value, and one way to fail.
package cli

import (
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// SystemdVersion is the release of systemd whose behaviour udevbox matches. Boot scripts compare it.
const SystemdVersion = edition.SystemdVersion

// Process is everything that an applet takes from outside, so that a test can give it a fake machine.
type Process struct {
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	Environ        []string
	Roots          roots.Roots
}

// Host returns the real process.
func Host() *Process {
	return &Process{Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, Environ: os.Environ(), Roots: roots.Host()}
}

// Getenv returns an environment variable, or "".
func (p *Process) Getenv(key string) string {
	for _, entry := range p.Environ {
		if rest, ok := strings.CutPrefix(entry, key); ok && strings.HasPrefix(rest, "=") {
			return rest[1:]
		}
	}
	return ""
}

// Print writes parts to standard output in one write.
func (p *Process) Print(parts ...string) {
	_, _ = io.WriteString(p.Stdout, strings.Join(parts, "")) // A closed pipe ends the process by signal.
}

// Fail prints "command: cause" to standard error and returns the exit code 1.
func (p *Process) Fail(command string, cause ...string) int {
	_, _ = io.WriteString(p.Stderr, command+": "+strings.Join(cause, "")+"\n")
	return 1
}

// Parse parses args. If it printed the help or an error, done is true and the applet returns exit.
func (p *Process) Parse(command *getopt.Command, args []string) (line getopt.Line, exit int, done bool) {
	line, err := command.Parse(args)
	if err != nil {
		return line, p.Fail(command.Name, err.Error()), true
	}
	if line.Has("help") {
		p.Print(command.Help())
		return line, 0, true
	}
	return line, 0, false
}

// Colour reports whether standard output is a terminal that wants colour.
func (p *Process) Colour() bool {
	file, ok := p.Stdout.(*os.File)
	if !ok || p.Getenv("NO_COLOR") != "" || p.Getenv("TERM") == "dumb" {
		return false
	}
	_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
	return err == nil
}

// Unknown describes a word that is not among the choices, with the nearest one or else all of them.
func Unknown(what, word string, choices []string) string {
	message := "unknown " + what + " \"" + word + "\"; "
	if near := text.Nearest(word, choices); near != "" {
		return message + "did you mean \"" + near + "\"?"
	}
	return message + "choose from " + strings.Join(choices, ", ")
}

// Printable keeps text from a device or a file from steering the terminal.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' && r != '\t' || 0x7f <= r && r < 0xa0 {
			return '?'
		}
		return r
	}, s)
}

// Padded returns s with spaces after it, up to a width.
func Padded(s string, width int) string { return s + strings.Repeat(" ", max(width-len([]rune(s)), 0)) }

// Table returns rows as aligned columns. A newline in a cell is not expected.
func Table(rows [][]string) string {
	var widths []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], len([]rune(cell)))
		}
	}
	var out strings.Builder
	for _, row := range rows {
		line := ""
		for i, cell := range row {
			line += Padded(cell, widths[i]+2)
		}
		out.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return out.String()
}
