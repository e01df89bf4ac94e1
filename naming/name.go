package naming

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/siphash"
)

// The kernel's limits on an interface's name and on its alternative names, in bytes.
const (
	MaxName            = 15
	MaxAlternativeName = 127
)

// ValidName reports whether an interface may have name, as its own or as an alternative one.
// Besides what the kernel refuses, it refuses what tools would take for an index or for a sysctl directory.
func ValidName(name string, alternative bool) bool {
	if len(name) > MaxAlternativeName || len(name) > MaxName && !alternative {
		return false
	}
	switch name {
	case ".", "..", "all", "default":
		return false
	}
	for i := range len(name) {
		if c := name[i]; c <= ' ' || c >= 127 || c == ':' || c == '/' || c == '%' {
			return false
		}
	}
	index, isNumber := parseNumber(name, 31)
	return strings.Trim(name, digits) != "" && (!isNumber || index == 0)
}

// Shorten fits a container's interface name, such as "ve-" and the machine's name, into MaxName bytes
// the way systemd-nspawn does.
func (s Scheme) Shorten(name string) string {
	if len(name) <= MaxName {
		return name
	}
	short := []byte(name[:MaxName])
	if s.Has(HashLongNames) {
		const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
		key := [16]byte{0xe1, 0x90, 0xa4, 0x04, 0xa8, 0xef, 0x4b, 0x51, 0x8c, 0xcc, 0xc3, 0x3a, 0x9f, 0x11, 0xfc, 0xa2}
		hash := siphash.Sum64(key, []byte(name))
		for i := range 4 {
			short[MaxName-1-i] = alphabet[hash>>(6*i)&63]
		}
	}
	return string(short)
}
