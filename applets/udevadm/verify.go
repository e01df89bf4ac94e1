package udevadm

import (
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	"github.com/udevbox/udevbox/applets/udevadm/internal/lint"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/hwdb"
	"github.com/udevbox/udevbox/link"
)

func verifyCommand() getopt.Command {
	return getopt.Command{
		Usage: "[OPTION]... [FILE|DIR]...",
		About: "Check rules, link and hwdb files, udev.conf and mdev.conf, or else all that are installed. A file with any finding fails.\n" +
			"An error drops its rule, a warning is a likely mistake, and a note is about style or an old spelling.\n" +
			"A program that cannot run fails only the files that this machine's administrator has installed.",
		Options: optionsNamed("resolve-names no-style no-summary root"),
		Examples: `udevadm verify
udevadm verify 99-adapter.rules 10-lan.link
udevadm verify --root=rootfs --no-style`,
	}
}

// verification gathers the files to check, and what is wrong in them.
type verification struct {
	settings *config.Config
	checked  ordered.Map     // their paths
	rules    []conffile.File // those to check, in their places among the ones that apply
	failed   ordered.Map
	findings []conffile.Finding
	noStyle  bool
}

func runVerify(p *cli.Process, line getopt.Line) error {
	settings, err := configure(p, &line)
	if err != nil {
		return err
	}
	defer settings.cleanup()
	applied, unlisted := settings.RulesFiles()
	v := verification{settings: &settings.Config, rules: slices.Clone(applied), noStyle: line.Has("no-style")}
	if len(line.Operands) == 0 {
		v.note(unlisted...)
		if v.addInstalled(applied); line.Has("root") && v.checked.Len() == 0 {
			return errors.New("there are no rules, link or hwdb files below " + settings.Roots.Top)
		}
	}
	for _, name := range line.Operands {
		file, err := findFile(&settings.Config, applied, name)
		if err != nil {
			return err
		} else if isDirectory(file.Path) {
			v.addDirectory(file.Path)
		} else if v.add(file); strings.HasSuffix(rawfs.Parent(file.Path), "rules.d") {
			v.checkEnding(file.Path)
		}
	}
	options := event.RuleOptions(&settings.Config)
	options.Notes = true
	if !line.Has("resolve-names") && !rawfs.CWD.Exists(settings.Roots.Etc("group")) {
		options.Resolve = rules.ResolveNever // An image without accounts is no fault of its rules.
	}
	set, findings := rules.Load(v.rules, options)
	for _, finding := range append(findings, lint.Rules(set, options.Resolve == rules.ResolveEarly)...) {
		if v.checked.Has(finding.File) {
			v.note(finding)
		}
	}
	v.checkPrograms(set, applied, line.Has("root"))
	return v.report(p, line)
}

// checkPrograms warns of programs that cannot run. That fails no file which may be meant for another root, where
// they may be installed later, and no vendor's, whose programs often come with an optional package.
func (v *verification) checkPrograms(set *rules.Set, applied []conffile.File, elsewhere bool) {
	for _, finding := range (lint.Programs{Top: v.settings.Roots.Top, Elsewhere: elsewhere}).Rules(set) {
		if !v.checked.Has(finding.File) {
			continue
		}
		v.findings = append(v.findings, finding)
		isFile := func(file conffile.File) bool {
			return sameFile(file.Path, finding.File) && lint.IsLocal(file, &v.settings.Roots)
		}
		if !elsewhere && slices.ContainsFunc(applied, isFile) {
			v.failed.Add(finding.File)
		}
	}
}

func (v *verification) addInstalled(applied []conffile.File) {
	settings := v.settings
	for _, file := range applied {
		if file.Builtin == "" {
			v.checked.Add(file.Path)
		}
	}
	v.addInstalledMdevConf()
	v.addAll(settings.Roots.Search("systemd/network"), ".link")
	v.addAll(settings.Roots.Search("udev/hwdb.d"), ".hwdb")
	files, _ := conffile.List(settings.RulesDirs(), "")
	for _, file := range files {
		v.checkEnding(file.Path)
	}
}

func (v *verification) addDirectory(dir string) {
	holdsRules := strings.HasSuffix(dir, "rules.d")
	files, unlisted := conffile.List([]string{dir}, "")
	v.note(unlisted...)
	for _, file := range files {
		isRules := strings.HasSuffix(file.Name, ".rules")
		isSettings := file.Name == "udev.conf" || file.Name == mdevconf.Name || strings.HasSuffix(dir, "udev.conf.d") && strings.HasSuffix(file.Name, ".conf")
		if isRules && isDirectory(file.Path) {
			continue
		} else if isRules || isSettings || strings.HasSuffix(file.Name, ".link") || strings.HasSuffix(file.Name, ".hwdb") {
			v.add(file)
		}
		if holdsRules || strings.Contains(strings.ToLower(file.Name), ".rul") {
			v.checkEnding(file.Path)
		}
	}
}

func (v *verification) addAll(dirs []string, suffix string) {
	files, unlisted := conffile.List(dirs, suffix)
	v.note(unlisted...)
	for _, file := range files {
		v.add(file)
	}
}

func (v *verification) add(file conffile.File) {
	if v.checked.Has(file.Path) {
		return
	}
	switch {
	case strings.HasSuffix(file.Name, ".hwdb"):
		v.note(hwdb.Check(file.Path)...)
	case strings.HasSuffix(file.Name, ".link"), strings.HasSuffix(rawfs.Parent(file.Path), ".link.d"):
		v.note(link.Check(file.Path)...)
	case file.Name == "udev.conf", strings.HasSuffix(rawfs.Parent(file.Path), "udev.conf.d"):
		v.note(checkSettings(v.settings.Roots, file.Path)...)
	case mdevconf.IsConf(file.Path):
		v.checkMdevConf(file.Path)
	case strings.HasSuffix(file.Name, ".conf") && file.Path != v.settings.RulesPath:
		v.note(conffile.Finding{File: file.Path, Cause: "verify does not know this kind of file", Remedy: "name a .rules, .link or .hwdb file, udev.conf or mdev.conf"})
	default:
		// It is checked as if it were installed, in place of any file of its name.
		at := 0
		for at < len(v.rules) && v.rules[at].Name < file.Name {
			at++
		}
		if at == len(v.rules) || v.rules[at].Name != file.Name || v.checked.Has(v.rules[at].Path) {
			v.rules = append(v.rules, file)
			copy(v.rules[at+1:], v.rules[at:])
		}
		v.rules[at] = file
	}
	v.checked.Add(file.Path)
}

// checkSettings returns what is wrong in udev.conf or one of its drop-ins.
func checkSettings(r roots.Roots, path string) []conffile.Finding {
	_, findings := config.Load(r, func(variable string) string {
		if variable == "UDEV_CONFIG_FILE" {
			return path
		}
		return ""
	})
	return findings
}

// checkEnding warns of a file in a rules directory that will not be read.
func (v *verification) checkEnding(path string) {
	if !strings.HasSuffix(path, ".rules") && !strings.HasPrefix(rawfs.Base(path), "README") {
		v.note(conffile.Finding{
			File: path, Severity: conffile.Warning,
			Cause: "the file is never read, as its name does not end in .rules", Remedy: "rename it, or move it out of the directory",
		})
	}
}

func (v *verification) note(findings ...conffile.Finding) {
	for _, finding := range findings {
		if finding.Severity != conffile.Note || !v.noStyle {
			v.checked.Add(finding.File)
			v.failed.Add(finding.File)
			v.findings = append(v.findings, finding)
		}
	}
}

func (v *verification) report(p *cli.Process, line getopt.Line) error {
	stderr := cli.Process{Stdout: p.Stderr, Environ: p.Environ}
	_, _ = io.WriteString(p.Stderr, lint.Show(v.findings, stderr.Colour()))
	if !line.Has("no-summary") {
		p.Print("\n", strconv.Itoa(v.checked.Len()), " udev rules files have been checked.\n  Success: ",
			strconv.Itoa(v.checked.Len()-v.failed.Len()), "\n  Fail:    ", strconv.Itoa(v.failed.Len()), "\n")
	}
	if v.failed.Len() > 0 {
		return exitCode(1)
	}
	return nil
}
