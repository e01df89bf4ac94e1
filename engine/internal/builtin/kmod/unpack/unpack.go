//go:build !small

package unpack

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
)

var (
	errDamaged     = errors.New("the compressed data is damaged or cut short")
	errChecksum    = errors.New("the compressed data fails its checksum")
	errUnsupported = errors.New("it is compressed with a filter, check or dictionary that modules do not use")
)

// decoder is what the formats share. The first error sticks, and after it reads give zeros and writes do nothing,
// so callers check it only where they loop.
type decoder struct {
	in    []byte // what is left of the input
	out   []byte
	start int // where the history that matches may refer to begins in out
	limit int
	err   error
}

// slack is how far a copy may write past its end, which lets short ones move a fixed number of bytes.
const slack = 16

// sizeHint returns the size of a file's content as the file tells it, so that the output need not grow: growing
// keeps two copies. A wrong hint, as from files that were joined, only costs memory.
func sizeHint(packed []byte, limit int) int {
	var size uint64
	switch d := (&decoder{in: packed}); {
	case d.accept(gzipMagic) && len(d.in) > 4:
		// In a file that was cut short these are any four bytes, so they must be plausible for a module.
		size = min(load(packed, len(packed)-4), 16*uint64(len(packed)))
	case d.accept(xzMagic):
		size = xzSize(packed)
	case d.accept(zstdMagic):
		size = d.zstdSize()
	}
	return int(min(size, uint64(max(limit, 0))))
}

// Bytes returns the content of a file, which must not be longer than limit. It tells the format by the first bytes.
func Bytes(packed []byte, limit int) ([]byte, error) {
	d := &decoder{in: packed, limit: limit, out: make([]byte, 0, sizeHint(packed, limit)+slack)}
	for first := true; d.err == nil && (first || len(d.in) > 0); first = false {
		d.start = len(d.out)
		switch {
		case d.accept(gzipMagic):
			d.gzip()
		case d.accept(xzMagic):
			d.xz()
		case d.accept(zstdMagic):
			d.zstd()
		case isSkippedFrame(d.in):
			d.take(4)
			d.take(d.number(4))
		case first:
			return nil, errors.New("it is not a gzip, xz or zstd file")
		default:
			d.require(d.number(1) == 0) // padding
		}
	}
	if d.err != nil {
		return nil, d.err
	}
	return d.out, nil
}

//go:noinline
func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err = err
	}
	d.in = nil
}

// require reports whether all is well so far.
//
//go:noinline
func (d *decoder) require(sound bool) bool {
	if !sound {
		d.fail(errDamaged)
	}
	return d.err == nil
}

//go:noinline
func (d *decoder) accept(magic string) bool {
	if len(d.in) < len(magic) || string(d.in[:len(magic)]) != magic {
		return false
	}
	d.in = d.in[len(magic):]
	return true
}

// take returns the next n bytes, or none.
//
//go:noinline
func (d *decoder) take(n uint64) []byte {
	if !d.require(n <= uint64(len(d.in))) {
		return nil
	}
	taken := d.in[:n]
	d.in = d.in[n:]
	return taken
}

// number reads a little-endian number of up to 8 bytes.
//
//go:noinline
func (d *decoder) number(size uint64) uint64 { return load(d.take(size), 0) }

// load returns the 8 bytes at an offset as a little-endian number. Past the end there are zeros.
func load(data []byte, offset int) (value uint64) {
	if offset+8 <= len(data) {
		return binary.LittleEndian.Uint64(data[offset:])
	}
	for i := len(data) - 1; i >= offset; i-- {
		value = value<<8 | uint64(data[i])
	}
	return value
}

// expect reads a checksum.
func (d *decoder) expect(size, sum uint64) {
	if d.number(size) != sum {
		d.fail(errChecksum)
	}
}

// extend adds n bytes to the output and returns them.
func (d *decoder) extend(n int) []byte {
	if n > d.limit-len(d.out) {
		d.fail(ErrTooLarge)
	}
	if d.err != nil {
		return nil
	}
	d.out = slices.Grow(d.out, n+slack)[:len(d.out)+n]
	return d.out[len(d.out)-n:]
}

//go:noinline
func (d *decoder) write(data []byte) { copy(d.extend(len(data)), data) }

func (d *decoder) writeByte(c byte) {
	if len(d.out) < min(cap(d.out), d.limit) {
		d.out = append(d.out, c)
	} else if room := d.extend(1); room != nil {
		room[0] = c
	}
}

// repeat writes length bytes from distance bytes back, which may overlap them.
func (d *decoder) repeat(distance uint64, length int) {
	at := len(d.out)
	if distance-1 >= uint64(at-d.start) {
		d.fail(errDamaged)
	} else if d.extend(length) != nil {
		copyMatch(d.out[:cap(d.out)], at, int(distance), length)
	}
}

// copyMatch fills length bytes at an offset from distance bytes before it. out must have slack after them.
func copyMatch(out []byte, at, distance, length int) {
	from := at - distance
	if length <= slack && distance >= length {
		*(*[slack]byte)(out[at:]) = [slack]byte(out[from:])
		return
	}
	for end := at + length; at < end; {
		at += copy(out[at:end], out[from:at])
	}
}

func crc32Of(data []byte) uint64 { return uint64(crc32.ChecksumIEEE(data)) }

// crc64Of is the default check of xz. It takes eight bytes at a time: row n of its table is for a byte with n after it.
func crc64Of(data []byte) uint64 {
	const polynomial = 0xc96c5795d7870f42
	table := new([8][256]uint64)
	for i := range 256 {
		sum := uint64(i)
		for row := range table {
			for range 8 {
				sum = sum>>1 ^ polynomial&-(sum&1)
			}
			table[row][i] = sum
		}
	}
	sum := ^uint64(0)
	for ; len(data) >= 8; data = data[8:] {
		sum ^= binary.LittleEndian.Uint64(data)
		sum = table[7][byte(sum)] ^ table[6][byte(sum>>8)] ^ table[5][byte(sum>>16)] ^ table[4][byte(sum>>24)] ^
			table[3][byte(sum>>32)] ^ table[2][byte(sum>>40)] ^ table[1][byte(sum>>48)] ^ table[0][sum>>56]
	}
	for _, c := range data {
		sum = table[0][byte(sum)^c] ^ sum>>8
	}
	return ^sum
}

// forwardBits reads bits from the lowest of the first byte on. Past the end there are zeros.
type forwardBits struct {
	data   []byte
	offset int
	used   uint // bits of the byte at offset
}

func (b *forwardBits) peek(n uint) int { return int(load(b.data, b.offset) >> b.used & (1<<n - 1)) }

func (b *forwardBits) skip(n uint) { b.offset, b.used = b.offset+int((b.used+n)/8), (b.used+n)%8 }

func (b *forwardBits) read(n uint) int {
	value := b.peek(n)
	b.skip(n)
	return value
}

// consume drops from the input the bytes that b has read from.
func (d *decoder) consume(b *forwardBits) { d.take(uint64(b.offset) + uint64(b.used+7)/8) }
