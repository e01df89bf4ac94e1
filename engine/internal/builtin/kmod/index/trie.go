package index

import (
	"math/bits"
	"strings"
	"unsafe"

	"github.com/udevbox/udevbox/engine/leaf/glob"
)

// A binary index is a trie of patterns. All numbers are big-endian. A reference to a node is its offset,
// with flags for the parts that it has, which follow each other:
//
//	prefix    a C string that all its patterns continue with
//	children  the first and last byte that lead on, and a reference or 0 for each byte in that range
//	values    a count, and that many pairs of a rank and a C string
const (
	signature   = "\xb0\x07\xf4\x57\x00\x02" // the magic number and the major version
	headerSize  = 12                         // with the minor version and the reference to the root
	hasPrefix   = 1 << 31
	hasValues   = 1 << 30
	hasChildren = 1 << 29
	offsetMask  = 1<<28 - 1
)

// trie matches a key against all patterns in one descent. It tracks where in the key the pattern so far can end,
// and leaves a branch when that is nowhere. So a wildcard near the root, as in "acpi*:", costs a few nodes
// and not the hundreds below it, and no node is visited twice.
type trie struct {
	data string

	// The state of one lookup. The buffers are kept for the next.
	key     string
	pattern []byte   // the path to the current node
	ends    []uint16 // a stack of lists of offsets in the key, each ascending
	budget  int      // bytes of the file left to visit; only a damaged one runs out
	found   matches
}

// reach is where in the key the pattern so far can end: at the offsets in ends[from:].
type reach struct {
	from    int
	onwards bool // and anywhere after the first, as the pattern ends in "*"
	unknown bool // or anywhere at all: bracket sets and escapes are rare, and left to glob
}

func newTrie(data string) (*trie, error) {
	if len(data) < headerSize || !strings.HasPrefix(data, signature) {
		return nil, ErrDamaged
	}
	return &trie{data: data}, nil
}

func number(s string) uint32 {
	_ = s[3]
	return uint32(s[0])<<24 | uint32(s[1])<<16 | uint32(s[2])<<8 | uint32(s[3])
}

func (t *trie) lookup(key string) ([]string, error) {
	t.key, t.pattern, t.ends = key, t.pattern[:0], append(t.ends[:0], 0)
	t.budget, t.found = len(t.data), matches{}
	if !t.visit(number(t.data[headerSize-4:]), reach{}) {
		return nil, ErrDamaged
	}
	return t.found.values, nil
}

// advance adds c to the pattern, and changes the list on top of the stack to suit. It reports whether any end is left.
func (t *trie) advance(r *reach, c byte) bool {
	t.pattern = append(t.pattern, c)
	switch {
	case r.unknown || c == '[' || c == '\\':
		r.unknown = true
		return true
	case c == '*':
		t.ends, r.onwards = t.ends[:r.from+1], true
		return true
	}
	key, kept := t.key, t.ends[:r.from]
	if r.onwards {
		r.onwards = false
		for at := int(t.ends[r.from]); at < len(key); at++ {
			if key[at] == c || c == '?' {
				kept = append(kept, uint16(at+1))
			}
		}
	} else {
		for _, at := range t.ends[r.from:] {
			if int(at) < len(key) && (key[at] == c || c == '?') {
				kept = append(kept, at+1)
			}
		}
	}
	t.ends = kept
	return len(kept) > r.from
}

// visit collects the matches at and below a node. It reports whether the file is sound.
func (t *trie) visit(node uint32, r reach) bool {
	offset := int(node & offsetMask)
	if offset > len(t.data) || len(t.pattern) > MaxKey || t.budget < 0 {
		return false
	}
	rest := t.data[offset:]
	if node&hasPrefix != 0 {
		for i := 0; ; i++ {
			if t.budget--; i == len(rest) {
				return false
			}
			if rest[i] == 0 {
				rest = rest[i+1:]
				break
			}
			if !t.advance(&r, rest[i]) {
				return true
			}
		}
	}
	if node&hasChildren != 0 {
		if len(rest) < 2 || rest[0] > rest[1] {
			return false
		}
		size := 2 + 4*(int(rest[1]-rest[0])+1)
		if t.budget -= size; size > len(rest) || !t.visitChildren(rest[:size], r) {
			return false
		}
		rest = rest[size:]
	}
	if node&hasValues == 0 {
		return true
	}
	matched := r.onwards || int(t.ends[len(t.ends)-1]) == len(t.key)
	if r.unknown {
		matched = glob.Match(unsafe.String(unsafe.SliceData(t.pattern), len(t.pattern)), t.key)
	}
	return !matched || t.collect(rest)
}

// visitChildren leaves the pattern and the stack as it finds them.
func (t *trie) visitChildren(table string, r reach) bool {
	// The bytes worth following: the special ones, and those that can come next in the key.
	next := [4]uint64{1<<'*' | 1<<'?', 1<<('['-64) | 1<<('\\'-64)}
	switch {
	case r.unknown:
		next = [4]uint64{^uint64(0), ^uint64(0), ^uint64(0), ^uint64(0)}
	case r.onwards:
		for _, c := range []byte(t.key[t.ends[r.from]:]) {
			next[c/64] |= 1 << (c % 64)
		}
	default:
		for _, at := range t.ends[r.from:] {
			if int(at) < len(t.key) {
				next[t.key[at]/64] |= 1 << (t.key[at] % 64)
			}
		}
	}
	first, last, top, depth := table[0], table[1], len(t.ends), len(t.pattern)
	for word := first / 64; word <= last/64; word++ {
		for set := next[word]; set != 0; set &= set - 1 {
			c := word*64 + byte(bits.TrailingZeros64(set))
			if c < first || c > last {
				continue
			}
			child := number(table[2+4*int(c-first):])
			if child == 0 {
				continue
			}
			t.ends = append(t.ends, t.ends[r.from:]...)
			below := reach{top, r.onwards, r.unknown}
			if t.advance(&below, c) && !t.visit(child, below) {
				return false
			}
			t.ends, t.pattern = t.ends[:top], t.pattern[:depth]
		}
	}
	return true
}

func (t *trie) collect(values string) bool {
	if len(values) < 4 {
		return false
	}
	count, rest := number(values), values[4:]
	for range count {
		if len(rest) < 4 {
			return false
		}
		value, after, ended := strings.Cut(rest[4:], "\x00")
		if t.budget -= len(value) + 5; !ended {
			return false
		}
		t.found.add(value, number(rest))
		rest = after
	}
	return true
}
