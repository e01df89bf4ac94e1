package mdevconf

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// pattern is a POSIX extended regular expression, as the GNU C library reads one in the C locale.
// It is compiled when it is first needed: most lines are told from an event by their first letters alone.
type pattern struct {
	source string
	whole  bool   // it must match all of a string, not only a part
	prefix string // what every match starts with
	syntax string // in package regexp's terms
	regexp *regexp.Regexp
}

const metacharacters = `\.[()*+?{|^$`

func newPattern(w word, whole bool) (pattern, *problem) {
	p := pattern{source: w.text, whole: whole, prefix: w.text}
	end := strings.IndexAny(w.text, metacharacters)
	if end < 0 {
		return p, nil
	}
	t := translator{source: w.text, operand: -1}
	if cause := t.translate(); cause != "" {
		return p, &problem{at: w.at + t.start, cause: "bad regular expression " + strconv.Quote(w.text) + ": " + cause}
	}
	if t.hasAlternatives {
		end = 0
	} else if strings.IndexByte("*+?{", w.text[end]) >= 0 {
		end--
	}
	if p.prefix, p.syntax = w.text[:end], "(?s)"+string(t.out); whole {
		p.syntax = "(?s)^(?:" + string(t.out) + ")$"
	}
	// Only counts and great length can reach the limits of package regexp.
	if (strings.Contains(w.text, "{") || len(w.text) > 200) && !p.compile() {
		return p, &problem{at: w.at, cause: "the regular expression is too large"}
	}
	return p, nil
}

func (p *pattern) compile() bool {
	if p.regexp == nil {
		p.regexp, _ = regexp.Compile(p.syntax)
	}
	return p.regexp != nil
}

func (p *pattern) matches(s string) bool {
	switch {
	case p.whole && !strings.HasPrefix(s, p.prefix), !p.whole && !strings.Contains(s, p.prefix):
		return false
	case p.source == p.prefix:
		return !p.whole || s == p.source
	case p.source[len(p.prefix):] == ".*":
		return true
	}
	return p.compile() && p.regexp.MatchString(widen(s))
}

// group returns what the nth pair of parentheses took of s, which must match. Number 0 is all of it.
func (p *pattern) group(s string, n int) (string, bool) {
	if n == 0 || p.syntax == "" || !p.compile() {
		return s, n == 0
	}
	s = widen(s)
	bounds := p.regexp.FindStringSubmatchIndex(s)
	if 2*n >= len(bounds) || bounds[2*n] < 0 {
		return "", false
	}
	var group []byte
	for _, r := range s[bounds[2*n]:bounds[2*n+1]] {
		group = append(group, byte(r))
	}
	return string(group), true
}

// widen makes each byte a character, which is how the C locale sees text.
func widen(s string) string {
	for i := range len(s) {
		if s[i] >= 0x80 {
			wide := []rune(s[:i])
			for _, c := range []byte(s[i:]) {
				wide = append(wide, rune(c))
			}
			return string(wide)
		}
	}
	return s
}

// translator rewrites an expression for package regexp, whose own POSIX mode differs in brackets, escapes and counts.
type translator struct {
	source          string
	start, at       int // of the current token, and of what is left
	out             []byte
	operand         int   // where in out the thing that a repetition would apply to starts, or -1
	isRepeated      bool  // that thing ends in a repetition
	groups          []int // where in out the open parentheses are
	hasAlternatives bool  // outside all parentheses
}

func (t *translator) translate() (cause string) {
	for t.at < len(t.source) && cause == "" {
		c, here := t.source[t.at], len(t.out)
		t.start, t.at = t.at, t.at+1
		if strings.IndexByte("*+?{", c) >= 0 {
			cause = t.repeat(c)
			continue
		}
		t.operand, t.isRepeated = here, false
		switch last := len(t.groups) - 1; {
		case c == '(':
			t.out, t.groups, t.operand = append(t.out, c), append(t.groups, here), -1
		case c == ')' && last >= 0:
			t.out, t.operand, t.groups = append(t.out, c), t.groups[last], t.groups[:last]
		case c == '|' || c == '^' || c == '$':
			t.out, t.operand = append(t.out, c), -1
			t.hasAlternatives = t.hasAlternatives || c == '|' && last < 0
		case c == '.':
			t.out = append(t.out, c)
		case c == '[':
			cause = t.bracket()
		case c == '\\':
			cause = t.escape()
		default:
			t.literal(c)
		}
	}
	if cause == "" && len(t.groups) > 0 {
		t.start, cause = len(t.source), "a ( is not closed"
	}
	return cause
}

func (t *translator) literal(c byte) {
	const hex = "0123456789abcdef"
	if text.IsAlnum(c) {
		t.out = append(t.out, c)
	} else {
		t.out = append(t.out, '\\', 'x', hex[c>>4], hex[c&15])
	}
}

func (t *translator) repeat(c byte) (cause string) {
	if t.operand < 0 {
		return "there is nothing before " + string(c) + " to repeat (any text is written .*)"
	}
	operator := string(c)
	if c == '{' {
		counts, _, closed := strings.Cut(t.source[t.at:], "}")
		first, last, isRange := strings.Cut(counts, ",")
		least, rest, ok := cutNumber("0" + first)
		most, restOfLast, okLast := cutNumber("0" + last)
		if !closed || counts == "" || !ok || !okLast || rest+restOfLast != "" || last != "" && most < least {
			return "{ does not start a count such as {2} or {1,3}"
		}
		if operator += strconv.Itoa(int(least)); isRange {
			operator += ","
		}
		if last != "" {
			operator += strconv.Itoa(int(most))
		}
		operator, t.at = operator+"}", t.at+len(counts)+1
	}
	if t.isRepeated { // "a+?" means "(a+)?" here.
		t.out = append(t.out[:t.operand], "(?:"+string(t.out[t.operand:])+")"...)
	}
	t.out, t.isRepeated = append(t.out, operator...), true
	return ""
}

func (t *translator) escape() (cause string) {
	if t.at == len(t.source) {
		return "it ends in a backslash"
	}
	c := t.source[t.at]
	t.at++
	if anchor := strings.IndexByte("bB<>`'", c); anchor >= 0 {
		t.out, t.operand = append(t.out, '\\', "bBbbAz"[anchor]), -1
	} else if strings.IndexByte("wWsS", c) >= 0 {
		t.out = append(t.out, '\\', c)
	} else if '1' <= c && c <= '9' {
		return "back references are not supported"
	} else {
		t.literal(c)
	}
	return ""
}

// bracket translates a list such as [^a-z[:digit:]]. A backslash in it is an ordinary character, and so is a first "]".
func (t *translator) bracket() (cause string) {
	if t.out = append(t.out, '['); strings.HasPrefix(t.source[t.at:], "^") {
		t.out, t.at = append(t.out, '^'), t.at+1
	}
	for first := t.at; t.at < len(t.source); {
		rest := t.source[t.at:]
		if rest[0] == ']' && t.at > first {
			t.out, t.at = append(t.out, ']'), t.at+1
			return ""
		}
		if after, isClass := strings.CutPrefix(rest, "[:"); isClass {
			name, _, closed := strings.Cut(after, ":]")
			if !closed || !slices.Contains(strings.Fields("alnum alpha blank cntrl digit graph lower print punct space upper xdigit"), name) {
				return "[: does not start a class such as [:digit:]"
			}
			t.out, t.at = append(t.out, rest[:len(name)+4]...), t.at+len(name)+4
			continue
		}
		low := t.member()
		t.literal(low)
		if rest = t.source[t.at:]; len(rest) > 1 && rest[0] == '-' && rest[1] != ']' {
			t.at++
			high := t.member()
			if high < low {
				return "a range ends before it starts"
			}
			t.out = append(t.out, '-')
			t.literal(high)
		}
	}
	return "a [ is not closed"
}

// member takes one character of a list, which may be written [.c.] or [=c=].
func (t *translator) member() byte {
	rest := t.source[t.at:]
	if len(rest) >= 5 && rest[0] == '[' && (rest[1] == '.' || rest[1] == '=') && rest[3] == rest[1] && rest[4] == ']' {
		t.at += 5
		return rest[2]
	}
	t.at++
	return rest[0]
}
