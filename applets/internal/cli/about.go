package cli

import (
	"strings"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

// About is what an applet tells of itself for --version, and at the end of its --help.
type About struct {
	// Systemd makes --version print SystemdVersion, for the applets whose number boot scripts compare.
	Systemd bool
	// Rules says that the applet reads rules, so that its help names their directories.
	Rules bool
	// Log completes "Messages go to ". Empty means standard error.
	Log string
}

// ParseApplet is Parse for an applet's own command line: it also answers --version, and ends the help with
// about's lines. It adds that option if the command lacks it, with -V unless another option has the letter.
func (p *Process) ParseApplet(command *getopt.Command, about About, args []string) (line getopt.Line, exit int, done bool) {
	whole := command.WithVersion(about.versionHelp())
	line, err := whole.Parse(args)
	switch {
	case err != nil:
		return line, p.Fail(command.Name, err.Error()), true
	case line.Has("help"):
		p.Print(whole.Help(), p.HelpFooter(about))
	case line.Has("version"):
		p.Print(about.VersionLine())
	default:
		return line, 0, false
	}
	return line, 0, true
}

func (a About) versionHelp() string {
	if a.Systemd {
		return "Print the version of systemd that this matches"
	}
	return "Print the version of udevbox"
}

// VersionLine returns what --version prints.
func (a About) VersionLine() string {
	if a.Systemd {
		return SystemdVersion + "\n"
	}
	return "udevbox " + edition.Version() + "\n"
}

// HelpFooter returns the last paragraph of an applet's help. Its rules directories are those that apply,
// which udev.conf may change.
func (p *Process) HelpFooter(about About) string {
	footer := "\nThis is udevbox " + edition.Version()
	if edition.Small {
		footer += " (the small build)"
	}
	if about.Log == "" {
		about.Log = "standard error"
	}
	footer += ".\nMessages go to " + about.Log + ".\n"
	if about.Rules {
		footer += "Rules are read from these places. Of two files with one name, the first counts:\n  " +
			strings.Join(p.rulesDirs(), "\n  ") + "\n"
	}
	return footer
}

func (p *Process) rulesDirs() []string {
	settings, _ := config.Load(p.Roots, p.Getenv) // The applet reports mistakes in the file when it runs.
	return settings.RulesDirs()
}
