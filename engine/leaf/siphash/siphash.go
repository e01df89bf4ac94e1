// Package siphash computes SipHash-2-4, from which systemd derives MAC addresses and short interface names.
package siphash

import "math/bits"

// Sum64 returns the 64-bit SipHash-2-4 of data.
func Sum64(key [16]byte, data []byte) uint64 {
	k0, k1 := littleEndian(key[:8]), littleEndian(key[8:])
	s := state{k0 ^ 0x736f6d6570736575, k1 ^ 0x646f72616e646f6d, k0 ^ 0x6c7967656e657261, k1 ^ 0x7465646279746573}
	length := uint64(len(data))
	for ; len(data) >= 8; data = data[8:] {
		s.absorb(littleEndian(data[:8]))
	}
	s.absorb(littleEndian(data) | length<<56)
	s.c ^= 0xff
	s.mix(4)
	return s.a ^ s.b ^ s.c ^ s.d
}

type state struct{ a, b, c, d uint64 }

func (s *state) absorb(word uint64) {
	s.d ^= word
	s.mix(2)
	s.a ^= word
}

func (s *state) mix(rounds int) {
	a, b, c, d := s.a, s.b, s.c, s.d
	for range rounds {
		a, c = a+b, c+d
		b, d = bits.RotateLeft64(b, 13)^a, bits.RotateLeft64(d, 16)^c
		a, c = bits.RotateLeft64(a, 32)+d, c+b
		b, d = bits.RotateLeft64(b, 17)^c, bits.RotateLeft64(d, 21)^a
		c = bits.RotateLeft64(c, 32)
	}
	*s = state{a, b, c, d}
}

// littleEndian reads up to eight bytes.
func littleEndian(b []byte) uint64 {
	var word uint64
	for i, c := range b {
		word |= uint64(c) << (8 * i)
	}
	return word
}
