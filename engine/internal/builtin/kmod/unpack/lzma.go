//go:build !small

package unpack

import (
	"encoding/binary"
	"math/bits"
)

// Where each model's probabilities start in lzma.odds.
const (
	states       = 12
	maxPositions = 16

	// A length's model: two choices, then trees for short, middling and long ones.
	shortLengths  = 2
	middleLengths = shortLengths + maxPositions*8
	longLengths   = middleLengths + maxPositions*8
	lengthModel   = longLengths + 256

	isMatch       = 0
	isLongRepeat  = isMatch + states*maxPositions
	isRepeat      = isLongRepeat + states*maxPositions
	isOlder       = isRepeat + states // three choices among the recent distances
	matchLengths  = isOlder + 3*states
	repeatLengths = matchLengths + lengthModel
	distanceSlots = repeatLengths + lengthModel
	nearDistances = distanceSlots + 4*64
	lowDistances  = nearDistances + 128
	literalModels = lowDistances + 16
	literalModel  = 0x300
)

// lzma is the state that one chunk of LZMA2 leaves to the next.
type lzma struct {
	*decoder
	contextBits, literalPositionBits, positionBits uint

	state  int       // the kinds of the last few packets; below 7 after a literal
	recent [4]uint32 // the last distances, less one

	// The range decoder. A chunk's size has 16 bits, so no value of next is out of bounds.
	chunk      [1 << 16]byte
	next       uint16
	span, code uint32
	odds       [literalModels + 16*literalModel]uint16 // of a zero bit, in 2048ths
}

func (z *lzma) reset() {
	z.state, z.recent = 0, [4]uint32{}
	for i := range literalModels + literalModel<<(z.contextBits+z.literalPositionBits) {
		z.odds[i] = 1024
	}
}

// refill takes another byte of the chunk when the range has become narrow.
//
// It and decide pass the range along, so that a loop over them keeps it in registers.
func (z *lzma) refill(span, code uint32) (uint32, uint32) {
	if span < 1<<24 {
		span, code = span<<8, code<<8|uint32(z.chunk[z.next])
		z.next++
	}
	return span, code
}

// decide reads a bit and adapts its odds. It has no branch, since the processor would guess half of them wrong.
func decide(span, code uint32, odds *uint16) (newSpan, newCode, bit uint32) {
	// The odds move a 32nd of the way to 0 or 2048. A shift rounds down, which the 31 makes up for.
	const certainZero = 2048 - 31
	bound := span >> 11 * uint32(*odds)
	isZero := uint32((int64(code) - int64(bound)) >> 63) // all ones or none
	*odds -= uint16((int32(*odds) - int32(certainZero&isZero)) >> 5)
	return bound + (span-2*bound)&^isZero, code - bound&^isZero, isZero + 1
}

// bit reads a bit that the caller is about to branch on anyway.
func (z *lzma) bit(model int) (bit int) {
	odds := &z.odds[model]
	if bound := z.span >> 11 * uint32(*odds); z.code < bound {
		z.span = bound
		*odds += (2048 - *odds) >> 5
	} else {
		z.span, z.code, bit = z.span-bound, z.code-bound, 1
		*odds -= *odds >> 5
	}
	z.span, z.code = z.refill(z.span, z.code)
	return bit
}

// tree reads a number, highest bit first.
func (z *lzma) tree(model int, width uint) int {
	odds, span, code := z.odds[model:], z.span, z.code
	node, leaves := uint32(1), uint32(1)<<(width&15)
	for node < leaves {
		var bit uint32
		span, code, bit = decide(span, code, &odds[node])
		span, code = z.refill(span, code)
		node += node + bit
	}
	z.span, z.code = span, code
	return int(node - leaves)
}

// reverseTree reads a number, lowest bit first.
func (z *lzma) reverseTree(model int, width uint) uint32 {
	return uint32(bits.Reverse8(uint8(z.tree(model, width) << (8 - width))))
}

func (z *lzma) length(model, position int) int {
	if z.bit(model) == 0 {
		return 2 + z.tree(model+shortLengths+position*8, 3)
	}
	if z.bit(model+1) == 0 {
		return 10 + z.tree(model+middleLengths+position*8, 3)
	}
	return 18 + z.tree(model+longLengths, 8)
}

func (z *lzma) distance(length int) uint32 {
	slot := z.tree(distanceSlots+min(length-2, 3)*64, 6)
	if slot < 4 {
		return uint32(slot)
	}
	width := uint(slot/2 - 1)
	distance := uint32(2|slot&1) << width
	if slot < 14 {
		return distance + z.reverseTree(nearDistances+int(distance)-slot, width)
	}
	span, code := z.span, z.code
	for width--; width >= 4; width-- { // These bits have even odds.
		span >>= 1
		isZero := uint32(int32(code-span) >> 31)
		distance += (isZero + 1) << (width & 31)
		span, code = z.refill(span, code-span&^isZero)
	}
	z.span, z.code = span, code
	return distance + z.reverseTree(lowDistances, 4)
}

func (z *lzma) literal(history []byte) byte {
	context := len(history) & (1<<(z.literalPositionBits&7) - 1) << (z.contextBits & 7)
	if len(history) > 0 {
		context |= int(history[len(history)-1]) >> ((8 - z.contextBits) & 15)
	}
	model := literalModels + context*literalModel
	if z.state < 7 {
		return byte(z.tree(model, 8))
	}
	// After a match, the byte that would have continued it predicts this one, with odds of its own for each bit
	// that it expects. agree is 0x100 until they differ, and then 0, which leads to the plain odds.
	odds, span, code := z.odds[model:], z.span, z.code
	expected := uint32(history[len(history)-1-int(z.recent[0])])
	node, agree := uint32(1), uint32(0x100)
	for node < 0x100 {
		var bit uint32
		expected <<= 1
		span, code, bit = decide(span, code, &odds[agree+expected&agree+node])
		span, code = z.refill(span, code)
		node, agree = node+node+bit, agree&^(expected^bit<<8)
	}
	z.span, z.code = span, code
	return byte(node)
}

// match reads a packet that is no literal. It returns the length, and leaves the distance first in recent.
func (z *lzma) match(position int) int {
	const afterMatch, afterRepeat, afterByte = 7, 8, 9
	state := z.state
	enter := func(next int) {
		if z.state = next; state >= 7 {
			z.state = min(next+3, states-1)
		}
	}
	if z.bit(isRepeat+state) == 0 {
		length := z.length(matchLengths, position)
		z.recent = [4]uint32{z.distance(length), z.recent[0], z.recent[1], z.recent[2]}
		enter(afterMatch)
		return length
	}
	age := 0
	for age < 3 && z.bit(isOlder+age*states+state) == 1 {
		age++
		z.recent[0], z.recent[age] = z.recent[age], z.recent[0]
	}
	if age == 0 && z.bit(isLongRepeat+state*maxPositions+position) == 0 {
		enter(afterByte)
		return 1
	}
	enter(afterRepeat)
	return z.length(repeatLengths, position)
}

// decode turns a chunk of at least 5 bytes into size bytes.
func (z *lzma) decode(chunk []byte, size int) {
	const afterLiteral = "\x00\x00\x00\x00\x01\x02\x03\x04\x05\x06\x04\x05"
	copy(z.chunk[:], chunk)
	z.next, z.span, z.code = 5, 1<<32-1, binary.BigEndian.Uint32(chunk[1:])
	at := len(z.out) - z.start
	if z.extend(size) == nil {
		return
	}
	out, end, positionMask := z.out[z.start:cap(z.out)], at+size, 1<<z.positionBits-1
	for at < end {
		position := at & positionMask
		if z.bit(isMatch+z.state*maxPositions+position) == 0 {
			out[at] = z.literal(out[:at])
			z.state, at = int(afterLiteral[z.state]), at+1
			continue
		}
		length := z.match(position)
		if uint64(z.recent[0]) >= uint64(at) || length > end-at {
			z.fail(errDamaged)
			return
		}
		copyMatch(out, at, int(z.recent[0])+1, length)
		at += length
	}
	z.require(z.next == uint16(len(chunk)) && z.code == 0)
}
