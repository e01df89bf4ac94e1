// Package glob matches shell patterns as fnmatch(3) does without flags, in the C locale:
// "*" and "?" also match "/" and a leading dot.
//
// Matching allocates nothing and tries each element of the pattern at most once for each byte of s.
package glob

import "strings"

// IsPattern reports whether s has a wildcard.
func IsPattern(s string) bool {
	for i := range len(s) {
		if c := s[i]; c == '*' || c == '?' || c == '[' {
			return true
		}
	}
	return false
}

// Match reports whether pattern matches the whole of s.
func Match(pattern, s string) bool { return match(pattern, s, false) }

// MatchFold is Match with no regard to ASCII case.
func MatchFold(pattern, s string) bool { return match(pattern, s, true) }

func match(pattern, s string, fold bool) bool {
	// Only the latest star is ever retried: whatever an earlier one could take, it can take too.
	p, i, afterStar, starTook := 0, 0, -1, 0
	for i < len(s) {
		if p < len(pattern) {
			if pattern[p] == '*' {
				if p++; p == len(pattern) {
					return true
				}
				afterStar, starTook = p, i
				continue
			}
			if width := matchOne(pattern[p:], s[i], fold); width > 0 {
				p += width
				i++
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		starTook++
		p, i = afterStar, starTook
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchOne returns the width of the pattern's first element if it matches c, else 0.
func matchOne(pattern string, c byte, fold bool) int {
	want, width := pattern[0], 1
	switch want {
	case '?':
		return 1
	case '[':
		if width, matched := matchSet(pattern, c, fold); matched {
			return width
		} else if width > 0 {
			return 0
		}
	case '\\':
		if len(pattern) == 1 {
			return 0
		}
		want, width = pattern[1], 2
	}
	if want == c || fold && want == otherCase(c) {
		return width
	}
	return 0
}

// matchSet matches a bracket expression. Its width is 0 if it never closes, which makes "[" a plain character.
func matchSet(pattern string, c byte, fold bool) (width int, matched bool) {
	twin := c
	if fold {
		twin = otherCase(c)
	}
	p := 1
	negated := p < len(pattern) && (pattern[p] == '!' || pattern[p] == '^')
	if negated {
		p++
	}
	for first := p; p < len(pattern); {
		if pattern[p] == ']' && p > first {
			return p + 1, matched != negated
		}
		if name, ok := className(pattern[p:]); ok {
			matched = matched || inClass(name, c)
			p += len(name) + len("[::]")
			continue
		}
		var low, high byte
		low, p = setMember(pattern, p)
		high = low
		if p+1 < len(pattern) && pattern[p] == '-' && pattern[p+1] != ']' {
			high, p = setMember(pattern, p+1)
		}
		matched = matched || low <= c && c <= high || low <= twin && twin <= high
	}
	return 0, false
}

func setMember(pattern string, p int) (member byte, next int) {
	if pattern[p] == '\\' && p+1 < len(pattern) {
		p++
	}
	return pattern[p], p + 1
}

func className(s string) (string, bool) {
	if !strings.HasPrefix(s, "[:") {
		return "", false
	}
	name, _, ok := strings.Cut(s[2:min(len(s), len("[:xdigit:]"))], ":]")
	return name, ok
}

func inClass(name string, c byte) bool {
	digit, letter := '0' <= c && c <= '9', otherCase(c) != c
	switch name {
	case "alnum":
		return digit || letter
	case "alpha":
		return letter
	case "blank":
		return c == ' ' || c == '\t'
	case "cntrl":
		return c < ' ' || c == 0x7f
	case "digit":
		return digit
	case "graph":
		return ' ' < c && c < 0x7f
	case "lower":
		return letter && c >= 'a'
	case "print":
		return ' ' <= c && c < 0x7f
	case "punct":
		return ' ' < c && c < 0x7f && !digit && !letter
	case "space":
		return c == ' ' || '\t' <= c && c <= '\r'
	case "upper":
		return letter && c < 'a'
	case "xdigit":
		return digit || letter && c|0x20 <= 'f'
	}
	return false
}

func otherCase(c byte) byte {
	if lower := c | 0x20; 'a' <= lower && lower <= 'z' {
		return c ^ 0x20
	}
	return c
}
