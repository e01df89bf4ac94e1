// Package index looks up the files that depmod writes, in place: it maps them and parses only what a key leads to.
package index

import (
	"errors"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// Kind is one of depmod's files, by the name of its text form.
type Kind string

// The kinds, and what their keys lead to.
const (
	Aliases      Kind = "modules.alias"   // a pattern: a module's name
	Symbols      Kind = "modules.symbols" // "symbol:NAME": a module's name
	Dependencies Kind = "modules.dep"     // a module's name: "PATH: PATH..."
	Builtins     Kind = "modules.builtin" // a module's name: nothing of use
	// Omitted is not depmod's. An image builder lists in it, as in Aliases, the modules that it left out.
	Omitted Kind = "modules.omitted"
)

// Limits. A full distribution kernel has indexes of 2 MiB, and the kernel's aliases are under 2 KiB.
const (
	MaxSize = 64 << 20
	MaxKey  = 4096
)

// ErrDamaged is the error for a binary index that depmod cannot have written.
var ErrDamaged = errors.New("the index is damaged; run depmod")

// Index is an open index. The zero Index is empty. It is not safe for concurrent use.
type Index struct {
	// Path is the file, for messages.
	Path    string
	mapping []byte
	trie    *trie
	lines   *lines
}

// Open maps the binary or the text form of an index in dir.
func Open(dir string, kind Kind, binary bool) (Index, error) {
	x := Index{Path: dir + "/" + string(kind)}
	if binary {
		x.Path += ".bin"
	}
	fd, err := rawfs.CWD.Open(unix.O_RDONLY, 0, x.Path)
	if err != nil {
		return x, err
	}
	defer rawfs.Close(fd)
	var stat unix.Stat_t
	if err = unix.Fstat(fd, &stat); err != nil {
		return x, err
	}
	if stat.Size > MaxSize {
		return x, errors.New("the index is larger than 64 MiB")
	}
	if stat.Size > 0 {
		if x.mapping, err = unix.Mmap(fd, 0, int(stat.Size), unix.PROT_READ, unix.MAP_SHARED); err != nil {
			return x, err
		}
	}
	if err = x.attach(unsafe.String(unsafe.SliceData(x.mapping), len(x.mapping)), kind, binary); err != nil {
		x.Close()
	}
	return x, err
}

func (x *Index) attach(data string, kind Kind, binary bool) (err error) {
	if binary {
		x.trie, err = newTrie(data)
	} else {
		x.lines = &lines{data: data, kind: kind}
	}
	return err
}

// Close unmaps the file and leaves x empty.
func (x *Index) Close() {
	if x.mapping != nil {
		_ = unix.Munmap(x.mapping) // fails only for what was never mapped
	}
	x.mapping, x.trie, x.lines = nil, nil, nil
}

// Lookup returns the values of the patterns that match key, which must be in Normal form. Each comes once,
// in depmod's order, and outlives the index. A key that matches nothing allocates nothing.
//
// If the file was cut short since Open, reading it faults: see debug.SetPanicOnFault.
func (x *Index) Lookup(key string) ([]string, error) {
	switch {
	case len(key) > MaxKey:
		return nil, nil
	case x.trie != nil:
		return x.trie.lookup(key)
	case x.lines != nil:
		return x.lines.lookup(key), nil
	}
	return nil, nil
}

// maxMatches bounds the values of one key. A processor's alias has the most, about 40.
const maxMatches = 1024

// matches are values in the order of their ranks.
type matches struct {
	values []string
	ranks  []uint32
}

func (m *matches) add(value string, rank uint32) {
	if len(m.values) == maxMatches || slices.Contains(m.values, value) {
		return
	}
	m.values, m.ranks = append(m.values, strings.Clone(value)), append(m.ranks, rank)
	for i := len(m.ranks) - 1; i > 0 && m.ranks[i-1] > rank; i-- {
		m.values[i-1], m.values[i] = m.values[i], m.values[i-1]
		m.ranks[i-1], m.ranks[i] = rank, m.ranks[i-1]
	}
}

// Normal returns a name, alias or pattern as indexes spell it: with "_" for each "-" outside brackets.
func Normal(s string) string {
	if strings.IndexByte(s, '-') < 0 {
		return s
	}
	normal, inSet := []byte(s), false
	for i, c := range normal {
		switch {
		case c == '[' || c == ']':
			inSet = c == '['
		case c == '-' && !inSet:
			normal[i] = '_'
		}
	}
	return unsafe.String(&normal[0], len(normal))
}

// ModuleName returns the name of the module in the file at path.
func ModuleName(path string) string { return Normal(stem(path)) }

func stem(path string) string {
	name, _, _ := strings.Cut(rawfs.Base(path), ".")
	return name
}
