package rules

import (
	"strconv"
	"strings"
)

// findLaterSyntax describes the first thing in a file that the 2005 manual does not have, as in "ATTRS on line 2".
// It returns "" for a file that is wholly of 2005.
func (c *compiler) findLaterSyntax(content string) string {
	c.rest, c.number = content, 0
	for c.nextLine() {
		if c.readTerms() != nil {
			continue
		}
		lastGuarded := c.findLastGuarded()
		for i := range c.written {
			w := &c.written[i]
			if what := c.laterSyntax(w, i < lastGuarded); what != "" {
				line, _ := c.position(w.at)
				return what + " on line " + strconv.Itoa(line)
			}
		}
	}
	return ""
}

// laterSyntax returns the part of a term that came after 2005, or "". guards says that an ENV with "=" can be a test.
func (c *compiler) laterSyntax(w *written, guards bool) string {
	index, known := findKeyword(w.keyword)
	compares := w.op <= NotEqual
	switch {
	case !known:
		return ""
	case !keywords[index].in2005:
		return w.keyword
	case w.keyword == "RUN" && w.hasAttr:
		return "RUN{" + w.attr + "}"
	case w.op == Remove,
		w.keyword == "ENV" && !compares && (w.op != Assign || !guards),
		w.keyword == "SYMLINK" && compares,
		w.keyword == "NAME" && compares && !strings.Contains(w.value, "%"):
		return w.keyword + w.op.String()
	case c.line[w.valueAt] != '"':
		return c.line[w.valueAt:w.valueAt+1] + `"..."`
	case w.keyword == "OPTIONS":
		return laterOption(w.value)
	case keywords[index].sets == none && w.keyword != "PROGRAM" || compares && w.keyword == "ENV":
		if strings.Contains(w.value, "|") {
			return "the alternatives"
		}
		return ""
	}
	return laterSubstitution(w.value)
}

func laterOption(value string) string {
	for option := range strings.SplitSeq(value, ",") {
		if name, _, _ := strings.Cut(strings.TrimSpace(option), "="); isOption(name) {
			return "the option " + name
		}
	}
	return ""
}

func laterSubstitution(s string) string {
	for next := indexSubstitution(s); next >= 0; next = indexSubstitution(s) {
		s = s[next:]
		sub := parseSubstitution(s)
		if sub.kind != 0 && sub.kind != s[0] && (s[0] == '$' || strings.IndexByte("EdDLS", sub.kind) >= 0) {
			return s[:sub.width]
		}
		s = s[max(sub.width, 1):]
	}
	return ""
}
