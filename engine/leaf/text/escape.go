package text

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Decode undoes Encode: it turns each \xNN into its byte.
func Decode(s string) string {
	if !strings.Contains(s, `\x`) {
		return s
	}
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		c := s[i]
		if strings.HasPrefix(s[i:], `\x`) && i+4 <= len(s) {
			if n, err := strconv.ParseUint(s[i+2:i+4], 16, 8); err == nil {
				c, i = byte(n), i+3
			}
		}
		out = append(out, c)
	}
	return string(out)
}

// Visible makes text from a device safe for a terminal, and loses nothing. It writes as \xNN the bytes of
// control characters, of those that change the direction of writing, and those that are not UTF-8.
func Visible(s string) string {
	out := make([]byte, 0, len(s))
	for s != "" {
		r, width := utf8.DecodeRuneInString(s)
		isControl := r < ' ' || 0x7f <= r && r < 0xa0
		turnsText := 0x2028 <= r && r <= 0x202e || 0x2066 <= r && r <= 0x2069
		for _, c := range []byte(s[:width]) {
			if isControl || turnsText || r == utf8.RuneError {
				out = append(out, '\\', 'x', hexDigits[c>>4], hexDigits[c&15])
			} else {
				out = append(out, c)
			}
		}
		s = s[width:]
	}
	return string(out)
}
