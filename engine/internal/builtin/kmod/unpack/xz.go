//go:build !small

package unpack

import "encoding/binary"

// xz decodes a stream, after its magic bytes. It takes what "xz" writes without filter options.
func (d *decoder) xz() {
	const noCheck, crc32Check, crc64Check = 0, 1 << 8, 4 << 8
	header := d.take(2)
	d.expect(4, crc32Of(header))
	flags := load(header, 0)
	check, checkSize := crc32Of, uint64(0)
	switch flags {
	case noCheck:
	case crc32Check:
		checkSize = 4
	case crc64Check:
		check, checkSize = crc64Of, 8
	default:
		d.fail(errUnsupported)
	}

	// The index lists the blocks, so it is known by the time it is reached.
	var records []byte
	var count uint64
	for ; len(d.in) > 0 && d.in[0] != 0; count++ {
		left, start := len(d.in), len(d.out)
		d.xzBlockHeader()
		d.lzma2()
		size := uint64(left - len(d.in))
		d.require(d.number(-size%4) == 0)
		if checkSize > 0 {
			d.expect(checkSize, check(d.out[start:]))
		}
		records = binary.AppendUvarint(binary.AppendUvarint(records, size+checkSize), uint64(len(d.out)-start))
	}
	index := append(binary.AppendUvarint([]byte{0}, count), records...)
	index = append(index, "\x00\x00\x00"[:-len(index)&3]...)
	d.require(string(d.take(uint64(len(index)))) == string(index))
	d.expect(4, crc32Of(index))

	sum, footer := d.number(4), d.take(6)
	d.require(sum == crc32Of(footer) && load(footer, 0) == flags<<32|uint64(len(index)/4) && d.accept("YZ"))
}

// xzSize adds up the blocks in the index that ends a file. It returns 0 if there is no sound index.
func xzSize(packed []byte) (size uint64) {
	const footerSize, indexSizeAt, sumSize = 12, 4, 4
	footer := len(packed) - footerSize
	if footer < 0 {
		return 0
	}
	length := 4 * uint64(binary.LittleEndian.Uint32(packed[footer+indexSizeAt:])) // without its checksum
	if length == 0 || length+sumSize > uint64(footer) {
		return 0
	}
	index := packed[footer-sumSize-int(length) : footer-sumSize]
	if uint32(crc32Of(index)) != binary.LittleEndian.Uint32(packed[footer-sumSize:]) {
		return 0
	}
	// After a zero and the count, each block has its packed size and its size. Zeros pad the rest.
	for field := 0; len(index) > 0; field++ {
		value, width := binary.Uvarint(index)
		if index = index[max(width, 1):]; field > 1 && field%2 == 1 {
			size += value
		}
	}
	return size
}

func (d *decoder) xzBlockHeader() {
	const packedSize, unpackedSize, lzma2Filter = 0x40, 0x80, "\x21\x01"
	header := d.take(4 * uint64(d.in[0]))
	if d.expect(4, crc32Of(header)); d.err != nil {
		return
	}
	// The sizes are in the index too, and the output is a dictionary of any size.
	flags, fields := header[1], header[2:]
	for sizes := flags>>7 + flags>>6&1; sizes > 0 && len(fields) > 0; fields = fields[1:] {
		if fields[0] < 0x80 {
			sizes--
		}
	}
	if flags&^(packedSize|unpackedSize) != 0 || len(fields) < 3 || string(fields[:2]) != lzma2Filter {
		d.fail(errUnsupported)
	}
}

// lzma2 decodes the chunks of one block.
func (d *decoder) lzma2() {
	const (
		end, storedAfterReset, stored                = 0, 1, 2
		packed, newState, newSettings, newDictionary = 0x80, 0xa0, 0xc0, 0xe0
	)
	z := &lzma{decoder: d}
	hasDictionary, hasSettings := false, false
	for control := d.number(1); control != end; control = d.number(1) {
		if control == storedAfterReset || control >= newDictionary {
			d.start, hasDictionary, hasSettings = len(d.out), true, false
		}
		size := d.number(1)<<8 + d.number(1) + 1
		if d.require(hasDictionary); control < packed {
			d.require(control <= stored)
			d.write(d.take(size))
			continue
		}
		packedSize := d.number(1)<<8 + d.number(1) + 1
		if control >= newSettings {
			settings := uint(d.number(1))
			z.contextBits, z.literalPositionBits, z.positionBits = settings%9, settings/9%5, settings/45
			hasSettings = z.contextBits+z.literalPositionBits <= 4 && z.positionBits <= 4
		}
		chunk := d.take(packedSize)
		if !d.require(hasSettings && len(chunk) >= 5 && chunk[0] == 0) {
			return
		}
		if control >= newState {
			z.reset()
		}
		z.decode(chunk, int(control&0x1f<<16+size))
	}
}
