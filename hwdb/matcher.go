package hwdb

import "strings"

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
			var set byteSet
			if set, width = parseSet(pattern[m.done:]); width == 0 {
				return true
			}
			fits = fits && set.has(m.key[m.at])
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
	skip, took := nextFit(pattern[m.tail:], m.key[m.tailFrom+1:])
	m.tailFrom += 1 + skip
	m.done, m.at = m.tail+took, m.tailFrom+took
	return skip >= 0
}

// nextFit returns the first place in key that fits the start of tail, or -1, and how many plain bytes it compared.
func nextFit(tail, key string) (at, plain int) {
	for plain < len(tail) && !isWildcard(tail[plain]) && tail[plain] != '\\' {
		plain++
	}
	if plain > 0 {
		return strings.Index(key, tail[:plain]), plain
	} else if tail[0] != '[' {
		return 0, 0
	}
	set, _ := parseSet(tail)
	for i := range len(key) {
		if set.has(key[i]) {
			return i, 0
		}
	}
	return -1, 0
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

// parseSet returns the members and the length of the bracket expression that starts s.
// The length is 0 if it is not closed, or is of a rare kind: negated, or with a class or an escape.
func parseSet(s string) (set byteSet, width int) {
	for i := 1; i < len(s) && s[1] != '!' && s[1] != '^'; i++ {
		low, high := s[i], s[i]
		if low == ']' && i > 1 {
			return set, i + 1
		} else if i+2 < len(s) && s[i+1] == '-' && s[i+2] != ']' {
			i += 2
			high = s[i]
		}
		if low == '[' || low == '\\' || high == '[' || high == '\\' {
			break
		}
		for c := int(low); c <= int(high); c++ {
			set.add(byte(c))
		}
	}
	return set, 0
}

type byteSet [4]uint64

func (s *byteSet) add(c byte) { s[c/64] |= 1 << (c % 64) }

func (s *byteSet) has(c byte) bool { return s[c/64]&(1<<(c%64)) != 0 }
