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
	aliases, blacklist, options, installs, removes, softdeps directives
	// forbidden is the kernel's own blacklist. Unlike ours, it also stops a module that another one needs.
	forbidden []string
}

// directive is a line such as "options NAME VALUE".
type directive struct {
	name, value string
	origin      string // the file that has it, or "the kernel's command line"
}

type directives []directive

// first returns the first directive whose name, as a pattern, matches module. If there is none, its value is "".
func (list directives) first(module string) directive {
	for _, d := range list {
		if glob.Match(d.name, module) {
			return d
		}
	}
	return directive{}
}

// named returns the first directive with exactly that name, or nil.
func (list directives) named(name string) *directive {
	for i := range list {
		if list[i].name == name {
			return &list[i]
		}
	}
	return nil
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
		if cause, remedy := c.add(path, text.Trim(line)); cause != "" {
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

func (c *config) add(path, line string) (cause, remedy string) {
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
	case "remove":
		list, usage = &c.removes, "MODULE COMMAND"
	case "softdep":
		list, usage = &c.softdeps, "MODULE pre: MODULE... post: MODULE..."
	case "weakdep": // only for those who build images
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
	*list = append(*list, directive{index.Normal(name), value, path})
	return "", ""
}

// addCmdline adds modprobe.blacklist=A,B, module_blacklist=A,B and MODULE.OPTION[=VALUE].
func (c *config) addCmdline(line cmdline.Line) {
	const origin = "the kernel's command line"
	if option, given := line.Lookup("module_blacklist"); given {
		c.forbidden = strings.Split(option.Value, ",")
	}
	for _, word := range line {
		module, option, _ := strings.Cut(word.Key, ".")
		switch {
		case module == "" || option == "":
		case word.Key == "modprobe.blacklist":
			for _, name := range strings.Split(word.Value, ",") {
				c.blacklist = append(c.blacklist, directive{name: index.Normal(name), origin: origin})
			}
		default:
			if strings.ContainsAny(word.Value, " \t") {
				option += `="` + word.Value + `"`
			} else if word.HasValue {
				option += "=" + word.Value
			}
			c.options = append(c.options, directive{index.Normal(module), option, origin})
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
	rest := c.softdeps.first(module).value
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
