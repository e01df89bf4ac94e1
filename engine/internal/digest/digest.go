// Package digest has the hashes that on-disk formats use and that the standard library lacks or makes large.
// They serve a few kilobytes at a time, and guard against damage, not against an attacker.
package digest

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
)

// SHA256 is FIPS 180-4. Package crypto/sha256 would bring its whole validated module into the binary.
func SHA256(message []byte) (sum [32]byte) {
	state, constants := sha256Constants()
	padded := slices.Concat(message, []byte{0x80}, make([]byte, (119-len(message)%64)%64))
	padded = binary.BigEndian.AppendUint64(padded, 8*uint64(len(message)))
	for chunk := range slices.Chunk(padded, 64) {
		sha256Chunk(&state, &constants, chunk)
	}
	for i, word := range state {
		binary.BigEndian.PutUint32(sum[4*i:], word)
	}
	return sum
}

// sha256Constants returns the first 32 bits of the fractions of the square and cube roots of the first primes.
func sha256Constants() (start [8]uint32, rounds [64]uint32) {
	var primes []int
	for n := 2; len(primes) < len(rounds); n++ {
		if !slices.ContainsFunc(primes, func(prime int) bool { return n%prime == 0 }) {
			primes = append(primes, n)
		}
	}
	for i, prime := range primes {
		rounds[i] = uint32(uint64(math.Cbrt(float64(prime)) * (1 << 32)))
		if i < len(start) {
			start[i] = uint32(uint64(math.Sqrt(float64(prime)) * (1 << 32)))
		}
	}
	return start, rounds
}

func sha256Chunk(state *[8]uint32, constants *[64]uint32, chunk []byte) {
	right := func(x uint32, n int) uint32 { return x>>n | x<<(32-n) }
	var w [64]uint32
	a, b, c, d, e, f, g, h := state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7]
	for i := range w {
		if i < 16 {
			w[i] = binary.BigEndian.Uint32(chunk[4*i:])
		} else {
			x, y := w[i-15], w[i-2]
			w[i] = w[i-16] + (right(x, 7) ^ right(x, 18) ^ x>>3) + w[i-7] + (right(y, 17) ^ right(y, 19) ^ y>>10)
		}
		t1 := h + (right(e, 6) ^ right(e, 11) ^ right(e, 25)) + (e&f ^ ^e&g) + constants[i] + w[i]
		t2 := (right(a, 2) ^ right(a, 13) ^ right(a, 22)) + (a&b ^ a&c ^ b&c)
		a, b, c, d, e, f, g, h = t1+t2, a, b, c, d+t1, e, f, g
	}
	for i, word := range [...]uint32{a, b, c, d, e, f, g, h} {
		state[i] += word
	}
}

// HMACSHA256 is RFC 2104 for a key of at most 64 bytes.
func HMACSHA256(key, message []byte) [32]byte {
	pad := func(with byte) []byte {
		padded := make([]byte, 64)
		copy(padded, key)
		for i := range padded {
			padded[i] ^= with
		}
		return padded
	}
	inner := SHA256(append(pad(0x36), message...))
	return SHA256(append(pad(0x5c), inner[:]...))
}

const (
	prime1 uint64 = 0x9e3779b185ebca87
	prime2 uint64 = 0xc2b2ae3d27d4eb4f
	prime3 uint64 = 0x165667b19e3779f9
	prime4 uint64 = 0x85ebca77c2b2ae63
	prime5 uint64 = 0x27d4eb2f165667c5
)

func xxRound(lane, input uint64) uint64 { return bits.RotateLeft64(lane+input*prime2, 31) * prime1 }

// XXH64 is the 64-bit xxHash with a seed of zero.
func XXH64(message []byte) uint64 {
	hash, rest := prime5, message
	if len(rest) >= 32 {
		lanes := [4]uint64{prime1, prime2}
		lanes[0] += prime2
		lanes[3] -= prime1
		for ; len(rest) >= 32; rest = rest[32:] {
			for i := range lanes {
				lanes[i] = xxRound(lanes[i], binary.LittleEndian.Uint64(rest[8*i:]))
			}
		}
		hash = 0
		for i, turn := range [...]int{1, 7, 12, 18} {
			hash += bits.RotateLeft64(lanes[i], turn)
		}
		for _, lane := range lanes {
			hash = (hash^xxRound(0, lane))*prime1 + prime4
		}
	}
	hash += uint64(len(message))
	for ; len(rest) >= 8; rest = rest[8:] {
		hash = bits.RotateLeft64(hash^xxRound(0, binary.LittleEndian.Uint64(rest)), 27)*prime1 + prime4
	}
	for ; len(rest) >= 4; rest = rest[4:] {
		hash = bits.RotateLeft64(hash^uint64(binary.LittleEndian.Uint32(rest))*prime1, 23)*prime2 + prime3
	}
	for _, c := range rest {
		hash = bits.RotateLeft64(hash^uint64(c)*prime5, 11) * prime1
	}
	hash = (hash ^ hash>>33) * prime2
	hash = (hash ^ hash>>29) * prime3
	return hash ^ hash>>32
}
