//go:build !small

package unpack

import (
	"math/bits"
	"slices"
)

// gzip decodes a member, after its first three bytes (RFC 1952).
func (d *decoder) gzip() {
	const headerSum, extra, name, comment = 2, 4, 8, 16
	flags := d.number(1)
	d.require(flags < 32)
	d.take(6)
	if flags&extra != 0 {
		d.take(d.number(2))
	}
	for texts := bits.OnesCount64(flags & (name | comment)); texts > 0; {
		if d.number(1) == 0 {
			texts--
		}
	}
	d.take(flags & headerSum)

	// RFC 1951.
	const stored, fixed, dynamic = 0, 1, 2
	var literals, distances prefixCode
	b := &forwardBits{data: d.in}
	for last := false; !last && d.err == nil; {
		last = b.read(1) == 1
		switch kind := b.read(2); kind {
		case stored:
			d.consume(b)
			size := d.number(2)
			d.require(d.number(2) == size^0xffff)
			d.write(d.take(size))
			*b = forwardBits{data: d.in}
		case fixed, dynamic:
			var lengths [288 + 32]uint8
			split := 288
			if kind == fixed {
				fixedLengths(lengths[:])
			} else {
				split = d.readLengths(b, lengths[:])
			}
			if d.require(literals.build(lengths[:split]) && distances.build(lengths[split:])) {
				d.inflate(b, &literals, &distances)
			}
		default:
			d.fail(errDamaged)
		}
	}
	d.consume(b)
	d.expect(4, crc32Of(d.out[d.start:]))
	d.expect(4, uint64(uint32(len(d.out)-d.start)))
}

// prefixCode decodes a symbol with one lookup of as many bits as its longest code has.
type prefixCode struct {
	width uint
	table []uint16 // symbol<<4 | length, or 0 where no code is
}

// noSymbol is above every alphabet.
const noSymbol = 1 << 12

// build reports whether the lengths leave room for all their codes.
func (p *prefixCode) build(lengths []uint8) bool {
	p.width = 0
	for _, length := range lengths {
		p.width = max(p.width, uint(length))
	}
	p.table = slices.Grow(p.table[:0], 1<<p.width)[:1<<p.width]
	clear(p.table)
	code := 0
	for length := uint(1); length <= p.width; length++ {
		code <<= 1
		for symbol := range lengths {
			if uint(lengths[symbol]) != length {
				continue
			}
			if code >= 1<<length {
				return false
			}
			for i := int(bits.Reverse16(uint16(code)) >> (16 - length)); i < len(p.table); i += 1 << length {
				p.table[i] = uint16(symbol<<4) | uint16(length)
			}
			code++
		}
	}
	return true
}

func (p *prefixCode) read(b *forwardBits) int {
	entry := p.table[b.peek(p.width)]
	if entry == 0 || b.offset >= len(b.data) {
		return noSymbol
	}
	b.skip(uint(entry & 15))
	return int(entry >> 4)
}

func fixedLengths(lengths []uint8) {
	for symbol := range lengths {
		switch {
		case symbol >= 288: // the distances
			lengths[symbol] = 5
		case symbol < 144 || symbol >= 280:
			lengths[symbol] = 8
		case symbol < 256:
			lengths[symbol] = 9
		default:
			lengths[symbol] = 7
		}
	}
}

// readLengths reads the code lengths of a block, and returns where those of the distances start.
func (d *decoder) readLengths(b *forwardBits, lengths []uint8) (split int) {
	const order = "\x10\x11\x12\x00\x08\x07\x09\x06\x0a\x05\x0b\x04\x0c\x03\x0d\x02\x0e\x01\x0f"
	split = 257 + b.read(5)
	lengths = lengths[:split+1+b.read(5)]
	var ownLengths [len(order)]uint8
	for i := range 4 + b.read(4) {
		ownLengths[order[i]] = uint8(b.read(3))
	}
	var code prefixCode
	d.require(code.build(ownLengths[:]))
	for i := 0; i < len(lengths) && d.err == nil; {
		count, length := 1, uint8(0)
		switch symbol := code.read(b); {
		case symbol < 16:
			length = uint8(symbol)
		case symbol == 16 && i > 0:
			count, length = 3+b.read(2), lengths[i-1]
		case symbol == 17:
			count = 3 + b.read(3)
		case symbol == 18:
			count = 11 + b.read(7)
		default:
			d.fail(errDamaged)
		}
		for ; count > 0 && d.require(i < len(lengths)); count-- {
			lengths[i] = length
			i++
		}
	}
	return split
}

// spread turns a symbol into a number: each group of 1<<shift symbols has one more extra bit than the one before.
func spread(b *forwardBits, symbol int, shift uint) int {
	if symbol < 2<<shift {
		return symbol
	}
	extra := uint(symbol>>shift - 1)
	return (1<<shift|symbol&(1<<shift-1))<<extra + b.read(extra)
}

func (d *decoder) inflate(b *forwardBits, literals, distances *prefixCode) {
	const endOfBlock, longest = 256, 285
	for d.err == nil {
		symbol := literals.read(b)
		if symbol < endOfBlock {
			d.writeByte(byte(symbol))
			continue
		}
		if symbol == endOfBlock || !d.require(symbol <= longest) {
			return
		}
		length := 258
		if symbol != longest {
			length = 3 + spread(b, symbol-endOfBlock-1, 2)
		}
		if symbol = distances.read(b); d.require(symbol < 30) {
			d.repeat(uint64(1+spread(b, symbol, 1)), length)
		}
	}
}
