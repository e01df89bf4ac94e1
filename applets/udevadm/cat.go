package udevadm

import (
	"errors"
	"os"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

func catCommand() getopt.Command {
	return getopt.Command{
		Usage:   "[OPTION]... [FILE|DIR]...",
		About:   "Print rules files, or else all that apply, in their order. Built-in ones are included.",
		Options: optionsNamed("tldr config no-pager root"),
		Examples: `udevadm cat --tldr
udevadm cat 60-serial.rules`,
	}
}

func runCat(p *cli.Process, line getopt.Line) error {
	settings, err := configure(p, &line)
	if err != nil {
		return err
	}
	defer settings.cleanup()
	applied, findings := settings.RulesFiles()
	var files []conffile.File
	switch {
	case line.Has("config") && len(line.Operands) > 0:
		return errors.New("--config cannot go with a file")
	case line.Has("config"):
		files = config.Files(settings.Roots, p.Getenv)
	case len(line.Operands) == 0:
		files = applied
	}
	for _, name := range line.Operands {
		file, err := findFile(&settings.Config, applied, name)
		if err != nil {
			return err
		}
		found := []conffile.File{file}
		if isDirectory(file.Path) {
			var unlisted []conffile.Finding
			found, unlisted = conffile.List([]string{file.Path}, ".rules")
			findings = append(findings, unlisted...)
		}
		files = append(files, found...)
	}
	gap := ""
	for _, file := range files {
		content, err := file.Text()
		if err != nil {
			findings = append(findings, conffile.Finding{File: file.Path, Cause: "cannot read the file: " + err.Error()})
			continue
		}
		out := []string{gap, "# ", file.Path, "\n"}
		for row := range strings.Lines(content) {
			if body := text.Trim(row); !line.Has("tldr") || body != "" && body[0] != '#' {
				out = append(out, strings.TrimSuffix(row, "\n"), "\n")
			}
		}
		p.Print(out...)
		gap = "\n"
	}
	if conffile.Log(settings.log, findings); len(findings) > 0 {
		return exitCode(1)
	}
	return nil
}

// findFile returns the file or directory that a person means: a path below --root or on this machine,
// or the name of a rules file that applies, with or without its ending.
func findFile(settings *config.Config, applied []conffile.File, name string) (conffile.File, error) {
	path := name
	if strings.HasPrefix(name, "/") && rawfs.CWD.Exists(settings.Roots.Top, name) {
		path = settings.Roots.Top + name
	}
	if rawfs.CWD.Exists(path) {
		if len(path) > 1 {
			path = strings.TrimSuffix(path, "/")
		}
		return conffile.File{Name: rawfs.Base(path), Path: path}, nil
	}
	var names []string
	for _, file := range applied {
		if file.Name == name || file.Name == name+".rules" || file.Path == name {
			return file, nil
		}
		names = append(names, file.Name)
	}
	if near := text.Nearest(strings.TrimSuffix(rawfs.Base(name), ".rules")+".rules", names); near != "" {
		return conffile.File{}, errors.New("no file \"" + name + "\"; did you mean \"" + near + "\"?")
	}
	return conffile.File{}, errors.New("no file \"" + name + "\", here or among the rules that apply")
}

func isDirectory(path string) bool { return rawfs.CWD.Exists(path, "/.") }

func sameFile(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return a == b || os.SameFile(first, second)
}
