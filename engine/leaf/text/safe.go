package text

import (
	"strings"
	"unicode/utf8"
)

const hexDigits = "0123456789abcdef"

// isNameByte reports whether c may stand in a node or link name as it is.
func isNameByte(c byte) bool {
	return IsAlnum(c) || c == '#' || c == '+' || c == '-' || c == '.' || c == ':' || c == '=' || c == '@' || c == '_'
}

// multibyteWidth returns the length of the UTF-8 character that starts s,
// or 0 if that is ASCII, malformed or one of Unicode's non-characters.
func multibyteWidth(s string) int {
	r, width := utf8.DecodeRuneInString(s)
	if width < 2 || 0xfdd0 <= r && r <= 0xfdef || r&0xfffe == 0xfffe {
		return 0
	}
	return width
}

// Encode writes every byte that is unsafe in a name as \xNN, as the *_ENC properties do. It loses nothing.
func Encode(s string) string {
	var scratch [128]byte
	out := scratch[:0]
	for i := 0; i < len(s); i++ {
		if c := s[i]; isNameByte(c) {
			out = append(out, c)
		} else if width := multibyteWidth(s[i:]); width > 0 {
			out = append(out, s[i:i+width]...)
			i += width - 1
		} else {
			out = append(out, '\\', 'x', hexDigits[c>>4], hexDigits[c&15])
		}
	}
	if len(out) == len(s) {
		return s
	}
	return string(out)
}

// ReplaceUnsafe turns every byte that is unsafe in a name into "_". It keeps valid UTF-8, "\x" escapes
// and the bytes of allow. If allow has a space, other white space becomes a space.
func ReplaceUnsafe(s, allow string) string {
	var out []byte
	for i := 0; i < len(s); i++ {
		c := s[i]
		if isNameByte(c) || strings.IndexByte(allow, c) >= 0 || c == '\\' && strings.HasPrefix(s[i+1:], "x") {
			continue
		}
		if width := multibyteWidth(s[i:]); width > 0 {
			i += width - 1
			continue
		}
		if out == nil {
			out = []byte(s)
		}
		out[i] = '_'
		if IsSpace(c) && strings.IndexByte(allow, ' ') >= 0 {
			out[i] = ' '
		}
	}
	if out == nil {
		return s
	}
	return string(out)
}

// JoinWords trims s and turns each run of white space inside it into one "_".
func JoinWords(s string) string {
	s = Trim(s)
	var scratch [128]byte
	out := scratch[:0]
	for i := range len(s) {
		if !IsSpace(s[i]) {
			out = append(out, s[i])
		} else if !IsSpace(s[i-1]) {
			out = append(out, '_')
		}
	}
	if string(out) == s {
		return s
	}
	return string(out)
}

// OneLine turns the bytes that end a line or a C string into spaces,
// so that s cannot add a line to a record or a property to a message.
func OneLine(s string) string {
	var out []byte
	for i := range len(s) {
		if c := s[i]; c <= '\r' && (c == '\n' || c == '\r' || c == 0) {
			if out == nil {
				out = []byte(s)
			}
			out[i] = ' '
		}
	}
	if out == nil {
		return s
	}
	return string(out)
}

// CleanRelative returns path without empty and "." elements.
// It refuses a path that has a ".." element, or that ends up empty.
func CleanRelative(path string) (string, bool) {
	clean := true
	for element := range strings.SplitSeq(path, "/") {
		if element == ".." {
			return "", false
		}
		clean = clean && element != "" && element != "."
	}
	if clean {
		return path, true
	}
	var out []byte
	for element := range strings.SplitSeq(path, "/") {
		if element != "" && element != "." {
			out = append(append(out, '/'), element...)
		}
	}
	if out == nil {
		return "", false
	}
	return string(out[1:]), true
}

// AppendJSON appends s as a JSON string. Bytes that are not UTF-8 become U+FFFD.
func AppendJSON(out []byte, s string) []byte {
	out = append(out, '"')
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r == '\n':
			out = append(out, `\n`...)
		case r == '\t':
			out = append(out, `\t`...)
		case r < ' ':
			out = append(out, '\\', 'u', '0', '0', hexDigits[r>>4], hexDigits[r&15])
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return append(out, '"')
}
