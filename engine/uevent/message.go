package uevent

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unsafe"

	"github.com/udevbox/udevbox/engine/device"
)

// libudev's header is the signature, three sizes in the machine's byte order (its own, and the offset and length
// of the entries), and what listeners filter on, in network order: two hashes and a 64-bit Bloom filter of tags.
const (
	signature  = "libudev\x00\xfe\xed\xca\xfe"
	offsetAt   = 16
	lengthAt   = 20
	headerSize = 40
	// versionEntry tells libudev that CURRENT_TAGS can be relied on. It is no property of the device.
	versionEntry = "UDEV_DATABASE_VERSION=1\x00"
)

// AppendMessage appends the broadcast that announces d.
func AppendMessage(out []byte, d *device.Device) []byte {
	var tags uint64
	for _, tag := range d.Record().Tags.Pairs() {
		h := murmur2(tag.Key)
		tags |= 1<<(h&63) | 1<<(h>>6&63) | 1<<(h>>12&63) | 1<<(h>>18&63)
	}
	start := len(out)
	out = append(out, signature...)
	out = binary.NativeEndian.AppendUint32(out, headerSize)
	out = binary.NativeEndian.AppendUint32(out, headerSize)
	out = binary.NativeEndian.AppendUint32(out, 0)
	out = binary.BigEndian.AppendUint32(out, murmur2(d.Subsystem()))
	out = binary.BigEndian.AppendUint32(out, murmur2(d.DevType()))
	out = binary.BigEndian.AppendUint64(out, tags)
	out = d.AppendProperties(append(out, versionEntry...))
	binary.NativeEndian.PutUint32(out[start+lengthAt:], uint32(len(out)-start-headerSize))
	return out
}

// murmur2 is MurmurHash2 with the seed 0, reading words in the machine's byte order. It maps "" to 0.
func murmur2(s string) uint32 {
	const mix = 0x5bd1e995
	data := unsafe.Slice(unsafe.StringData(s), len(s))
	h := uint32(len(data))
	for ; len(data) >= 4; data = data[4:] {
		word := binary.NativeEndian.Uint32(data) * mix
		h = h*mix ^ (word^word>>24)*mix
	}
	if len(data) > 0 {
		for i, c := range data {
			h ^= uint32(c) << (8 * i)
		}
		h *= mix
	}
	h = (h ^ h>>13) * mix
	return h ^ h>>15
}

// kernelEntries returns what follows the "ACTION@DEVPATH" of a kernel message, or nil.
// OpenWrt's driver for buttons sends only the entries, with no such header.
func kernelEntries(message []byte) []byte {
	first, rest, _ := bytes.Cut(message, []byte{0})
	action, _, hasHeader := bytes.Cut(first, []byte{'@'})
	switch {
	case bytes.IndexByte(action, '=') >= 0:
		return message
	case hasHeader:
		return rest
	}
	return nil
}

// udevEntries returns what follows the header of a broadcast, or nil.
func udevEntries(message []byte) []byte {
	if len(message) < headerSize || string(message[:len(signature)]) != signature {
		return nil
	}
	start := uint64(binary.NativeEndian.Uint32(message[offsetAt:]))
	end := start + uint64(binary.NativeEndian.Uint32(message[lengthAt:]))
	if start < headerSize || end > uint64(len(message)) {
		return nil
	}
	return bytes.TrimPrefix(message[start:end], []byte(versionEntry))
}

// Value returns the first value of key in an event, or "".
func Value(event, key string) string {
	for event != "" {
		end := strings.IndexByte(event, 0)
		if end < 0 {
			end = len(event)
		}
		if end > len(key) && event[len(key)] == '=' && event[:len(key)] == key {
			return event[len(key)+1 : end]
		}
		event = event[min(end+1, len(event)):]
	}
	return ""
}
