package blkid

import "hash/crc32"

// The CRCs here neither invert their start value nor their result, since the formats differ in that.

const allOnes = 1<<32 - 1

func crc32IEEE(crc uint64, b block) uint64 {
	return uint64(^crc32.Update(^uint32(crc), crc32.IEEETable, b))
}

// crc32C is Castagnoli's CRC. Setting up the tables of package crc32 would take longer than a superblock does without.
func crc32C(start uint64, b block) uint64 {
	const polynomial = crc32.Castagnoli
	crc := uint32(start)
	for _, c := range b {
		crc ^= uint32(c)
		for range 8 {
			crc = crc>>1 ^ polynomial&-(crc&1)
		}
	}
	return uint64(crc)
}

// crc64WE is the CRC of bcache: ECMA's polynomial, highest bit first, inverted before and after.
func crc64WE(b block) uint64 {
	const polynomial = 0x42f0e1eba9ea3693
	crc := ^uint64(0)
	for _, c := range b {
		crc ^= uint64(c) << 56
		for range 8 {
			crc = crc<<1 ^ polynomial&-(crc>>63)
		}
	}
	return ^crc
}

// with returns a copy of b with another value in the field that holds its own checksum.
func (b block) with(at int, value string) block {
	changed := append(block(nil), b...)
	copy(changed[at:], value)
	return changed
}

// blanked is with for the usual case: a field of four bytes that counts as zero.
func (b block) blanked(at int) block { return b.with(at, "\x00\x00\x00\x00") }

// sum adds up the words of a size.
//
//go:noinline
func (b block) sum(size int, bigEndian bool) (total uint64) {
	for at := 0; at < len(b); at += size {
		total += b.number(at, min(size, len(b)-at), bigEndian)
	}
	return total
}

// xor16 folds the 16-bit words of b into one, as the labels of Sun and BSD do.
func (b block) xor16() (total uint64) {
	for at := 0; at+2 <= len(b); at += 2 {
		total ^= b.le16(at)
	}
	return total
}
