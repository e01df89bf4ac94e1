package mdevconf

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// IsConf reports whether a file is an mdev.conf: its name contains that, or it ends in .conf and has a good line.
func IsConf(path string) bool {
	if strings.Contains(rawfs.Base(path), Name) {
		return true
	} else if !strings.HasSuffix(path, ".conf") {
		return false
	}
	content, _ := conffile.Read(path)
	conf, _ := parse(path, content, anyAccounts())
	return len(conf.Lines) > 0
}

func anyAccounts() *accounts {
	return &accounts{lenient: true, files: map[string]string{"passwd": "", "group": ""}}
}

// Check returns the lines of a file that mdev would drop, and warns of those that cannot do what was meant.
// Users and groups are those of the system at r. Without resolveNames, or on a system that has none, any name passes.
func Check(path string, r *roots.Roots, resolveNames bool) []conffile.Finding {
	content, err := conffile.Read(path)
	if err != nil {
		return []conffile.Finding{Unreadable(path, err)}
	}
	known := &accounts{etc: r.Etc(""), lenient: true}
	if !resolveNames {
		known = anyAccounts()
	}
	conf, findings := parse(path, content, known)
	lines := strings.Split(content, "\n")
	enders := make(map[string]int) // the lines that end the search, by their first word
	for i := range conf.Lines {
		line := &conf.Lines[i]
		device := splitFields(line.Text)[0].text
		cause, remedy, at := line.suspicion()
		if earlier := max(enders[strings.TrimPrefix(device, "-")], enders[".*"]); earlier > 0 {
			cause, remedy, at = "the line is never reached, as line "+strconv.Itoa(earlier)+" matches first", "start that line with -", device
		} else if !line.continues {
			enders[device] = line.Number
		}
		if cause != "" {
			column := 1 + strings.Index(lines[line.Number-1], at)
			findings = append(findings, conffile.Finding{File: path, Line: line.Number, Col: column, Severity: conffile.Warning, Cause: cause, Remedy: remedy})
		}
	}
	slices.SortStableFunc(findings, func(a, b conffile.Finding) int { return a.Line - b.Line })
	return findings
}

// suspicion returns a likely mistake in a good line, and the text at which it is.
func (l *Line) suspicion() (cause, remedy, at string) {
	if n := l.numbers; n != nil && n.lastMinor < n.firstMinor {
		return "the range of minors is empty", "put the lower number first", "@"
	} else if n != nil && l.when == '$' {
		return "the command never runs, as a removed device matches no line by number", "match the device's name", "$" + l.command
	}
	if variable, _, found := strings.Cut(l.pattern.source, "="); found && l.variable == "" && IsVariable(variable) {
		return "this is compared with the device's name", "write $" + l.pattern.source + " or " + l.pattern.source + ";.*", l.pattern.source
	}
	if l.placement != '=' && l.placement != '>' {
		return "", "", ""
	} else if l.target == "" {
		return "the path is empty, so there is no node", "leave no space after " + string(l.placement) + ", or write !", string(l.placement)
	}
	groups := 0
	if l.pattern.syntax != "" && l.pattern.compile() {
		groups = l.pattern.regexp.NumSubexp()
	}
	for _, after := range strings.Split(l.target, "%")[1:] {
		if after != "" && text.IsDigit(after[0]) && int(after[0]-'0') > groups {
			return "%" + after[:1] + " stands for no group of the expression", "put parentheses around the part that is meant", "%" + after[:1]
		}
	}
	return "", "", ""
}
