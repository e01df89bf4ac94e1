package hwdb

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/glob"
)

// KeepProperties drops every property whose name keep refuses, and the records that are then empty.
func (s *Source) KeepProperties(keep func(name string) bool) {
	moved := make([]uint32, len(s.settings)+1)
	kept := s.settings[:0]
	for i, setting := range s.settings {
		if keep(setting.name) {
			kept = append(kept, setting)
		}
		moved[i+1] = uint32(len(kept))
	}
	s.settings = kept
	for i, p := range s.patterns {
		s.patterns[i] = pattern{p.text, moved[p.first], moved[p.end]}
	}
	s.KeepMatches(func(string) bool { return true })
}

// KeepMatches drops every match line that keep refuses.
func (s *Source) KeepMatches(keep func(pattern string) bool) {
	kept := s.patterns[:0]
	for _, p := range s.patterns {
		if p.first < p.end && keep(p.text) {
			kept = append(kept, p)
		}
	}
	s.patterns = kept
}

// MatchingAny returns a test for KeepMatches that passes the patterns that lookups of keys would use.
func MatchingAny(keys []string) func(pattern string) bool {
	keys = slices.Clone(keys)
	slices.Sort(keys)
	return func(pattern string) bool {
		plain := 0
		for plain < len(pattern) && !isWildcard(pattern[plain]) {
			plain++
		}
		first, _ := slices.BinarySearch(keys, pattern[:plain])
		for _, key := range keys[first:] {
			rest, ok := strings.CutPrefix(key, pattern[:plain])
			if !ok {
				break
			} else if key == pattern || glob.Match(pattern[plain:], rest) {
				return true
			}
		}
		return false
	}
}
