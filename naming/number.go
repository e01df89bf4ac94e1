package naming

import (
	"strconv"
	"strings"
)

const digits = "0123456789"

// parseNumber reads a number as systemd does: after white space and a plus sign, in the base that its start implies.
func parseNumber(s string, bits int) (uint64, bool) {
	s = strings.TrimPrefix(strings.TrimLeft(s, " \t\n\r"), "+")
	if s == "" || s[0] > '9' || strings.Contains(s, "_") {
		return 0, false
	}
	n, err := strconv.ParseUint(s, 0, bits)
	if err != nil {
		return 0, false
	}
	return n, true
}

// parseDigits reads a 32-bit number that is nothing but digits of a base.
func parseDigits(s string, base int) (uint64, bool) {
	n, err := strconv.ParseUint(s, base, 32)
	if err != nil {
		return 0, false
	}
	return n, true
}

// leadingNumber reads the decimal number that s starts with.
func leadingNumber(s string) (n uint64, rest string, ok bool) {
	rest = strings.TrimLeft(s, digits)
	n, ok = parseDigits(s[:len(s)-len(rest)], 10)
	return n, rest, ok
}

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }
