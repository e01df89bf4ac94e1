// Package ordered has the small string map that holds a device's properties, tags and links.
package ordered

import "slices"

// Pair is one entry of a Map.
type Pair struct{ Key, Value string }

// A scan beats hashing at the sizes that real devices reach. The index keeps larger maps linear in total.
const indexFrom = 96

// Map keeps its entries in the order they were added. The zero Map is empty and ready. It must not be copied.
type Map struct {
	pairs []Pair
	index map[string]int
	// seen has a bit for each key, so that most searches for an absent key end at once.
	seen uint64
}

func keyBit(key string) uint64 {
	if key == "" {
		return 1
	}
	return 1 << ((uint(len(key))*7 + uint(key[0]) + uint(key[len(key)-1])*3) & 63)
}

func (m *Map) find(key string) int {
	if m.seen&keyBit(key) == 0 {
		return -1
	}
	if m.index != nil {
		return m.index[key] - 1
	}
	for i := range m.pairs {
		if m.pairs[i].Key == key {
			return i
		}
	}
	return -1
}

// Lookup returns the value of key.
func (m *Map) Lookup(key string) (string, bool) {
	if i := m.find(key); i >= 0 {
		return m.pairs[i].Value, true
	}
	return "", false
}

// Get returns the value of key, or "".
func (m *Map) Get(key string) string {
	value, _ := m.Lookup(key)
	return value
}

// Has reports whether key is present.
func (m *Map) Has(key string) bool { return m.find(key) >= 0 }

// Set adds key or changes its value.
func (m *Map) Set(key, value string) {
	if i := m.find(key); i >= 0 {
		m.pairs[i].Value = value
		return
	}
	if m.pairs == nil {
		m.pairs = make([]Pair, 0, 4)
	}
	m.pairs = append(m.pairs, Pair{key, value})
	m.seen |= keyBit(key)
	if m.index != nil {
		m.index[key] = len(m.pairs)
	} else if len(m.pairs) >= indexFrom {
		m.index = make(map[string]int)
		for i, pair := range m.pairs {
			m.index[pair.Key] = i + 1
		}
	}
}

// Add adds key with no value, for a Map that serves as a set.
func (m *Map) Add(key string) { m.Set(key, "") }

// Delete removes key. In a very large Map the last entry takes its place.
func (m *Map) Delete(key string) {
	i := m.find(key)
	if i < 0 {
		return
	}
	if m.index != nil {
		last := len(m.pairs) - 1
		m.pairs[i] = m.pairs[last]
		m.index[m.pairs[i].Key] = i + 1
		delete(m.index, key)
		i = last
	}
	m.pairs = slices.Delete(m.pairs, i, i+1)
}

// Clear removes every entry and keeps the storage.
func (m *Map) Clear() {
	clear(m.pairs)
	*m = Map{pairs: m.pairs[:0]}
}

// Len returns the number of entries.
func (m *Map) Len() int { return len(m.pairs) }

// Pairs returns the entries. They belong to the Map and last until it changes.
func (m *Map) Pairs() []Pair { return m.pairs }

// Keys returns a new slice of the keys.
func (m *Map) Keys() []string {
	keys := make([]string, len(m.pairs))
	for i, pair := range m.pairs {
		keys[i] = pair.Key
	}
	return keys
}
