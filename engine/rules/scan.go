package rules

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// scanner cuts a file into logical lines, and those into terms. It knows nothing of what keys mean.
type scanner struct {
	rest   string // the file after the current logical line
	number int    // of the last physical line read

	line       string // the current logical line
	at         int    // how much of it is read
	pieces     []piece
	isCutShort bool // the file ended where the line was to continue
}

// piece is the part of a logical line that came from one physical line.
type piece struct{ start, line, indent int }

// written is a term as it stands in the file.
type written struct {
	keyword, attr, value string
	hasAttr, fold        bool
	op                   Op
	at, opAt, valueAt    int
	gap                  string // what separates it from the term before
}

// problem is a finding at an offset of the logical line.
type problem struct {
	at            int
	cause, remedy string
}

// nextLine moves to the next logical line. A comment inside a continued line is passed over.
func (s *scanner) nextLine() bool {
	s.line, s.at, s.pieces, s.isCutShort = "", 0, s.pieces[:0], false
	var joined []byte
	for s.rest != "" {
		var physical string
		physical, s.rest, _ = text.CutByte(s.rest, '\n')
		s.number++
		body := text.TrimLeft(physical)
		if body == "" && len(s.pieces) == 0 || strings.HasPrefix(body, "#") {
			continue
		}
		s.pieces = append(s.pieces, piece{len(joined), s.number, len(physical) - len(body)})
		body, continues := strings.CutSuffix(text.TrimRight(body), "\\")
		if !continues && len(s.pieces) == 1 {
			s.line = body
			return true
		}
		if joined, s.isCutShort = append(joined, body...), continues; !continues {
			break
		}
	}
	s.line = string(joined)
	return len(s.pieces) > 0
}

// nextIsIndented reports whether the next physical line, comments apart, has text and starts with white space.
func (s *scanner) nextIsIndented() bool {
	for physical := range strings.Lines(s.rest) {
		if body := text.TrimLeft(physical); !strings.HasPrefix(body, "#") {
			return body != "" && body != physical
		}
	}
	return false
}

// position turns an offset of the logical line into a line and column of the file.
func (s *scanner) position(at int) (line, col int) {
	p := s.pieceAt(at)
	return p.line, at - p.start + p.indent + 1
}

func (s *scanner) pieceAt(at int) piece {
	low, high := 0, len(s.pieces)
	for high-low > 1 {
		if middle := (low + high) / 2; s.pieces[middle].start <= at {
			low = middle
		} else {
			high = middle
		}
	}
	return s.pieces[low]
}

func (s *scanner) skipSpace() { s.at = len(s.line) - len(text.TrimLeft(s.line[s.at:])) }

// nextTerm reads a term into w. At the end of the line it returns false and no problem.
func (s *scanner) nextTerm(w *written) (bool, *problem) {
	line, at := s.line, s.at
	for at < len(line) && (line[at] == ',' || text.IsSpace(line[at])) {
		at++
	}
	if at == len(line) {
		return false, nil
	}
	if len(line) > conffile.MaxLineSize {
		return false, &problem{0, "the rule is longer than the limit of 1 MiB", ""}
	}
	*w = written{at: at, gap: line[s.at:at]}
	for at < len(line) && ('A' <= line[at] && line[at] <= 'Z' || text.IsAlnum(line[at]) || line[at] == '_') {
		at++
	}
	s.at = at
	if w.keyword = s.line[w.at:s.at]; w.keyword == "" {
		return false, s.unexpected("a key", "")
	}
	if strings.HasPrefix(s.line[s.at:], "{") {
		if w.attr, _, w.hasAttr = text.CutByte(s.line[s.at+1:], '}'); !w.hasAttr {
			return false, &problem{s.at, "the { after " + w.keyword + " is never closed", "add }"}
		}
		s.at += len(w.attr) + 2
	}
	s.skipSpace()
	if w.opAt = s.at; !s.operator(w) {
		return false, s.unexpected("an operator after "+w.keyword, "use one of == != = += -= :=")
	}
	s.skipSpace()
	w.valueAt = s.at
	return true, s.value(w)
}

func (s *scanner) operator(w *written) bool {
	rest := s.line[s.at:]
	if len(rest) >= 2 && rest[1] == '=' {
		for op := range opSpellings {
			if opSpellings[op][0] == rest[0] {
				w.op, s.at = Op(op), s.at+2
				return true
			}
		}
	} else if strings.HasPrefix(rest, "=") {
		w.op, s.at = Assign, s.at+1
		return true
	}
	return false
}

func (s *scanner) value(w *written) *problem {
	escapes := false
	for ; s.at < len(s.line); s.at++ {
		if c := s.line[s.at]; c == 'e' && !escapes {
			escapes = true
		} else if c == 'i' && !w.fold {
			w.fold = true
		} else {
			break
		}
	}
	if !strings.HasPrefix(s.line[s.at:], `"`) {
		s.at = w.valueAt
		return s.unexpected("a value in double quotes", `write `+w.keyword+w.op.String()+`"..."`)
	}
	start, hasBackslash := s.at+1, false
	if value, _, closed := text.CutByte(s.line[start:], '"'); closed && !escapes && !strings.HasSuffix(value, `\`) {
		w.value, s.at = value, start+len(value)+1
		return nil
	}
	for s.at = start; s.at < len(s.line) && s.line[s.at] != '"'; s.at++ {
		if s.line[s.at] == '\\' && (escapes || strings.HasPrefix(s.line[s.at+1:], `"`)) {
			hasBackslash = true
			s.at++
		}
	}
	if s.at >= len(s.line) {
		return &problem{w.valueAt, "the value has no closing quote", `add "`}
	}
	w.value = s.line[start:s.at]
	s.at++
	if hasBackslash && escapes {
		var ok bool
		if w.value, ok = unescape(w.value); !ok {
			return &problem{w.valueAt, `the e"..." value has an escape that is unknown or stands for NUL`, `write a backslash as \\`}
		}
	} else if hasBackslash {
		w.value = strings.ReplaceAll(w.value, `\"`, `"`)
	}
	return nil
}

const typographicQuotes = "“”„‟‘’«»″＂"

// blameTypographicQuote replaces a problem with a typographic quote that comes before it. One that fails to close
// a value makes the next plain quote close it, and reading then stops far from the cause.
func (s *scanner) blameTypographicQuote(p *problem) *problem {
	if curly := IndexTypographicQuote(s.line[:s.at]); curly >= 0 {
		s.at = curly
		return s.unexpected("", "")
	}
	return p
}

// IndexTypographicQuote returns the offset of the first typographic quote in s, or -1. An apostrophe inside a word
// does not count, since devices have names such as "Bob’s Mouse".
func IndexTypographicQuote(s string) int {
	for at, r := range s {
		end := at + utf8.RuneLen(r)
		if r != utf8.RuneError && strings.ContainsRune(typographicQuotes, r) &&
			(r != '’' || at == 0 || end == len(s) || !text.IsAlnum(s[at-1]) || !text.IsAlnum(s[end])) {
			return at
		}
	}
	return -1
}

// unexpected describes the character at which reading stopped. It knows those that come with pasted text.
func (s *scanner) unexpected(wanted, remedy string) *problem {
	r, width := utf8.DecodeRuneInString(s.line[s.at:])
	found := s.line[s.at : s.at+width]
	switch {
	case width == 0:
		return &problem{s.at, "the rule ends where " + wanted + " should be", remedy}
	case r == '#':
		return &problem{s.at, "a comment cannot follow a rule", "move the comment to a line of its own"}
	case r == utf8.RuneError:
		return &problem{s.at, "byte 0x" + strconv.FormatUint(uint64(found[0]), 16) + " is not UTF-8, and stands where " + wanted + " should be",
			"it may be a typographic quote or no-break space in an old encoding: type it again"}
	case strings.ContainsRune(typographicQuotes, r):
		return &problem{s.at, "typographic quote " + found + " in place of a plain one", `type it again as "`}
	case r == 0xa0 || r == 0x202f || r == 0x3000 || r == 0xfeff || 0x2000 <= r && r <= 0x200b:
		return &problem{s.at, "no-break or invisible space " + strconv.QuoteRuneToASCII(r), "type it again as a plain space"}
	}
	return &problem{s.at, "found " + strconv.Quote(found) + " where " + wanted + " should be", remedy}
}

// unescape reads C's escapes.
func unescape(s string) (string, bool) {
	var out []byte
	for {
		before, after, found := strings.Cut(s, `\`)
		if out = append(out, before...); !found {
			return string(out), true
		}
		if i := strings.Index(`s'"`, after[:1]); i >= 0 {
			out, s = append(out, ` '"`[i]), after[1:]
			continue
		}
		r, multibyte, rest, err := strconv.UnquoteChar(s[len(before):], 0)
		if err != nil || r == 0 {
			return "", false
		}
		if s = rest; multibyte {
			out = utf8.AppendRune(out, r)
		} else {
			out = append(out, byte(r))
		}
	}
}

// Quote returns value as the rules language writes it.
func Quote(value string) string {
	if strings.HasSuffix(value, `\`) || strings.Contains(value, `\"`) || !utf8.ValidString(value) ||
		strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return "e" + strconv.Quote(value)
	}
	return `"` + strings.ReplaceAll(value, `"`, `\"`) + `"`
}
