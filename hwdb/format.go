// Package hwdb compiles and reads the hardware database, in the file format of systemd's hwdb.bin.
//
// The database maps shell patterns to properties. A lookup gives a key, such as a device's modalias,
// and gets the properties of every pattern that matches it. Where two records set one property,
// the later file wins, and within a file the later line.
//
// Parse text into a [Source] and write it out with [Source.WriteTo]. Read the result with [Open].
package hwdb

import "encoding/binary"

// The file is a header, the nodes of a radix tree of patterns, and NUL-terminated strings.
// Numbers are little-endian and take 8 bytes unless noted. Offsets count from the start of the file.
// A node is followed by its edges, sorted by byte, and then its values, sorted by name.
// Children come before their parent.
const (
	signature   = "KSLPHHRH"
	toolVersion = 252

	headerVersion    = 8
	headerFileSize   = 16
	headerHeaderSize = 24
	headerNodeSize   = 32
	headerEdgeSize   = 40
	headerValueSize  = 48
	headerRoot       = 56
	headerNodesLen   = 64
	headerStringsLen = 72
	headerSize       = 80

	nodeLabel      = 0 // the part of the pattern after the byte of the edge that leads here
	nodeEdgeCount  = 8 // 1 byte
	nodeValueCount = 16
	nodeSize       = 24

	edgeByte  = 0 // 1 byte
	edgeChild = 8
	edgeSize  = 16

	valueName      = 0 // with a space before it; other first bytes are reserved
	valueText      = 8
	shortValueSize = 16 // the first version of the format ends here
	valueFile      = 16
	valueLine      = 24 // 4 bytes
	valuePriority  = 28 // 2 bytes: the file's place among the sources, from 1; 0 in the second version
	valueSize      = 32
)

// Limits. Debian's database takes 13 MB.
const (
	maxFileSize = 1 << 30
	maxPattern  = 2046 // what fits libudev's buffer
	maxString   = 64 << 10
	maxAnswer   = 16 << 20
	maxFiles    = 1<<16 - 1
	maxValues   = 4 << 20 // pairs of a pattern and a property
)

func number(data []byte, at int) uint64 { return binary.LittleEndian.Uint64(data[at:]) }

func putNumber(data []byte, at, n int) { binary.LittleEndian.PutUint64(data[at:], uint64(n)) }

func isWildcard(c byte) bool { return c == '*' || c == '?' || c == '[' }
