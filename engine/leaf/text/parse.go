// Package text parses the small values of configuration files, and makes text from devices safe to use.
package text

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// IsSpace reports whether c is ASCII white space.
func IsSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }

// IsDigit reports whether c is an ASCII digit.
func IsDigit(c byte) bool { return '0' <= c && c <= '9' }

// IsAlnum reports whether c is an ASCII letter or digit.
func IsAlnum(c byte) bool { return IsDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z' }

// IsHex reports whether c is a hexadecimal digit.
func IsHex(c byte) bool { return IsDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }

// CutByte is strings.Cut for one byte, at a third of the cost.
func CutByte(s string, separator byte) (before, after string, found bool) {
	if at := strings.IndexByte(s, separator); at >= 0 {
		return s[:at], s[at+1:], true
	}
	return s, "", false
}

// TrimRight removes ASCII white space from the end of s.
func TrimRight(s string) string {
	for s != "" && IsSpace(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

// TrimLeft removes ASCII white space from the start of s.
func TrimLeft(s string) string {
	for s != "" && IsSpace(s[0]) {
		s = s[1:]
	}
	return s
}

// Trim removes ASCII white space from both ends of s.
func Trim(s string) string { return TrimLeft(TrimRight(s)) }

// Unquote removes one pair of matching quotes from around s.
func Unquote(s string) string {
	if len(s) >= 2 && (s[0] == '"' || s[0] == '\'') && s[len(s)-1] == s[0] {
		return s[1 : len(s)-1]
	}
	return s
}

// SplitQuoted splits s at white space that is outside single or double quotes, and drops the quotes.
// A backslash is a plain character, and an open quote runs to the end.
func SplitQuoted(s string) []string {
	var words []string
	for s = TrimLeft(s); s != ""; s = TrimLeft(s) {
		var word string
		var joined []byte // Most words are one part, and need no copy.
		for s != "" && !IsSpace(s[0]) {
			var part string
			if s[0] == '"' || s[0] == '\'' {
				part, s, _ = strings.Cut(s[1:], s[:1])
			} else {
				end := 1
				for end < len(s) && !IsSpace(s[end]) && s[end] != '"' && s[end] != '\'' {
					end++
				}
				part, s = s[:end], s[end:]
			}
			if word == "" {
				word = part
			} else {
				joined = append(joined, part...)
			}
		}
		if len(joined) > 0 {
			word += string(joined)
		}
		words = append(words, word)
	}
	return words
}

// ParseBool reads systemd's spellings of a boolean.
func ParseBool(s string) (value, ok bool) {
	switch strings.ToLower(s) {
	case "1", "yes", "y", "true", "t", "on":
		return true, true
	case "0", "no", "n", "false", "f", "off":
		return false, true
	}
	return false, false
}

// Forever is the duration that "infinity" stands for.
const Forever time.Duration = math.MaxInt64

// ParseDuration reads a systemd time span such as "90", "1.5s", "2min 30s" or "infinity".
// A bare number counts seconds.
func ParseDuration(s string) (time.Duration, bool) {
	if s = Trim(s); s == "infinity" {
		return Forever, true
	}
	var total time.Duration
	for {
		var number, unitName string
		number, s = span(s, func(c byte) bool { return IsDigit(c) || c == '.' })
		unitName, s = span(TrimLeft(s), func(c byte) bool { return !IsDigit(c) && !IsSpace(c) })
		unit := timeUnit(unitName)
		whole, fraction, _ := strings.Cut(number, ".")
		count, err := strconv.ParseUint("0"+whole, 10, 63)
		if err != nil || unit == 0 || whole+fraction == "" || strings.Contains(fraction, ".") ||
			count >= uint64((Forever-total)/unit) {
			return 0, false
		}
		total += time.Duration(count) * unit
		for i := range len(fraction) {
			unit /= 10
			total += time.Duration(fraction[i]-'0') * unit
		}
		if s = TrimLeft(s); s == "" {
			return total, true
		}
	}
}

func span(s string, accept func(byte) bool) (head, rest string) {
	end := 0
	for end < len(s) && accept(s[end]) {
		end++
	}
	return s[:end], s[end:]
}

func timeUnit(name string) time.Duration {
	switch name {
	case "us", "usec", "µs", "μs":
		return time.Microsecond
	case "ms", "msec":
		return time.Millisecond
	case "", "s", "sec", "second", "seconds":
		return time.Second
	case "m", "min", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return 24 * time.Hour
	case "w", "week", "weeks":
		return 7 * 24 * time.Hour
	}
	return 0
}

// Nearest returns the choice that word is most likely a misspelling of, or "" if none is close.
func Nearest(word string, choices []string) string {
	best, bestDistance := "", min(len(word)/3+2, 5)
	for _, choice := range choices {
		if len(word) > len(choice)+bestDistance {
			continue
		}
		if d := editDistance(strings.ToLower(word), strings.ToLower(choice)); d < bestDistance {
			best, bestDistance = choice, d
		}
	}
	return best
}

// editDistance counts the insertions, deletions, changes and swaps of neighbours that turn a into b.
func editDistance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range len(b) {
			change := old[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
