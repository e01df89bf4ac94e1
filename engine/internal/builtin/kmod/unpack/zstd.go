//go:build !small

package unpack

import "github.com/udevbox/udevbox/engine/internal/digest"

const maxBlock = 128 << 10

// The three numbers of a sequence, in the order of their tables.
const (
	literalsLength = iota
	offsetCode
	matchLength
)

// frame is the state that one block of Zstandard (RFC 8878) leaves to the next.
type frame struct {
	*decoder
	recent   [3]uint32 // the last distances
	huffman  huffmanTable
	tables   [3]fseTable
	cells    [3]*fseCell // the state of each table
	literals []byte      // a buffer
}

// The kinds of block.
const rawBlock, runBlock, compressedBlock = 0, 1, 2

// frameHeader is what follows a frame's magic number.
type frameHeader struct {
	size                 uint64
	hasSize, hasChecksum bool
}

func (d *decoder) frameHeader() frameHeader {
	const hasChecksum, reserved, singleSegment = 4, 8, 32
	flags := d.number(1)
	d.require(flags&reserved == 0)
	sizeWidth := uint64(1) << (flags >> 6)
	if flags&singleSegment == 0 {
		d.take(1) // the window's size: the output is a window of any size
		sizeWidth &^= 1
	}
	if dictionary := d.number(1 << (flags & 3) >> 1); dictionary != 0 {
		d.fail(errUnsupported)
	}
	size := d.number(sizeWidth)
	if sizeWidth == 2 {
		size += 256
	}
	return frameHeader{size, sizeWidth != 0, flags&hasChecksum != 0}
}

// zstdSize returns the size in a frame's header. A frame that came from a pipe has none, and a damaged one may
// have any, so the most that its blocks can hold is the limit.
func (d *decoder) zstdSize() (most uint64) {
	frame := d.frameHeader()
	for last := false; !last && d.err == nil; most += maxBlock {
		header := d.number(3)
		if last = header&1 == 1; header>>1&3 == runBlock {
			d.take(1)
		} else {
			d.take(header >> 3)
		}
	}
	if frame.hasSize {
		return min(frame.size, most)
	}
	return most
}

// zstd decodes a frame, after its magic number.
func (d *decoder) zstd() {
	promised := d.frameHeader()
	f := &frame{decoder: d, recent: [3]uint32{1, 4, 8}}
	for last := false; !last && d.err == nil; {
		header := d.number(3)
		last = header&1 == 1
		blockSize := header >> 3
		d.require(blockSize <= maxBlock)
		switch header >> 1 & 3 {
		case rawBlock:
			d.write(d.take(blockSize))
		case runBlock:
			fill(d.extend(int(blockSize)), byte(d.number(1)))
		case compressedBlock:
			block := d.take(blockSize)
			rest := d.in
			d.in = block
			f.sequences(f.readLiterals())
			if d.err == nil {
				d.in = rest
			}
		default:
			d.fail(errDamaged)
		}
	}
	d.require(!promised.hasSize || promised.size == uint64(len(d.out)-d.start))
	if promised.hasChecksum {
		d.expect(4, uint64(uint32(digest.XXH64(d.out[d.start:]))))
	}
}

func fill(room []byte, c byte) {
	for i := range room {
		room[i] = c
	}
}

func (f *frame) readLiterals() []byte {
	const raw, run, withTable = 0, 1, 2
	b := &forwardBits{data: f.in}
	kind, format := b.read(2), b.peek(2)
	var size, packedSize int
	switch {
	case kind >= withTable:
		b.skip(2)
		width := uint(max(10, 6+4*format))
		size, packedSize = b.read(width), b.read(width)
	case format&1 == 0:
		size = b.read(6) >> 1
	default:
		size = b.read(uint(10+4*format)) >> 2
	}
	if f.consume(b); !f.require(size <= maxBlock) {
		return nil
	}
	if kind == raw {
		return f.take(uint64(size))
	}
	if size > cap(f.literals) {
		f.literals = make([]byte, maxBlock)
	}
	literals := f.literals[:size]
	if kind == run {
		fill(literals, byte(f.number(1)))
		return literals
	}

	section := f.take(uint64(packedSize))
	rest := f.in
	if f.in = section; kind == withTable {
		f.readHuffman()
	}
	room := literals
	if format != 0 { // four streams, with the sizes of the first three
		sizes, quarter := f.number(6), (size+3)/4
		for i := 0; i < 3 && f.require(quarter <= len(room)); i++ {
			f.decodeHuffman(f.take(sizes>>(16*i)&0xffff), room[:quarter])
			room = room[quarter:]
		}
	}
	if f.decodeHuffman(f.in, room); f.err == nil {
		f.in = rest
	}
	return literals
}

// readTables reads how the sequences of a block are coded.
func (f *frame) readTables() {
	const predefined, constant, described = 0, 1, 2
	modes := f.number(1)
	f.require(modes&3 == 0)
	for i := range f.tables {
		// The predefined counts, where "0" stands for "less than one" and so is a count of -1.
		counts, log, symbols, maxLog := "543333333333322233333333343222220000", uint(6), 36, uint(9)
		switch i {
		case offsetCode:
			counts, log, symbols, maxLog = "22222233322222222222222200000", 5, 32, 8
		case matchLength:
			counts, symbols = "25433333322222222222222222222222222222222222220000000", 53
		}
		table := &f.tables[i]
		switch modes >> (6 - 2*i) & 3 {
		case predefined:
			var numbers [53]int16
			for symbol := range len(counts) {
				numbers[symbol] = int16(counts[symbol]) - '1'
			}
			table.build(numbers[:len(counts)], log)
		case constant:
			symbol := f.number(1)
			table.log, table.ready, table.cells[0] = 0, symbol < uint64(symbols), fseCell{symbol: uint8(symbol)}
		case described:
			f.readFSE(table, symbols, maxLog)
		}
		if f.require(table.ready) {
			table.setMeanings(i)
		}
	}
}

// setMeanings gives each cell the numbers that its symbol stands for, in the table for one part of a sequence.
// Each symbol's numbers follow on from those of the one before.
func (t *fseTable) setMeanings(part int) {
	// The symbols before plain have no extra bits, and the later ones have these.
	least, plain, widths := uint32(0), 16, "\x01\x01\x01\x01\x02\x02\x03\x03\x04\x06\x07\x08\x09\x0a\x0b\x0c\x0d\x0e\x0f\x10"
	if part == matchLength {
		least, plain, widths = 3, 32, "\x01\x01\x01\x01\x02\x02\x03\x03\x04\x04\x05\x07\x08\x09\x0a\x0b\x0c\x0d\x0e\x0f\x10"
	}
	var meanings [53]fseCell
	for symbol := range plain + len(widths) {
		if meanings[symbol].least = least; symbol >= plain {
			meanings[symbol].extraBits = widths[symbol-plain]
		}
		least += 1 << meanings[symbol].extraBits
	}
	for i := range 1 << t.log {
		if cell := &t.cells[i]; part == offsetCode {
			cell.least, cell.extraBits = 1<<cell.symbol, cell.symbol
		} else {
			cell.least, cell.extraBits = meanings[cell.symbol].least, meanings[cell.symbol].extraBits
		}
	}
}

// sequence is some literals, and then a match.
type sequence struct{ literals, length, distance uint32 }

func (f *frame) sequences(literals []byte) {
	count := f.number(1)
	if count == 255 {
		count = f.number(2) + 0x7f00
	} else if count >= 128 {
		count = (count-128)<<8 + f.number(1)
	}
	if count == 0 {
		f.require(len(f.in) == 0)
		f.write(literals)
		return
	}
	f.readTables()
	b := f.backward(f.in)
	if f.err != nil {
		return
	}
	for i := range f.cells {
		f.cells[i] = f.tables[i].first(&b)
	}
	// Reading and copying take turns in batches, since each alone fits the processor's registers.
	var batch [128]sequence
	for count > 0 && f.err == nil {
		some := batch[:min(count, uint64(len(batch)))]
		count -= uint64(len(some))
		var size uint64
		if b, size = f.readSequences(b, some, count == 0); f.require(b.left >= 0 && size <= maxBlock) {
			literals = f.execute(some, literals, int(size))
		}
	}
	f.require(b.left == 0)
	f.write(literals)
}

// readSequences fills a batch, and returns the rest of the stream and the number of bytes that the batch makes.
func (f *frame) readSequences(b backwardBits, batch []sequence, endsBlock bool) (rest backwardBits, size uint64) {
	literals, offset, length := f.cells[literalsLength], f.cells[offsetCode], f.cells[matchLength]
	for i := range batch {
		// The first two numbers have at most 47 bits, and the third with the three states 42.
		moreOffset, w := b.peek().take(offset.extraBits)
		moreLength, _ := w.take(length.extraBits)
		b.left -= int(offset.extraBits + length.extraBits)
		moreLiterals, w := b.peek().take(literals.extraBits)
		b.left -= int(literals.extraBits)

		s := &batch[i]
		s.literals, s.length = literals.least+uint32(moreLiterals), length.least+uint32(moreLength)
		s.distance = f.distance(offset.least+uint32(moreOffset), s.literals == 0)
		if size += uint64(s.literals + s.length); endsBlock && i == len(batch)-1 {
			break
		}
		b.left -= int(literals.width + length.width + offset.width)
		literals, w = f.tables[literalsLength].next(literals, w)
		length, w = f.tables[matchLength].next(length, w)
		offset, _ = f.tables[offsetCode].next(offset, w)
	}
	f.cells = [...]*fseCell{literalsLength: literals, offsetCode: offset, matchLength: length}
	return b, size
}

// execute writes a batch that makes size bytes, and returns the literals that are left.
func (f *frame) execute(batch []sequence, literals []byte, size int) []byte {
	at := len(f.out) - f.start
	if f.extend(size) == nil {
		return nil
	}
	out := f.out[f.start:cap(f.out)]
	for _, s := range batch {
		if int(s.literals) > len(literals) || uint64(s.distance-1) >= uint64(at+int(s.literals)) {
			f.fail(errDamaged)
			return nil
		}
		if s.literals <= slack && len(literals) >= slack {
			*(*[slack]byte)(out[at:]) = [slack]byte(literals)
		} else {
			copy(out[at:], literals[:s.literals])
		}
		at, literals = at+int(s.literals), literals[s.literals:]
		copyMatch(out, at, int(s.distance), int(s.length))
		at += int(s.length)
	}
	return literals
}

// distance resolves an offset, of which 1 to 3 pick a recent distance, and makes it the most recent.
func (f *frame) distance(offset uint32, noLiterals bool) uint32 {
	if offset > 3 {
		f.recent = [3]uint32{offset - 3, f.recent[0], f.recent[1]}
		return offset - 3
	}
	if noLiterals {
		offset++
	}
	switch r := &f.recent; offset {
	case 2:
		r[0], r[1] = r[1], r[0]
	case 3:
		r[0], r[1], r[2] = r[2], r[0], r[1]
	case 4:
		r[0], r[1], r[2] = r[0]-1, r[0], r[1]
	}
	return f.recent[0]
}
