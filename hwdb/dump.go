package hwdb

import (
	"bufio"
	"cmp"
	"io"
	"runtime/debug"
	"slices"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Dump writes the database as one source file that compiles to the same answers.
// The records come in their original order, under a comment that names their file.
func (db *DB) Dump(w io.Writer) (err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	d := dumper{reader: reader{DB: db, budget: len(db.data)}}
	root, label := d.node(db.root, len(db.data))
	d.collect(root, label, false)
	order := make([]uint32, len(d.values))
	for i := range order {
		order[i] = uint32(i)
	}
	slices.SortFunc(order, func(a, b uint32) int {
		if order := cmp.Compare(d.rank(d.values[a].offset), d.rank(d.values[b].offset)); order != 0 {
			return order
		}
		return int(a) - int(b)
	})
	out := bufio.NewWriter(w)
	var record []uint32 // the values of the line that opened the current record
	for file := ""; len(order) > 0 && d.err == nil; {
		line := order[:d.sameLine(order)]
		order = order[len(line):]
		first := d.values[line[0]].offset
		if name := d.file(first); name != file || !d.samePatterns(record, line) {
			if record != nil {
				printLine(out)
			}
			if name != file {
				printLine(out, "# ", name)
			}
			for _, i := range line {
				printLine(out, d.values[i].pattern)
			}
			file, record = name, line
		}
		property := d.property(first)
		printLine(out, " ", property.Name, "=", property.Value)
	}
	if d.err != nil {
		return d.err
	}
	return out.Flush()
}

func printLine(out *bufio.Writer, parts ...string) {
	for _, part := range parts {
		_, _ = out.WriteString(text.OneLine(part)) // Flush reports the first error.
	}
	_ = out.WriteByte('\n')
}

type dumper struct {
	reader
	values []placedValue
}

type placedValue struct {
	pattern string
	offset  int
}

// collect gathers the values at and below n in the order that a lookup meets them, which decides between
// values of equal rank. Above the first wildcard of a pattern, a lookup takes the edges of wildcards first.
func (d *dumper) collect(n node, pattern string, pastWildcard bool) {
	if len(pattern) > 4*maxPattern { // systemd compiles longer patterns than it can match.
		d.fail(errDeepTree)
		return
	}
	for i := 0; i < len(pattern) && !pastWildcard; i++ {
		pastWildcard = isWildcard(pattern[i])
	}
	for _, early := range [...]bool{true, false} {
		for edge := n.edges; edge < n.values; edge += d.edgeSize {
			if c := d.data[edge+edgeByte:][:1]; early == (pastWildcard || isWildcard(c[0])) {
				child, label := d.child(n, edge)
				d.collect(child, pattern+asString(c)+label, pastWildcard)
			}
		}
	}
	for value := n.values; value < n.end; value += d.valueSize {
		if d.name(value) != "" {
			d.values = append(d.values, placedValue{pattern, value})
		}
	}
}

// sameLine returns how many values at the start of order came from one property line.
func (d *dumper) sameLine(order []uint32) int {
	first, n := d.values[order[0]].offset, 1
	for ; n < len(order); n++ {
		if next := d.values[order[n]].offset; d.rank(next) != d.rank(first) || d.property(next) != d.property(first) {
			break
		}
	}
	return n
}

func (d *dumper) samePatterns(a, b []uint32) bool {
	return slices.EqualFunc(a, b, func(i, j uint32) bool { return d.values[i].pattern == d.values[j].pattern })
}
