package lint

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
)

// Show returns findings by file and position, each with its line, a caret and the remedy.
func Show(findings []conffile.Finding, colour bool) string {
	var entries, lines []string
	read := ""
	for _, f := range findings {
		if f.File != read {
			content, _ := conffile.Read(f.File) // Without it the headline still tells all.
			read, lines = f.File, strings.Split(content, "\n")
		}
		shown := cli.Printable(f.Headline()) + "\n"
		if word := ": " + f.Severity.String() + ":"; colour {
			shown = strings.Replace(shown, word, ": \x1b[1;3"+"136"[f.Severity:f.Severity+1]+"m"+word[2:]+"\x1b[0m", 1)
		}
		if 0 < f.Line && f.Line <= len(lines) && lines[f.Line-1] != "" {
			shown += pointAt(lines[f.Line-1], max(f.Col-1, 0))
		}
		if f.Remedy != "" {
			shown += "    " + cli.Printable(f.Remedy) + "\n"
		}
		entries = append(entries, f.File+"\x00"+strconv.Itoa(1e9+f.Line)+strconv.Itoa(1e9+f.Col)+"\x00"+shown)
	}
	slices.Sort(entries)
	for i, entry := range entries {
		entries[i] = entry[strings.LastIndexByte(entry, 0)+1:]
	}
	return strings.Join(entries, "")
}

// pointAt returns a line, or the part around an offset if it is very long, and a caret below that offset.
func pointAt(line string, offset int) string {
	const reach = 200
	offset = min(offset, len(line))
	before, after := line[max(offset-reach, 0):offset], line[offset:min(offset+reach, len(line))]
	indent := strings.Map(func(r rune) rune {
		if r == '\t' {
			return r
		}
		return ' '
	}, before)
	return "    " + cli.Printable(before+after) + "\n    " + indent + "^\n"
}
