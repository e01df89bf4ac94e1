package link

import (
	"net/netip"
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
			case quote == 0 && (c == '"' || c == '\''):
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
	if ip, err := netip.ParseAddr(s); err == nil {
		return string(ip.AsSlice()), ip.Zone() == ""
	}
	separator, bits := ":", 8
	if strings.Contains(s, "-") {
		separator = "-"
	} else if strings.Contains(s, ".") {
		separator, bits = ".", 16
	}
	var address []byte
	for _, field := range strings.SplitN(s, separator, infinibandLength+1) {
		n, err := strconv.ParseUint(field, 16, bits)
		if err != nil || len(field) > bits/4 {
			return "", false
		}
		if bits == 16 {
			address = append(address, byte(n>>8))
		}
		address = append(address, byte(n))
	}
	switch len(address) {
	case 4, ethernetLength, 16, infinibandLength:
		return string(address), true
	}
	return "", false
}

func formatAddress(address []byte) string {
	const hex = "0123456789abcdef"
	var out []byte
	for _, b := range address {
		out = append(out, ':', hex[b>>4], hex[b&15])
	}
	return string(out[min(len(out), 1):])
}
