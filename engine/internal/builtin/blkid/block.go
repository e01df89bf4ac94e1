package blkid

import (
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// block is a piece of a disk. Every number comes out as a uint64, so that sums and products
// of 32-bit fields cannot overflow, on any machine.
//
// The accessors have hundreds of callers. Inlined, they would add about 20 KiB to the binary.
type block []byte

//go:noinline
func (b block) le16(at int) uint64 { return uint64(binary.LittleEndian.Uint16(b[at:])) }

//go:noinline
func (b block) le32(at int) uint64 { return uint64(binary.LittleEndian.Uint32(b[at:])) }

//go:noinline
func (b block) le64(at int) uint64 { return binary.LittleEndian.Uint64(b[at:]) }

//go:noinline
func (b block) be16(at int) uint64 { return uint64(binary.BigEndian.Uint16(b[at:])) }

//go:noinline
func (b block) be32(at int) uint64 { return uint64(binary.BigEndian.Uint32(b[at:])) }

//go:noinline
func (b block) be64(at int) uint64 { return binary.BigEndian.Uint64(b[at:]) }

// number reads a field of a format that exists in both byte orders.
//
//go:noinline
func (b block) number(at, size int, bigEndian bool) (n uint64) {
	for i := range size {
		if bigEndian {
			n = n<<8 | uint64(b[at+i])
		} else {
			n |= uint64(b[at+i]) << (8 * i)
		}
	}
	return n
}

// has reports whether s stands at an offset. A block that could not be read has nothing.
//
//go:noinline
func (b block) has(at int, s string) bool {
	return len(b)-at >= len(s) && b[at] == s[0] && string(b[at:at+len(s)]) == s
}

//go:noinline
func (b block) isZero(at, size int) bool {
	for _, c := range b[at : at+size] {
		if c != 0 {
			return false
		}
	}
	return true
}

// text returns a field up to its first NUL, without white space at the end.
func (b block) text(at, size int) string {
	end := at
	for end < at+size && b[end] != 0 {
		end++
	}
	return text.TrimRight(string(b[at:end]))
}

// utf16 is text for a field of 16-bit units.
//
//go:noinline
func (b block) utf16(at, size int, bigEndian bool) string {
	return text.TrimRight(b.decode(at, size, 2, bigEndian))
}

// decode turns ISO 8859-1 (units of 1 byte) or UTF-16 into UTF-8, up to the first NUL. Half a surrogate pair gives
// the three bytes that UTF-8 forbids, which are escaped later, so that two different labels never get the same link.
func (b block) decode(at, size, unit int, bigEndian bool) string {
	out := make([]byte, 0, 128)
	for end := at + size; at+unit <= end; at += unit {
		r := rune(b.number(at, unit, bigEndian))
		if r == 0 {
			break
		}
		if utf16.IsSurrogate(r) && at+4 <= end {
			if pair := utf16.DecodeRune(r, rune(b.number(at+2, 2, bigEndian))); pair != utf8.RuneError {
				r = pair
				at += 2
			}
		}
		if utf16.IsSurrogate(r) {
			out = append(out, 0xed, 0x80|byte(r>>6)&0x3f, 0x80|byte(r)&0x3f)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return string(out)
}

// uuid returns 16 bytes in the usual notation, or "" if they are all zero.
func (b block) uuid(at int) string {
	if b.isZero(at, 16) {
		return ""
	}
	return formatUUID(b.be64(at), b.be64(at+8))
}

// guid returns a UUID whose first three fields are little-endian, as EFI stores them.
func (b block) guid(at int) string {
	return formatUUID(b.le32(at)<<32|b.le16(at+4)<<16|b.le16(at+6), b.be64(at+8))
}

// serial returns a DOS volume number such as "1A2B-3C4D", or "" if it is zero.
func (b block) serial(at int) string {
	if b.le32(at) == 0 {
		return ""
	}
	return hex(b.le16(at+2), 4, upperDigits) + "-" + hex(b.le16(at), 4, upperDigits)
}

func isPowerOfTwo(n uint64) bool { return n != 0 && n&(n-1) == 0 }
