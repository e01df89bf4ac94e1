package hwdb

import (
	"errors"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
)

// Property is one answer to a lookup.
type Property struct{ Name, Value string }

// Origin is a property with the place that set it.
type Origin struct {
	Property
	File string // empty, with Line 0, in a database of the oldest format
	Line int
	// Overridden says that another record sets the same name and wins.
	Overridden bool
}

// Lookup returns the properties for key, in the order that libudev gives them.
// It allocates nothing if there are none.
func (db *DB) Lookup(key string) (properties []Property, err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	s := search{reader: reader{DB: db}, key: key}
	if s.run(); len(s.hits) == 0 {
		return nil, s.err
	}
	winners := s.winners()
	found, size := make([]Property, len(winners)), 0
	for i, value := range winners {
		found[i] = s.property(value)
		if size += len(found[i].Name) + len(found[i].Value); size > maxAnswer {
			return nil, errors.New("the answer is larger than the limit of 16 MiB")
		}
	}
	if s.err != nil {
		return nil, s.err
	}
	// One copy for all, so that the answer outlives the mapping.
	copies := make([]byte, 0, size)
	keep := func(s string) string {
		copies = append(copies, s...)
		return asString(copies[len(copies)-len(s):])
	}
	for i, p := range found {
		found[i] = Property{keep(p.Name), keep(p.Value)}
	}
	return found, nil
}

// Explain is Lookup with the source of each answer. The answers are followed by the values that lost to them.
func (db *DB) Explain(key string) (origins []Origin, err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	s := search{reader: reader{DB: db}, key: key}
	s.run()
	var found []Origin
	var seen ordered.Map
	winners := s.winners()
	for i, value := range append(winners, s.hits...) {
		p := s.property(value)
		origin := Origin{
			Property:   Property{strings.Clone(p.Name), strings.Clone(p.Value)},
			File:       strings.Clone(s.file(value)),
			Line:       int(uint32(s.rank(value))),
			Overridden: i >= len(winners),
		}
		// One line can be reached through several patterns of its record.
		identity := origin.File + ":" + strconv.Itoa(origin.Line) + " " + origin.Name + "=" + origin.Value
		if !seen.Has(identity) && p.Name != "" {
			seen.Add(identity)
			found = append(found, origin)
		}
	}
	if s.err != nil {
		return nil, s.err
	}
	return found, nil
}

func (r *reader) property(value int) Property {
	return Property{r.name(value), r.string(number(r.data, value+valueText))}
}

// search is one lookup.
type search struct {
	reader
	key  string
	hits []int // offsets of the values found
}

// run follows the key down the tree for as long as patterns are plain text, and explores each wildcard on the way.
// The order of the hits is part of the format: in its first version, the last hit wins.
func (s *search) run() {
	var scratch [256]byte
	s.budget = len(s.data)
	n, label := s.node(s.root, len(s.data))
	for at := 0; ; at++ {
		for i := range len(label) {
			if isWildcard(label[i]) {
				s.explore(n, append(scratch[:0], label[i:]...), matcher{key: s.key[at:]})
				return
			} else if at == len(s.key) || s.key[at] != label[i] {
				return
			}
			at++
		}
		wanted, next := -1, 0
		if at < len(s.key) {
			wanted = int(s.key[at])
		}
		for edge, last := n.edges, max(wanted, '['); edge < n.values; edge += s.edgeSize {
			c := s.data[edge+edgeByte]
			if int(c) > last {
				break
			} else if int(c) == wanted {
				next = edge
			}
			if isWildcard(c) {
				before := s.budget
				child, label := s.child(n, edge)
				s.explore(child, append(append(scratch[:0], c), label...), matcher{key: s.key[at:]})
				if next == edge { // A wildcard in the key also matches itself, so this part is read again.
					s.budget = before
				}
			}
		}
		if wanted < 0 {
			s.take(n)
		}
		if next == 0 {
			return
		}
		n, label = s.child(n, next)
	}
}

// explore finds the matches at and below n. The pattern runs from the first wildcard to the end of n's label.
func (s *search) explore(n node, pattern []byte, m matcher) {
	if len(pattern) > maxPattern || !m.advance(asString(pattern)) {
		return
	}
	if n.edges < n.values {
		var possible byteSet
		m.possibleNext(asString(pattern), &possible)
		for edge := n.edges; edge < n.values; edge += s.edgeSize {
			if c := s.data[edge+edgeByte]; possible.has(c) {
				child, label := s.child(n, edge)
				s.explore(child, append(append(pattern, c), label...), m)
			}
		}
	}
	if n.values < n.end && (m.takesRest(asString(pattern)) || glob.Match(asString(pattern), m.key)) {
		s.take(n)
	}
}

func (s *search) take(n node) {
	if n.values < n.end && s.hits == nil {
		s.hits = make([]int, 0, 16)
	}
	for value := n.values; value < n.end; value += s.valueSize {
		s.hits = append(s.hits, value)
	}
	if len(s.hits) > maxValues {
		s.fail(errNotATree)
	}
}

// winners returns the best of the hits for each name, in the order that the names were first found.
func (s *search) winners() []int {
	winners := make([]int, 0, len(s.hits))
	places := make(map[string]int)
	for _, value := range s.hits {
		name := s.name(value)
		if name == "" {
			continue
		}
		if i, taken := places[name]; !taken {
			places[name] = len(winners)
			winners = append(winners, value)
		} else if s.rank(value) >= s.rank(winners[i]) {
			winners[i] = value
		}
	}
	return winners
}
