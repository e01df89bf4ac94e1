//go:build !small

package unpack

import "math/bits"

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
	recent   [3]uint64 // the last distances
	huffman  huffmanTable
	tables   [3]fseTable
	literals []byte // a buffer
}

// zstd decodes a frame, after its magic number.
func (d *decoder) zstd() {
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

	const raw, run, compressed = 0, 1, 2
	f := &frame{decoder: d, recent: [3]uint64{1, 4, 8}}
	for last := false; !last && d.err == nil; {
		header := d.number(3)
		last = header&1 == 1
		blockSize := header >> 3
		d.require(blockSize <= maxBlock)
		switch header >> 1 & 3 {
		case raw:
			d.write(d.take(blockSize))
		case run:
			fill(d.extend(int(blockSize)), byte(d.number(1)))
		case compressed:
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
	d.require(sizeWidth == 0 || size == uint64(len(d.out)-d.start))
	if flags&hasChecksum != 0 {
		d.expect(4, uint64(uint32(xxh64(d.out[d.start:]))))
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
		f.require(table.ready)
	}
}

// lengthOf reads the rest of a length. The first plain codes stand for themselves.
// Each later one follows on from the one before, and has the number of extra bits that widths gives.
func lengthOf(b *backwardBits, code, plain uint8, widths string) int {
	if code < plain {
		return int(code)
	}
	length := int(plain)
	for i := range code - plain {
		length += 1 << widths[i]
	}
	return length + int(b.read(uint(widths[code-plain])))
}

func (f *frame) sequences(literals []byte) {
	const (
		literalsWidths = "\x01\x01\x01\x01\x02\x02\x03\x03\x04\x06\x07\x08\x09\x0a\x0b\x0c\x0d\x0e\x0f\x10"
		matchWidths    = "\x01\x01\x01\x01\x02\x02\x03\x03\x04\x04\x05\x07\x08\x09\x0a\x0b\x0c\x0d\x0e\x0f\x10"
	)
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
	var cells [3]fseCell
	for i := range cells {
		cells[i] = f.tables[i].first(&b)
	}
	for ; count > 0 && f.err == nil; count-- {
		width := uint(cells[offsetCode].symbol)
		offset := 1<<width + b.read(width)
		length := 3 + lengthOf(&b, cells[matchLength].symbol, 32, matchWidths)
		before := lengthOf(&b, cells[literalsLength].symbol, 16, literalsWidths)
		if !f.require(before <= len(literals) && b.left >= 0) {
			return
		}
		f.write(literals[:before])
		literals = literals[before:]
		f.repeat(f.distance(offset, before == 0), length)
		if count > 1 {
			for _, i := range [...]int{literalsLength, matchLength, offsetCode} {
				cells[i] = f.tables[i].next(cells[i], &b)
			}
		}
	}
	f.require(b.left == 0)
	f.write(literals)
}

// distance resolves an offset, of which 1 to 3 pick a recent distance, and makes it the most recent.
func (f *frame) distance(offset uint64, noLiterals bool) uint64 {
	distance, age := offset-3, uint64(2)
	if offset <= 3 {
		if age = offset - 1; noLiterals {
			age++
		}
		if age < 3 {
			distance = f.recent[age]
		} else {
			distance, age = f.recent[0]-1, 2
		}
	}
	for ; age > 0; age-- {
		f.recent[age] = f.recent[age-1]
	}
	f.recent[0] = distance
	return distance
}

const (
	prime1 uint64 = 0x9e3779b185ebca87
	prime2 uint64 = 0xc2b2ae3d27d4eb4f
	prime3 uint64 = 0x165667b19e3779f9
	prime4 uint64 = 0x85ebca77c2b2ae63
	prime5 uint64 = 0x27d4eb2f165667c5
)

func xxhRound(sum, word uint64) uint64 { return bits.RotateLeft64(sum+word*prime2, 31) * prime1 }

// xxh64 is the XXH64 hash with a seed of 0.
func xxh64(data []byte) uint64 {
	sum, at := prime5, 0
	if len(data) >= 32 {
		lanes := [4]uint64{prime1, prime2, 0, ^prime1 + 1}
		lanes[0] += prime2
		for ; at < len(data)&^31; at += 8 {
			lanes[at/8%4] = xxhRound(lanes[at/8%4], load(data, at))
		}
		sum = 0
		for i, turn := range [...]int{1, 7, 12, 18} {
			sum += bits.RotateLeft64(lanes[i], turn)
		}
		for _, lane := range lanes {
			sum = (sum^xxhRound(0, lane))*prime1 + prime4
		}
	}
	sum += uint64(len(data))
	for ; at+8 <= len(data); at += 8 {
		sum = bits.RotateLeft64(sum^xxhRound(0, load(data, at)), 27)*prime1 + prime4
	}
	if at+4 <= len(data) {
		sum = bits.RotateLeft64(sum^uint64(uint32(load(data, at)))*prime1, 23)*prime2 + prime3
		at += 4
	}
	for _, c := range data[at:] {
		sum = bits.RotateLeft64(sum^uint64(c)*prime5, 11) * prime1
	}
	sum = (sum ^ sum>>33) * prime2
	sum = (sum ^ sum>>29) * prime3
	return sum ^ sum>>32
}
