// Package unpack decodes gzip, xz and Zstandard files that fit in memory.
//
// The output doubles as the window, and tables are built for each call. That makes the decoders far smaller than
// the streaming libraries, with nothing to do at start-up. The build tag "small" leaves them out.
package unpack

import (
	"errors"
	"strings"
)

// ErrTooLarge is the error for output past the caller's limit.
var ErrTooLarge = errors.New("the module is too large")

// HeaderSize is how much of a file Format needs.
const HeaderSize = 8

const (
	gzipMagic = "\x1f\x8b\x08"
	xzMagic   = "\xfd7zXZ\x00"
	zstdMagic = "\x28\xb5\x2f\xfd"
)

// Format returns the kernel's name for the compression that a file starts with, or "" for none.
func Format(header []byte) string {
	switch start := string(header); {
	case len(start) < HeaderSize:
		return ""
	case strings.HasPrefix(start, gzipMagic):
		return "gzip"
	case strings.HasPrefix(start, xzMagic):
		return "xz"
	case strings.HasPrefix(start, zstdMagic), isSkippedFrame(header):
		return "zstd"
	}
	return ""
}

// isSkippedFrame recognises the frames in which Zstandard's tools keep data of their own.
func isSkippedFrame(data []byte) bool {
	return len(data) >= 4 && data[0]&0xf0 == 0x50 && string(data[1:4]) == "\x2a\x4d\x18"
}
