package blkid

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

const (
	lowerDigits = "0123456789abcdef"
	upperDigits = "0123456789ABCDEF"

	// maxValue is where udev cuts a value. It is also the longest name that a link can have.
	maxValue = 255
)

// hex returns the last width digits of n.
//
//go:noinline
func hex(n uint64, width int, digits string) string {
	var out [16]byte
	for i := width - 1; i >= 0; i, n = i-1, n>>4 {
		out[i] = digits[n&15]
	}
	return string(out[:width])
}

//go:noinline
func decimal(n uint64) string { return strconv.FormatUint(n, 10) }

// dotted returns a version such as "1.0".
//
//go:noinline
func dotted(major, minor uint64) string { return decimal(major) + "." + decimal(minor) }

func formatUUID(high, low uint64) string {
	var out [36]byte
	for i := len(out) - 1; i >= 0; i-- {
		switch {
		case i == 8 || i == 13 || i == 18 || i == 23:
			out[i] = '-'
		case i > 18:
			out[i], low = lowerDigits[low&15], low>>4
		default:
			out[i], high = lowerDigits[high&15], high>>4
		}
	}
	return string(out[:])
}

// wideLength returns the length of the multi-byte character that starts s, or 0 if libblkid would see none.
// Its noncharacters are not quite systemd's, which is why package text does not serve here.
func wideLength(s string) int {
	r, n := utf8.DecodeRuneInString(s)
	if n < 2 || r >= 0xfdd0 && r <= 0xfdef || r&0xffff == 0xffff {
		return 0
	}
	return n
}

// isPlain reports whether c stands for itself in every encoding.
func isPlain(c byte) bool {
	return text.IsAlnum(c) || c == '-' || strings.IndexByte("#+.:=@_", c) >= 0
}

func allPlain(s string) bool {
	for i := range len(s) {
		if !isPlain(s[i]) {
			return false
		}
	}
	return len(s) < maxValue-2
}

// Escaped returns s with \xNN for each byte that is unsafe in a link's name.
func Escaped(s string) string {
	if allPlain(s) {
		return s
	}
	out := make([]byte, 0, maxValue+4)
	for s != "" && len(out) < maxValue-2 {
		whole, n := len(out), wideLength(s)
		switch c := s[0]; {
		case n > 0:
			out = append(out, s[:n]...)
		case isPlain(c):
			out = append(out, c)
		default:
			out = append(out, '\\', 'x', lowerDigits[c>>4], lowerDigits[c&15])
		}
		if len(out) > maxValue {
			return string(out[:whole])
		}
		s = s[max(n, 1):]
	}
	return string(out)
}

// Readable returns s trimmed, with "_" for each run of white space and each byte that is not UTF-8.
func Readable(s string) string {
	if allPlain(s) {
		return s
	}
	s = text.Trim(s[:min(len(s), maxValue)])
	out := make([]byte, 0, maxValue)
	for s != "" {
		n := 1
		switch c := s[0]; {
		case text.IsSpace(c):
			out, n = append(out, '_'), len(s)-len(text.TrimLeft(s))
		case c < utf8.RuneSelf:
			out = append(out, c)
		case wideLength(s) > 0:
			n = wideLength(s)
			out = append(out, s[:n]...)
		default:
			out = append(out, '_')
		}
		s = s[n:]
	}
	return string(out)
}
