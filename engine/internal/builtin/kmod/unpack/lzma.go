//go:build !small

package unpack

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

	// The range decoder.
	chunk      []byte
	next       int
	span, code uint32
	odds       [literalModels + 16*literalModel]uint16 // of a zero bit, in 2048ths
}

func (z *lzma) reset() {
	z.state, z.recent = 0, [4]uint32{}
	for i := range literalModels + literalModel<<(z.contextBits+z.literalPositionBits) {
		z.odds[i] = 1024
	}
}

func (z *lzma) refill() {
	if z.span < 1<<24 {
		z.span, z.code = z.span<<8, z.code<<8
		if z.next < len(z.chunk) {
			z.code |= uint32(z.chunk[z.next])
		}
		z.next++
	}
}

func (z *lzma) bit(model int) (bit int) {
	odds := &z.odds[model]
	if bound := z.span >> 11 * uint32(*odds); z.code < bound {
		z.span = bound
		*odds += (2048 - *odds) >> 5
	} else {
		z.span, z.code, bit = z.span-bound, z.code-bound, 1
		*odds -= *odds >> 5
	}
	z.refill()
	return bit
}

// tree reads a number, highest bit first.
//
//go:noinline
func (z *lzma) tree(model int, width uint) int {
	node := 1
	for range width {
		node = node<<1 | z.bit(model+node)
	}
	return node - 1<<width
}

// reverseTree reads a number, lowest bit first.
//
//go:noinline
func (z *lzma) reverseTree(model int, width uint) (value uint32) {
	node := 1
	for i := range width {
		node = node<<1 | z.bit(model+node)
		value |= uint32(node&1) << i
	}
	return value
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
	for width--; width >= 4; width-- { // these bits have even odds
		if z.span >>= 1; z.code >= z.span {
			z.code -= z.span
			distance += 1 << width
		}
		z.refill()
	}
	return distance + z.reverseTree(lowDistances, 4)
}

func (z *lzma) literal(history []byte) byte {
	context := len(history) & (1<<z.literalPositionBits - 1) << z.contextBits
	if len(history) > 0 {
		context |= int(history[len(history)-1]) >> (8 - z.contextBits)
	}
	model, node := literalModels+context*literalModel, 1
	// After a match, the byte that would have continued it predicts this one, until they differ.
	if z.state >= 7 {
		expected := int(history[len(history)-1-int(z.recent[0])])
		for agree := true; agree && node < 0x100; expected <<= 1 {
			hint := expected >> 7 & 1
			node = node<<1 | z.bit(model+(1+hint)<<8+node)
			agree = node&1 == hint
		}
	}
	for node < 0x100 {
		node = node<<1 | z.bit(model+node)
	}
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
	z.chunk, z.next, z.span, z.code = chunk, 5, 1<<32-1, 0
	for _, c := range chunk[1:5] {
		z.code = z.code<<8 | uint32(c)
	}
	end := len(z.out) + size
	for len(z.out) < end && z.err == nil {
		history := z.out[z.start:]
		position := len(history) & (1<<z.positionBits - 1)
		if z.bit(isMatch+z.state*maxPositions+position) == 0 {
			z.writeByte(z.literal(history))
			z.state = int(afterLiteral[z.state])
		} else {
			length := z.match(position)
			z.repeat(uint64(z.recent[0])+1, length)
		}
	}
	z.require(len(z.out) == end && z.next == len(chunk) && z.code == 0)
}
