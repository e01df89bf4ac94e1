// Package hwdb is the applet that compiles, queries and dumps the hardware database.
// It also serves as systemd-hwdb and as "udevadm hwdb".
package hwdb

import (
	"errors"
	"io/fs"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/hwdb"
)

const name = "hwdb"

var command = getopt.Command{
	Name:  name,
	Usage: "[OPTION]... update | query KEY | dump",
	About: `Compile and read the hardware database, which maps modaliases and other keys to properties.

  update     Compile the files in the udev/hwdb.d directories into hwdb.bin
  query KEY  Print the properties for a key
  dump       Print hwdb.bin as a source file

The options that keep and drop may be repeated.`,
	Options: []getopt.Option{
		{Name: "root", Short: 'r', Value: "DIR", Help: "Work on the system below DIR"},
		{Name: "file", Short: 'f', Value: "FILE", Help: "Write or read FILE instead of the system's hwdb.bin"},
		{Name: "usr", Help: "update: write among the vendor's files, not the administrator's"},
		{Name: "strict", Short: 's', Help: "update: on any problem in a source, fail and write nothing"},
		{Name: "keep-property", Value: "PATTERN", Help: "update: keep only properties with such a name"},
		{Name: "drop-property", Value: "PATTERN", Help: "update: leave out properties with such a name"},
		{Name: "keep-match", Value: "PREFIX", Help: "update: keep only matches that start with PREFIX"},
		{Name: "drop-match", Value: "PREFIX", Help: "update: leave out matches that start with PREFIX"},
		{Name: "this-machine", Help: "update: keep only what this machine's devices match, and --keep-match"},
		{Name: "explain", Help: "query: give the file and line of each answer, and what it overrides"},
		// How udevadm spells the commands.
		{Name: "update", Short: 'u'},
		{Name: "test", Short: 't', Value: "KEY"},
	},
	Examples: `
hwdb update
hwdb query --explain usb:v046DpC52B
hwdb update --root=image --usr --drop-property='*_FROM_DATABASE'
hwdb update --this-machine --keep-match=usb: --file=small.bin
hwdb dump --file=small.bin`,
}

// Main runs the applet on the real machine.
func Main(args []string) int { return Run(cli.Host(), args) }

// Run runs the applet and returns its exit code.
func Run(p *cli.Process, args []string) int {
	line, exit, done := p.ParseApplet(&command, cli.About{Systemd: true}, args)
	if done {
		return exit
	}
	a := applet{Process: p, line: line, target: p.Roots}
	if root := line.Get("root"); root != "" {
		a.target = roots.Under(strings.TrimRight(root, "/"))
	}
	if err := a.run(); err != nil {
		return p.Fail(name, err.Error())
	}
	return 0
}

type applet struct {
	*cli.Process
	line   getopt.Line
	target roots.Roots // the system whose database is meant
}

func (a *applet) run() error {
	if len(a.line.Operands) == 0 {
		return a.runOptions()
	}
	verb, operands := a.line.Operands[0], a.line.Operands[1:]
	switch {
	case verb != "update" && verb != "query" && verb != "dump":
		return errors.New(cli.Unknown("command", verb, []string{"update", "query", "dump"}))
	case verb == "query" && len(operands) != 1:
		return errors.New("query takes one key; quote it if it has spaces")
	case verb != "query" && len(operands) > 0:
		return errors.New(verb + " takes no operand; to name a database, use --file=" + operands[0])
	case verb == "update":
		return a.update()
	}
	for _, option := range a.line.Options {
		if strings.Contains(option.Name, "-") { // Those that choose a subset.
			return errors.New("--" + option.Name + " works only with update")
		}
	}
	if verb == "query" {
		return a.query(operands[0])
	}
	return a.read(func(db *hwdb.DB) error { return db.Dump(a.Stdout) })
}

// runOptions runs the commands as udevadm spells them, which allows both at once.
func (a *applet) runOptions() error {
	key, test := a.line.Lookup("test")
	if !a.line.Has("update") && !test {
		return errors.New("a command is needed: update, query or dump; see hwdb --help")
	}
	if a.line.Has("update") {
		if err := a.update(); err != nil || !test {
			return err
		}
	}
	return a.query(key)
}

func (a *applet) query(key string) error {
	return a.read(func(db *hwdb.DB) error {
		if a.line.Has("explain") {
			return a.explain(db, key)
		}
		properties, err := db.Lookup(key)
		for _, property := range properties {
			a.Print(property.Name, "=", property.Value, "\n")
		}
		return err
	})
}

func (a *applet) explain(db *hwdb.DB, key string) error {
	origins, err := db.Explain(key)
	for _, origin := range origins {
		place := "source not recorded"
		if origin.File != "" {
			place = origin.File + ":" + strconv.Itoa(origin.Line)
		}
		if origin.Overridden {
			a.Print("# overridden: ")
		}
		a.Print(origin.Name, "=", origin.Value, "  # ", place, "\n")
	}
	return err
}

// read calls use with the database that programs on the target would use.
func (a *applet) read(use func(*hwdb.DB) error) error {
	paths := hwdb.Paths(&a.target)
	file, named := a.line.Lookup("file")
	if named {
		paths = []string{file}
	}
	for _, path := range paths {
		db, err := hwdb.Open(path)
		if !named && (errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR)) {
			continue
		} else if err != nil {
			return err
		}
		err = use(db)
		_ = db.Close() // It was only read.
		if errors.Is(err, hwdb.ErrCorrupt) {
			return &fs.PathError{Op: "read", Path: path, Err: err}
		}
		return err
	}
	return errors.New("there is no " + a.target.Etc(binary) + " or " + a.target.UsrLib(binary) + "; make one with \"hwdb update\"")
}
