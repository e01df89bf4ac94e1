package hwdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
)

// WriteTo writes the compiled database. Equal sources give equal bytes.
func (s *Source) WriteTo(w io.Writer) (int64, error) {
	if s.values > maxValues {
		return 0, errors.New(errTooManyValues)
	}
	// In sorted order the patterns below any node are one run, so no tree is ever built in memory.
	order := make([]uint32, len(s.patterns))
	for i := range order {
		order[i] = uint32(i)
	}
	slices.SortFunc(order, func(a, b uint32) int { return strings.Compare(s.patterns[a].text, s.patterns[b].text) })

	// The strings follow the nodes that point to them, so a first pass only measures.
	c := compiler{Source: s, at: headerSize, pool: []byte{0}, pooled: make(map[string]uint32, len(s.settings))}
	root := c.node(order, 0, 0)
	c.poolStart = c.at
	size := c.poolStart + len(c.pool)
	if size > maxFileSize {
		return 0, errors.New("the database would be larger than the limit of 1 GiB")
	}
	header := make([]byte, headerSize)
	copy(header, signature)
	putNumber(header, headerVersion, toolVersion)
	putNumber(header, headerFileSize, size)
	putNumber(header, headerHeaderSize, headerSize)
	putNumber(header, headerNodeSize, nodeSize)
	putNumber(header, headerEdgeSize, edgeSize)
	putNumber(header, headerValueSize, valueSize)
	putNumber(header, headerRoot, root)
	putNumber(header, headerNodesLen, c.poolStart-headerSize)
	putNumber(header, headerStringsLen, len(c.pool))

	counted := &countingWriter{to: w}
	c.out, c.at = bufio.NewWriterSize(counted, 256<<10), 0
	c.write(header)
	c.node(order, 0, 0)
	c.write(c.pool)
	err := c.out.Flush()
	return counted.n, err
}

type countingWriter struct {
	to io.Writer
	n  int64
}

func (w *countingWriter) Write(data []byte) (int, error) {
	n, err := w.to.Write(data)
	w.n += int64(n)
	return n, err
}

type compiler struct {
	*Source
	out       *bufio.Writer // nil while measuring
	at        int           // the offset of the next byte
	pool      []byte        // the strings, each once; the first is empty
	pooled    map[string]uint32
	poolStart int
	edges     []byte   // of the nodes on the way down, as they will be written
	chosen    []uint32 // scratch for choose
	entry     [valueSize]byte
	spaced    []byte
}

func (c *compiler) write(data []byte) {
	if c.at = min(c.at+len(data), maxFileSize+1); c.out != nil {
		_, _ = c.out.Write(data) // Flush reports the first error.
	}
}

// node writes the node for a sorted run of patterns after all its children, and returns its offset.
// The patterns agree up to labelEnd.
func (c *compiler) node(run []uint32, labelStart, labelEnd int) int {
	label := ""
	if len(run) > 0 {
		label = c.patterns[run[0]].text[labelStart:labelEnd]
	}
	ending := 0
	for ending < len(run) && len(c.patterns[run[ending]].text) == labelEnd {
		ending++
	}
	firstEdge := len(c.edges)
	for rest := run[ending:]; len(rest) > 0; {
		first, n := c.patterns[rest[0]].text, 1
		for n < len(rest) && c.patterns[rest[n]].text[labelEnd] == first[labelEnd] {
			n++
		}
		last, shared := c.patterns[rest[n-1]].text, labelEnd+1
		for shared < len(first) && shared < len(last) && first[shared] == last[shared] {
			shared++
		}
		edge := [edgeSize]byte{edgeByte: first[labelEnd]}
		putNumber(edge[:], edgeChild, c.node(rest[:n], labelEnd+1, shared))
		c.edges, rest = append(c.edges, edge[:]...), rest[n:]
	}

	offset, chosen := c.at, c.choose(run[:ending])
	clear(c.entry[:])
	putNumber(c.entry[:], nodeLabel, c.intern(label))
	c.entry[nodeEdgeCount] = byte((len(c.edges) - firstEdge) / edgeSize)
	putNumber(c.entry[:], nodeValueCount, len(chosen))
	c.write(c.entry[:nodeSize])
	c.write(c.edges[firstEdge:])
	c.edges = c.edges[:firstEdge]
	for _, i := range chosen {
		c.value(&c.settings[i])
	}
	return offset
}

// choose returns the settings of equal patterns, sorted by name, and of each name only the latest.
func (c *compiler) choose(equal []uint32) []uint32 {
	all := c.chosen[:0]
	for _, p := range equal {
		for i := c.patterns[p].first; i < c.patterns[p].end; i++ {
			all = append(all, i)
		}
	}
	slices.SortFunc(all, func(a, b uint32) int {
		if order := strings.Compare(c.settings[a].name, c.settings[b].name); order != 0 {
			return order
		}
		return int(b) - int(a)
	})
	c.chosen = slices.CompactFunc(all, func(a, b uint32) bool { return c.settings[a].name == c.settings[b].name })
	return c.chosen
}

func (c *compiler) value(s *setting) {
	c.spaced = append(append(c.spaced[:0], ' '), s.name...)
	if _, known := c.pooled[string(c.spaced)]; !known {
		c.intern(string(c.spaced))
	}
	putNumber(c.entry[:], valueName, c.poolStart+int(c.pooled[string(c.spaced)]))
	putNumber(c.entry[:], valueText, c.intern(s.value))
	putNumber(c.entry[:], valueFile, c.intern(c.files[s.file-1]))
	binary.LittleEndian.PutUint32(c.entry[valueLine:], s.line)
	binary.LittleEndian.PutUint32(c.entry[valuePriority:], uint32(s.file))
	c.write(c.entry[:])
}

// intern returns the offset of s among the strings, and adds it if it is new.
func (c *compiler) intern(s string) int {
	offset, known := c.pooled[s]
	if !known && s != "" {
		offset = uint32(len(c.pool))
		c.pool, c.pooled[s] = append(append(c.pool, s...), 0), offset
	}
	return c.poolStart + int(offset)
}
