package hwdb

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/glob"
)

// matcher matches a key against a pattern that grows as a search goes down the tree.
// It tells as early as it can that no longer pattern will match, so that a whole branch is left unread.
//
// It holds the earliest place where the text after the latest star fits. As in any glob match,
// earlier stars need no second try. A copy of a matcher is a saved state.
type matcher struct {
	key      string
	done     int // bytes of the pattern that are matched
	at       int // bytes of the key that they took
	tail     int // where the text after the latest star starts in the pattern; 0 before any star
	tailFrom int // where it starts in the key
}

// advance reports whether pattern, which extends the one of the last call, can still become a match.
// It stops short at what it cannot judge yet, such as a bracket that is still open.
func (m *matcher) advance(pattern string) bool {
	for m.done < len(pattern) {
		width, fits := 1, m.at < len(m.key)
		switch c := pattern[m.done]; c {
		case '*':
			m.done++
			m.tail, m.tailFrom = m.done, m.at
			continue
		case '?':
		case '\\':
			return true
		case '[':
			if width = plainSetWidth(pattern[m.done:]); width == 0 {
				return true
			}
			fits = fits && glob.Match(pattern[m.done:m.done+width], m.key[m.at:m.at+1])
		default:
			fits = fits && m.key[m.at] == c
		}
		if fits {
			m.done += width
			m.at++
		} else if !m.retry(pattern) {
			return false
		}
	}
	return true
}

// retry lets the latest star take more of the key. Some text must follow that star.
func (m *matcher) retry(pattern string) bool {
	if m.tail == 0 || m.at == len(m.key) {
		return false
	}
	m.tailFrom++
	if first := pattern[m.tail]; !isWildcard(first) {
		skip := strings.IndexByte(m.key[m.tailFrom:], first)
		if skip < 0 {
			return false
		}
		m.tailFrom += skip
	}
	m.done, m.at = m.tail, m.tailFrom
	return true
}

// takesRest reports whether pattern is matched and ends in a star.
func (m *matcher) takesRest(pattern string) bool { return m.tail == len(pattern) }

// possibleNext fills set with the bytes that can follow pattern in a match, and perhaps more.
func (m matcher) possibleNext(pattern string, set *byteSet) {
	if m.done < len(pattern) || m.takesRest(pattern) {
		*set = byteSet{^uint64(0), ^uint64(0), ^uint64(0), ^uint64(0)}
		return
	}
	*set = byteSet{1<<'*' | 1<<'?', 1<<('['-64) | 1<<('\\'-64)}
	for m.at < len(m.key) {
		set.add(m.key[m.at])
		if !m.retry(pattern) || !m.advance(pattern) {
			return
		}
	}
}

// plainSetWidth returns the length of the bracket expression that starts s,
// or 0 if it is not closed or holds a class or an escape.
func plainSetWidth(s string) int {
	first := 1
	if len(s) > 1 && (s[1] == '!' || s[1] == '^') {
		first = 2
	}
	for i := first; i < len(s) && s[i] != '[' && s[i] != '\\'; i++ {
		if s[i] == ']' && i > first {
			return i + 1
		}
	}
	return 0
}

type byteSet [4]uint64

func (s *byteSet) add(c byte) { s[c/64] |= 1 << (c % 64) }

func (s *byteSet) has(c byte) bool { return s[c/64]&(1<<(c%64)) != 0 }
