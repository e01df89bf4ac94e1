package kmod

import (
	"strings"

	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/index"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// config is what modprobe.d, modules.softdep and the kernel's command line say, in that order.
type config struct {
	aliases, blacklist, options, installs, softdeps directives
}

// directive is a line such as "options NAME VALUE".
type directive struct{ name, value string }

type directives []directive

// first returns the value of the first directive whose name, as a pattern, matches module.
func (list directives) first(module string) (string, bool) {
	for _, d := range list {
		if glob.Match(d.name, module) {
			return d.value, true
		}
	}
	return "", false
}

func (list directives) has(name string) bool {
	for _, d := range list {
		if d.name == name {
			return true
		}
	}
	return false
}

func cutWord(s string) (word, rest string) {
	end := 0
	for end < len(s) && !text.IsSpace(s[end]) {
		end++
	}
	return s[:end], text.TrimLeft(s[end:])
}

// parse adds the directives of one file. A bad line is dropped, with a finding.
func (c *config) parse(path, content string) (findings []conffile.Finding) {
	for number := 1; content != ""; {
		var line string
		var count int
		line, content, count = cutLogicalLine(content)
		if cause, remedy := c.add(text.Trim(line)); cause != "" {
			column := len(line) - len(text.TrimLeft(line)) + 1
			findings = append(findings, conffile.Finding{File: path, Line: number, Col: column, Cause: cause, Remedy: remedy})
		}
		number += count
	}
	return findings
}

// cutLogicalLine reads a line as modprobe does: a backslash joins it to the next, or stands for the byte after it.
// It also returns how many lines of the file that took.
func cutLogicalLine(s string) (line, rest string, count int) {
	if line, rest, _ = strings.Cut(s, "\n"); strings.IndexByte(line, '\\') < 0 {
		return line, rest, 1
	}
	var joined []byte
	for count = 1; s != "" && s[0] != '\n'; s = s[1:] {
		if s[0] == '\\' && len(s) > 1 {
			if s = s[1:]; s[0] == '\n' {
				count++
				continue
			}
		}
		joined = append(joined, s[0])
	}
	return string(joined), strings.TrimPrefix(s, "\n"), count
}

func (c *config) add(line string) (cause, remedy string) {
	if line == "" || line[0] == '#' {
		return "", ""
	}
	if len(line) > conffile.MaxLineSize {
		return "the line is longer than 1 MiB", ""
	}
	command, rest := cutWord(line)
	name, value := cutWord(rest)
	var list *directives
	var usage string
	switch command {
	case "alias":
		value, _ = cutWord(value)
		list, usage, value = &c.aliases, "PATTERN MODULE", index.Normal(value)
	case "blacklist":
		list, usage, value = &c.blacklist, "MODULE", name
	case "options":
		list, usage, value = &c.options, "MODULE OPTION...", strings.ReplaceAll(value, "\t", " ")
	case "install":
		list, usage = &c.installs, "MODULE COMMAND"
	case "softdep":
		list, usage = &c.softdeps, "MODULE pre: MODULE... post: MODULE..."
	case "remove", "weakdep": // nothing to do with loading
		return "", ""
	default:
		if near := text.Nearest(command, []string{"alias", "blacklist", "options", "install", "softdep"}); near != "" {
			remedy = `write "` + near + `"`
		}
		return `unknown command "` + command[:min(len(command), 64)] + `"`, remedy
	}
	if value == "" {
		return `"` + command + `" lacks an argument`, `write "` + command + " " + usage + `"`
	}
	*list = append(*list, directive{index.Normal(name), value})
	return "", ""
}

// addCmdline adds modprobe.blacklist=A,B and MODULE.OPTION[=VALUE].
func (c *config) addCmdline(line cmdline.Line) {
	for _, word := range line {
		module, option, _ := strings.Cut(word.Key, ".")
		switch {
		case module == "" || option == "":
		case word.Key == "modprobe.blacklist":
			for _, name := range strings.Split(word.Value, ",") {
				c.blacklist = append(c.blacklist, directive{name: index.Normal(name)})
			}
		default:
			if strings.ContainsAny(word.Value, " \t") {
				option += `="` + word.Value + `"`
			} else if word.HasValue {
				option += "=" + word.Value
			}
			c.options = append(c.options, directive{index.Normal(module), option})
		}
	}
}

// optionsFor joins the options given for a module, and for the alias that led to it.
func (c *config) optionsFor(module, alias string) string {
	var options []string
	for _, d := range c.options {
		if d.name == module || d.name == alias {
			options = append(options, d.value)
		}
	}
	return strings.Join(options, " ")
}

// softdepsOf returns the names or aliases to load before and after a module. Only the first directive counts.
func (c *config) softdepsOf(module string) (before, after []string) {
	rest, _ := c.softdeps.first(module)
	var list *[]string
	for rest != "" {
		var word string
		switch word, rest = cutWord(rest); {
		case word == "pre:":
			list = &before
		case word == "post:":
			list = &after
		case list != nil:
			*list = append(*list, word)
		}
	}
	return before, after
}
