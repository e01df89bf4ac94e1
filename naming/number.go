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
	return n, err == nil
}
