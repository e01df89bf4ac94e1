package main

import (
	"fmt"
	"slices"
	"strings"
)

// roff turns a help text, whose first paragraph is the usage, into a manual page.
func roff(name, version, help string, related []string) string {
	paragraphs := strings.Split(strings.TrimSpace(help), "\n\n")
	var out strings.Builder
	fmt.Fprintf(&out, ".TH %s 8 \"\" \"%s\"\n.nh\n.ad l\n", escape(strings.ToUpper(name)), escape(version))
	fmt.Fprintf(&out, ".SH NAME\n%s \\- %s\n.SH SYNOPSIS\n", escape(name), escape(firstSentence(paragraphs[min(1, len(paragraphs)-1)])))
	for line := range strings.SplitSeq(strings.TrimPrefix(paragraphs[0], "Usage:"), "\n") {
		out.WriteString(escape(strings.TrimSpace(line)) + "\n.br\n")
	}
	// A help text may return to prose after its examples. A page has each section once.
	sections := map[string]string{}
	for _, paragraph := range paragraphs[1:] {
		section, text := convert(strings.Split(paragraph, "\n"))
		sections[section] += text
	}
	for _, section := range []string{"DESCRIPTION", "OPTIONS", "EXAMPLES", "NOTES"} {
		if sections[section] != "" {
			out.WriteString(".SH " + section + "\n" + strings.TrimPrefix(sections[section], ".PP\n"))
		}
	}
	out.WriteString(".SH SEE ALSO\n")
	for _, other := range related {
		out.WriteString(".BR " + escape(other) + " (8),\n")
	}
	return out.String() + "and the pages in /usr/share/doc/udevbox/docs.\n"
}

func firstSentence(paragraph string) string {
	sentence, _, _ := strings.Cut(strings.Join(strings.Fields(paragraph), " ")+" ", ". ")
	return strings.TrimSpace(sentence)
}

// convert returns a paragraph as roff, and the section that it belongs in.
func convert(lines []string) (section, text string) {
	switch section = "DESCRIPTION"; {
	case lines[0] == "Examples:":
		text = ".nf\n"
		for _, line := range lines[1:] {
			text += escape(strings.TrimPrefix(line, "  ")) + "\n"
		}
		return "EXAMPLES", text + ".fi\n"
	case lines[0] == "Options:":
		section, lines = "OPTIONS", lines[1:]
	case strings.HasPrefix(lines[0], "This is udevbox"):
		section = "NOTES"
	}
	for len(lines) > 0 {
		indented := isIndented(lines[0])
		end := slices.IndexFunc(lines, func(line string) bool { return isIndented(line) != indented })
		if end < 0 {
			end = len(lines)
		}
		if indented {
			text += list(items(lines[:end]))
		} else {
			text += ".PP\n"
			for _, line := range lines[:end] {
				text += escape(line) + "\n"
			}
		}
		lines = lines[end:]
	}
	return section, text
}

func isIndented(line string) bool { return strings.HasPrefix(line, " ") }

// An item is a term of a list with its meaning, such as an option and what it does.
type item struct{ term, meaning string }

// items reads indented lines in two columns. A line that starts in the second column continues the item above.
func items(lines []string) (all []item) {
	const deepestTerm = len("      ") // an option with no letter
	for _, line := range lines {
		words := strings.TrimLeft(line, " ")
		if indent := len(line) - len(words); indent > deepestTerm && all != nil {
			last := &all[len(all)-1]
			last.meaning = strings.TrimSpace(last.meaning + " " + words)
		} else if indent > 0 {
			term, meaning, _ := strings.Cut(words, "  ")
			all = append(all, item{term, strings.TrimSpace(meaning)})
		}
	}
	return all
}

func list(all []item) (text string) {
	for _, item := range all {
		if item.meaning == "" {
			text += ".RS\n" + escape(item.term) + "\n.RE\n"
		} else {
			text += ".TP\n\\fB" + escape(item.term) + "\\fR\n" + escape(item.meaning) + "\n"
		}
	}
	return text
}

// escape makes one line of text print as it is, so that a command can be copied from the page.
func escape(line string) string {
	line = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "`", `\(ga`, "^", `\(ha`, "~", `\(ti`).Replace(line)
	if strings.HasPrefix(line, ".") {
		return `\&` + line
	}
	return line
}
