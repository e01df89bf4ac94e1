// Package ident is what the builtins and helper programs that identify hardware share.
package ident

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// CString returns b up to its first NUL.
func CString(b []byte) string {
	for i, c := range b {
		if c == 0 {
			return string(b[:i])
		}
	}
	return string(b)
}

// Truncate returns at most limit bytes of s.
func Truncate(s string, limit int) string { return s[:min(len(s), limit)] }

// Name makes text from a device fit to be a part of a link's name.
func Name(s string) string { return text.ReplaceUnsafe(text.JoinWords(s), "") }

// Hex returns n in lower-case hexadecimal, with zeros before it to fill width.
func Hex(n uint64, width int) string {
	digits := strconv.FormatUint(n, 16)
	return strings.Repeat("0", max(width-len(digits), 0)) + digits
}

// AppendHex appends two lower-case digits for each byte of b.
func AppendHex(out, b []byte) []byte {
	const digits = "0123456789abcdef"
	for _, c := range b {
		out = append(out, digits[c>>4], digits[c&15])
	}
	return out
}

// SCSIAddress is the place of a logical unit, as its kernel name gives it.
type SCSIAddress struct{ Host, Bus, Target, LUN uint64 }

// ParseSCSIAddress reads a name such as "2:0:1:0". Of the devices on the SCSI bus only logical units
// have such names, which spares reading their DEVTYPE.
func ParseSCSIAddress(name string) (SCSIAddress, bool) {
	var numbers [4]uint64
	for i := range numbers {
		field, rest, more := strings.Cut(name, ":")
		if more != (i < 3) || field == "" || !text.IsDigit(field[0]) {
			return SCSIAddress{}, false
		}
		n, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return SCSIAddress{}, false
		}
		numbers[i], name = n, rest
	}
	return SCSIAddress{numbers[0], numbers[1], numbers[2], numbers[3]}, true
}

// SCSIType returns the ID_TYPE of a SCSI peripheral device type.
func SCSIType(peripheral uint64) string {
	switch peripheral {
	case 0x00, 0x0e:
		return "disk"
	case 0x01:
		return "tape"
	case 0x04, 0x07, 0x0f:
		return "optical"
	case 0x05:
		return "cd"
	}
	return "generic"
}

// Printable reports whether s is valid UTF-8 with no control character.
// Text that a property would hold unencoded is left out unless it is.
func Printable(s string) bool {
	for _, r := range s {
		if r < ' ' || r == 0x7f || 0xfdd0 <= r && r <= 0xfdef || r&0xfffe == 0xfffe {
			return false
		}
	}
	return utf8.ValidString(s)
}
