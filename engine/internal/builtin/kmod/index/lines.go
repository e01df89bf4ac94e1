package index

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// lines is a text index. The first lookup hashes each line by the plain start of its pattern,
// so that a key is only matched against the lines that start as it does.
type lines struct {
	data    string
	kind    Kind
	buckets []uint32 // 1 + the index of a bucket's last entry, or 0
	entries []entry
}

type entry struct {
	offset   uint32 // of the line
	hash     uint32
	previous uint32 // as in buckets
}

// hashedLength covers the vendor and device of a PCI alias.
const hashedLength = len("pci:v00008086d00001234")

func mix(hash uint32, c byte) uint32 {
	if c == '-' {
		c = '_'
	}
	return hash*31 + uint32(c)
}

// parse returns the pattern and value of the line that s starts with, and what follows that line.
// The pattern is empty for a comment, or a line that makes no sense.
func (l *lines) parse(s string) (pattern, value, rest string) {
	line, rest, _ := strings.Cut(s, "\n")
	if line = text.Trim(line); line == "" || line[0] == '#' {
		return "", "", rest
	}
	if l.kind == Dependencies || l.kind == Builtins {
		path, _, _ := strings.Cut(line, ":")
		return stem(path), line, rest
	}
	// A pattern can hold spaces. A module's name cannot.
	line, isAlias := strings.CutPrefix(line, "alias")
	for i := len(line) - 1; isAlias && i > 0; i-- {
		if text.IsSpace(line[i]) {
			return text.Trim(line[:i]), line[i+1:], rest
		}
	}
	return "", "", rest
}

func (l *lines) hashLines() {
	count := strings.Count(l.data, "\n") + 1
	buckets := make([]uint32, min(count, 1<<16))
	entries := make([]entry, 0, len(buckets))
	for rest := l.data; rest != ""; {
		offset := len(l.data) - len(rest)
		var pattern string
		if pattern, _, rest = l.parse(rest); pattern == "" {
			continue
		}
		var hash uint32
		for _, c := range []byte(pattern[:min(len(pattern), hashedLength)]) {
			if c == '*' || c == '?' || c == '[' || c == '\\' {
				break
			}
			hash = mix(hash, c)
		}
		bucket := &buckets[hash%uint32(len(buckets))]
		entries = append(entries, entry{uint32(offset), hash, *bucket})
		*bucket = uint32(len(entries))
	}
	l.buckets, l.entries = buckets, entries
}

func (l *lines) lookup(key string) []string {
	if l.buckets == nil {
		l.hashLines()
	}
	var found matches
	var hash uint32
	for length := 0; ; length++ {
		for i := l.buckets[hash%uint32(len(l.buckets))]; i != 0; i = l.entries[i-1].previous {
			e := l.entries[i-1]
			if e.hash != hash {
				continue
			}
			pattern, value, _ := l.parse(l.data[e.offset:])
			if !glob.Match(Normal(pattern), key) {
				continue
			}
			if l.kind != Dependencies {
				value = Normal(value)
			}
			found.add(value, e.offset)
		}
		if length == len(key) || length == hashedLength {
			return found.values
		}
		hash = mix(hash, key[length])
	}
}
