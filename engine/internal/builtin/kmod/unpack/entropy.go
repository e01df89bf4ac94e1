//go:build !small

package unpack

import (
	"encoding/binary"
	"math/bits"
)

// backwardBits reads Zstandard's streams, from the highest bit of the last byte down. Before the start there are zeros.
type backwardBits struct {
	data []byte
	left int // negative after reading past the start
}

// backward starts below the highest set bit, which marks the end.
func (d *decoder) backward(stream []byte) backwardBits {
	if !d.require(len(stream) > 0 && stream[len(stream)-1] != 0) {
		return backwardBits{}
	}
	return backwardBits{stream, 8*(len(stream)-1) + bits.Len8(stream[len(stream)-1]) - 1}
}

// window holds the next bits of a stream, from its highest bit down. At least 57 of them are real.
type window uint64

// peek returns the next bits, and does not count them as read.
func (b backwardBits) peek() window {
	if b.left < 64 {
		return window(load(b.data, 0) << uint(64-b.left))
	}
	return window(binary.LittleEndian.Uint64(b.data[(b.left-57)>>3:]) << (-b.left & 7))
}

// take splits off up to 63 bits.
func (w window) take(n uint8) (value uint64, rest window) {
	return uint64(w >> 1 >> (^n & 63)), w << (n & 63)
}

func (b *backwardBits) read(n uint) uint64 {
	value, _ := b.peek().take(uint8(n))
	b.left -= int(n)
	return value
}

// fseTable is a finite state entropy decoder. Each state gives a symbol, and how to find the next state.
type fseTable struct {
	log   uint
	ready bool
	cells [512]fseCell
}

type fseCell struct {
	// In the tables of sequences, the symbol stands for least plus a number of extraBits in the stream.
	least     uint32
	extraBits uint8

	symbol, width uint8
	base          uint16
}

func (t *fseTable) first(b *backwardBits) *fseCell { return &t.cells[b.read(t.log)] }

func (t *fseTable) next(cell *fseCell, w window) (*fseCell, window) {
	offset, w := w.take(cell.width)
	return &t.cells[(uint64(cell.base)+offset)%uint64(len(t.cells))], w
}

// build takes counts that add up to 1<<log, where -1 is a rare symbol and counts as 1. It uses them up.
func (t *fseTable) build(counts []int16, log uint) {
	size := 1 << log
	common := size // the rare symbols take the cells from here on
	for symbol, count := range counts {
		if count < 0 {
			common--
			t.cells[common].symbol = uint8(symbol)
		}
	}
	at := 0
	for symbol, count := range counts {
		for ; count > 0; count-- {
			t.cells[at].symbol = uint8(symbol)
			for moved := false; !moved || at >= common; moved = true {
				at = (at + size/2 + size/8 + 3) & (size - 1)
			}
		}
		counts[symbol] = max(counts[symbol], 1)
	}
	for i := range size {
		cell := &t.cells[i]
		rank := uint16(counts[cell.symbol])
		counts[cell.symbol]++
		cell.width = uint8(int(log) + 1 - bits.Len16(rank))
		cell.base = rank<<cell.width - uint16(size)
	}
	t.log, t.ready = log, true
}

// readFSE reads a table's description.
func (d *decoder) readFSE(t *fseTable, symbols int, maxLog uint) {
	b := &forwardBits{data: d.in}
	log := uint(5 + b.read(4))
	var counts [53]int16
	symbol, left := 0, 1<<log
	for ; left > 0 && symbol < symbols; symbol++ {
		// A value is at most left+1. The codes that this leaves unused make the lowest values a bit shorter.
		width := uint(bits.Len(uint(left + 1)))
		short := 1<<width - 2 - left
		value := b.read(width - 1)
		if value >= short && b.read(1) == 1 {
			value += 1<<(width-1) - short
		}
		counts[symbol] = int16(value - 1)
		left -= max(value-1, 1-value)
		for more := value == 1; more; {
			zeros := b.read(2)
			symbol, more = symbol+zeros, zeros == 3
		}
	}
	if d.consume(b); d.require(left == 0 && log <= maxLog) {
		t.build(counts[:symbol], log)
	}
}

const maxHuffmanWidth = 11

// huffmanTable decodes a literal with one lookup of width bits. The width is 0 until there is a table.
type huffmanTable struct {
	width uint
	cells [1 << maxHuffmanWidth]struct{ symbol, length uint8 }
}

// readWeights appends the weights of all literals but the last.
func (d *decoder) readWeights(weights []uint8) []uint8 {
	header := d.number(1)
	if header >= 128 {
		for _, pair := range d.take((header - 126) / 2) {
			weights = append(weights, pair>>4, pair&15)
		}
		return weights[:min(len(weights), int(header-127))]
	}
	section := decoder{in: d.take(header)}
	var table fseTable
	section.readFSE(&table, maxHuffmanWidth+1, 6)
	b := section.backward(section.in)
	if !d.require(section.err == nil) {
		return nil
	}
	// Two states take turns, until one reads past the start.
	cell, other := table.first(&b), table.first(&b)
	for b.left >= 0 && d.require(len(weights) < 254) {
		weights = append(weights, cell.symbol)
		following, _ := table.next(cell, b.peek())
		b.left -= int(cell.width)
		cell, other = other, following
	}
	return append(weights, cell.symbol)
}

func (f *frame) readHuffman() {
	weights := f.readWeights(make([]uint8, 0, 256))
	var total uint
	for _, weight := range weights {
		total += 1 << weight >> 1
	}
	// The last weight is the one that completes a power of two.
	width := uint(bits.Len(total))
	rest := 1<<width - total
	if !f.require(total > 0 && width <= maxHuffmanWidth && rest&(rest-1) == 0) {
		return
	}
	weights = append(weights, uint8(bits.Len(rest)))
	f.huffman.width = width
	at := 0
	for weight := uint(1); weight <= width; weight++ {
		for symbol := range weights {
			for end := at + 1<<(weight-1); uint(weights[symbol]) == weight && at < end; at++ {
				f.huffman.cells[at].symbol, f.huffman.cells[at].length = uint8(symbol), uint8(width+1-weight)
			}
		}
	}
}

// decodeHuffman fills room from a stream, which must be used up by that.
func (f *frame) decodeHuffman(stream, room []byte) {
	b, width := f.backward(stream), f.huffman.width
	if !f.require(width > 0) {
		return
	}
	const perWindow = 57 / maxHuffmanWidth
	for cells, shift := &f.huffman.cells, (64-width)&63; len(room) > 0; room = room[min(perWindow, len(room)):] {
		w := b.peek()
		for i := range min(perWindow, len(room)) {
			cell := cells[w>>shift%window(len(cells))]
			room[i], w, b.left = cell.symbol, w<<(cell.length&63), b.left-int(cell.length)
		}
	}
	f.require(b.left == 0)
}
