package link

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// splitWords splits s at white space outside quotes. Backslashes are C escapes, or else stay for a pattern to use.
// At an open quote or a bad escape it returns the words so far.
func splitWords(s string, unescape bool) (words []string, complete bool) {
	for s = text.TrimLeft(s); s != ""; s = text.TrimLeft(s) {
		var word []byte
		quote := byte(0)
		for s != "" && (quote != 0 || !text.IsSpace(s[0])) {
			switch c := s[0]; {
			case c == '\\' && unescape:
				var ok bool
				if word, s, ok = appendEscape(word, s); !ok {
					return words, false
				}
			case c == quote:
				quote, s = 0, s[1:]
			case quote == 0 && isQuote(c):
				quote, s = c, s[1:]
			default:
				word, s = append(word, c), s[1:]
			}
		}
		if quote != 0 {
			return words, false
		}
		words = append(words, string(word))
	}
	return words, true
}

func isQuote(c byte) bool { return c == '"' || c == '\'' }

// commentStart returns the offset of the first word outside quotes that starts with "#" or ";", or -1.
func commentStart(s string) int {
	quote := byte(0)
	for i := range len(s) {
		switch c := s[i]; {
		case c == quote:
			quote = 0
		case quote != 0:
		case isQuote(c):
			quote = c
		case (c == '#' || c == ';') && (i == 0 || text.IsSpace(s[i-1])):
			return i
		}
	}
	return -1
}

func appendEscape(word []byte, s string) (_ []byte, rest string, ok bool) {
	if len(s) > 1 {
		if at := strings.IndexByte(`"' s`, s[1]); at >= 0 {
			return append(word, `"'  `[at]), s[2:], true
		}
	}
	r, multibyte, rest, err := strconv.UnquoteChar(s, 0)
	if multibyte {
		return utf8.AppendRune(word, r), rest, true
	}
	return append(word, byte(r)), rest, err == nil && r != 0
}

const (
	ethernetLength   = 6
	infinibandLength = 20
)

// parseAddress returns the bytes of a hardware address. Tunnels have IP addresses for theirs.
func parseAddress(s string) (string, bool) {
	var address string
	switch colons, dots := strings.Count(s, ":"), strings.Count(s, "."); {
	case colons == 7 || strings.Contains(s, "::"):
		address = parseIPv6(s)
	case dots == 3:
		address = parseFields(s, ".", 10, 1)
	case dots > 0:
		address = parseFields(s, ".", 16, 2)
	case colons > 0:
		address = parseFields(s, ":", 16, 1)
	default:
		address = parseFields(s, "-", 16, 1)
	}
	switch len(address) {
	case 4, ethernetLength, 16, infinibandLength:
		return address, true
	}
	return "", false
}

// parseFields reads numbers of width bytes each. It returns "" if one is not valid.
func parseFields(s, separator string, base, width int) string {
	var out []byte
	for _, field := range strings.SplitN(s, separator, infinibandLength+1) {
		n, err := strconv.ParseUint(field, base, 8*width)
		if err != nil || base == 16 && len(field) > 2*width {
			return ""
		}
		if width == 2 {
			out = append(out, byte(n>>8))
		}
		out = append(out, byte(n))
	}
	return string(out)
}

// parseIPv6 saves linking net/netip, which is large and does work at every start.
func parseIPv6(s string) string {
	if last := strings.LastIndexByte(s, ':') + 1; strings.Contains(s[last:], ".") {
		groups, tail := parseIPv6(s[:last]+"0:0"), parseFields(s[last:], ".", 10, 1)
		if groups == "" || len(tail) != 4 {
			return ""
		}
		return groups[:12] + tail
	}
	before, after, shortened := strings.Cut(s, "::")
	head, tail := parseFields(before, ":", 16, 2), parseFields(after, ":", 16, 2)
	gap := 16 - len(head) - len(tail)
	if head == "" && before != "" || tail == "" && after != "" || gap < 0 || shortened != (gap > 0) {
		return ""
	}
	return head + string(make([]byte, gap)) + tail
}

func formatAddress(address []byte) string {
	const hex = "0123456789abcdef"
	var out []byte
	for _, b := range address {
		out = append(out, ':', hex[b>>4], hex[b&15])
	}
	return string(out[min(len(out), 1):])
}
