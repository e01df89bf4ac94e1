//go:build !small

package unpack

import (
	"encoding/binary"
	"errors"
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

// Bytes returns the content of a file, which must not be longer than limit. It tells the format by the first bytes.
func Bytes(packed []byte, limit int) ([]byte, error) {
	d := &decoder{in: packed, limit: limit, out: make([]byte, 0, 4*min(len(packed), limit/4))}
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
	d.out = slices.Grow(d.out, n)[:len(d.out)+n]
	return d.out[len(d.out)-n:]
}

//go:noinline
func (d *decoder) write(data []byte) { copy(d.extend(len(data)), data) }

func (d *decoder) writeByte(c byte) {
	if room := d.extend(1); room != nil {
		room[0] = c
	}
}

// repeat writes length bytes from distance bytes back, which may overlap them.
func (d *decoder) repeat(distance uint64, length int) {
	if !d.require(distance-1 < uint64(len(d.out)-d.start)) {
		return
	}
	from := len(d.out) - int(distance)
	for room := d.extend(length); len(room) > 0; {
		room = room[copy(room, d.out[from:len(d.out)-len(room)]):]
	}
}

// crcTable computes a reflected CRC of up to 64 bits.
type crcTable struct {
	ones    uint64
	entries [256]uint64
}

//go:noinline
func newCRC(wide bool) *crcTable {
	t, polynomial := &crcTable{ones: 1<<32 - 1}, uint64(0xedb88320)
	if wide {
		t.ones, polynomial = 1<<64-1, 0xc96c5795d7870f42
	}
	for i := range t.entries {
		sum := uint64(i)
		for range 8 {
			sum = sum>>1 ^ polynomial&-(sum&1)
		}
		t.entries[i] = sum
	}
	return t
}

//go:noinline
func (t *crcTable) sum(data []byte) uint64 {
	sum := t.ones
	for _, c := range data {
		sum = t.entries[byte(sum)^c] ^ sum>>8
	}
	return sum ^ t.ones
}

// forwardBits reads bits from the lowest of the first byte on. Past the end there are zeros.
type forwardBits struct {
	data   []byte
	offset int
	used   uint // bits of the byte at offset
}

func (b *forwardBits) peek(n uint) int { return int(load(b.data, b.offset) >> b.used & (1<<n - 1)) }

func (b *forwardBits) skip(n uint) { b.offset, b.used = b.offset+int((b.used+n)/8), (b.used+n)%8 }

//go:noinline
func (b *forwardBits) read(n uint) int {
	value := b.peek(n)
	b.skip(n)
	return value
}

// consume drops from the input the bytes that b has read from.
func (d *decoder) consume(b *forwardBits) { d.take(uint64(b.offset) + uint64(b.used+7)/8) }
