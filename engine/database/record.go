// Package database stores what rules decided about each device, in the files that libudev reads.
package database

import (
	"strconv"

	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Record is what the database holds for one device.
type Record struct {
	Links        ordered.Map // names below the device directory, as a set
	LinkPriority int32
	Initialized  uint64      // microseconds since boot at the device's first event
	Properties   ordered.Map // those that rules set, not the kernel's
	Tags         ordered.Map // every tag since the device appeared, as a set
	CurrentTags  ordered.Map // the tags that the latest event set
	Persistent   bool        // outlives "udevadm info --cleanup-db"

	// Spellings are for the properties whose spaces or quotes a rule wrote, and which may therefore give a command
	// several arguments. Each is the value with a backslash before those that came from a device. libudev skips them.
	Spellings ordered.Map

	// The rest is only for nodes that udevbox makes itself. libudev skips these lines.
	Node         string // the node's name, where a rule changed it
	Partitions   int    // how many partition nodes were made beside it
	IgnoreRemove bool
}

// Reset empties r and keeps its storage.
func (r *Record) Reset() {
	r.Links.Clear()
	r.Properties.Clear()
	r.Spellings.Clear()
	r.Tags.Clear()
	r.CurrentTags.Clear()
	r.LinkPriority, r.Initialized, r.Persistent = 0, 0, false
	r.Node, r.Partitions, r.IgnoreRemove = "", 0, false
}

// IsEmpty reports whether r says nothing but when the device appeared.
func (r *Record) IsEmpty() bool {
	return r.Links.Len()+r.Properties.Len()+r.Tags.Len()+r.Partitions == 0 &&
		r.LinkPriority == 0 && r.Node == "" && !r.IgnoreRemove
}

// Parse adds the lines of a record file to r. It skips lines that it does not know,
// and names that would lead out of their directory.
func (r *Record) Parse(content string) {
	versioned := false
	for content != "" {
		var line string
		line, content, _ = text.CutByte(content, '\n')
		if len(line) > 2 && line[1] == ':' {
			versioned = versioned || line[0] == 'V'
			r.parseLine(line[0], text.OneLine(line[2:]))
		}
	}
	if !versioned { // Before version 1 every tag was current.
		for _, tag := range r.Tags.Pairs() {
			r.CurrentTags.Add(tag.Key)
		}
	}
}

func (r *Record) parseLine(kind byte, value string) {
	switch kind {
	case 'S':
		if name, ok := text.CleanRelative(value); ok {
			r.Links.Add(name)
		}
	case 'L':
		priority, _ := strconv.ParseInt(value, 10, 32)
		r.LinkPriority = int32(priority)
	case 'I':
		r.Initialized, _ = strconv.ParseUint(value, 10, 64)
	case 'E':
		// As for libudev, one that was set to nothing is not there.
		if key, value, _ := text.CutByte(value, '='); key != "" && value != "" && key[0] != '.' {
			r.Properties.Set(key, value)
		}
	case 'T':
		if key, spelling, _ := text.CutByte(value, '='); r.Properties.Has(key) {
			r.Spellings.Set(key, spelling)
		}
	case 'G', 'Q':
		if ValidTag(value) {
			if r.Tags.Add(value); kind == 'Q' {
				r.CurrentTags.Add(value)
			}
		}
	case 'N':
		r.Node, _ = text.CleanRelative(value)
	case 'A':
		count, _ := strconv.ParseUint(value, 10, 8)
		r.Partitions = int(count)
	case 'R':
		r.IgnoreRemove = value == "1"
	}
}

// Append appends r as a record file. An empty record is an empty file.
// Properties whose names start with a dot are private to their event, and are left out.
func (r *Record) Append(out []byte) []byte {
	if r.IsEmpty() {
		return out
	}
	out = appendSet(out, "S:", &r.Links)
	out = appendNumber(out, "L:", int64(r.LinkPriority))
	out = appendNumber(out, "I:", int64(r.Initialized))
	for _, p := range r.Properties.Pairs() {
		if p.Key[0] != '.' {
			out = append(append(out, "E:"...), p.Key...)
			out = appendLine(out, "=", p.Value)
			if spelling, ok := r.Spellings.Lookup(p.Key); ok {
				out = appendLine(append(append(out, "T:"...), p.Key...), "=", spelling)
			}
		}
	}
	out = appendSet(out, "G:", &r.Tags)
	out = appendSet(out, "Q:", &r.CurrentTags)
	if r.Node != "" {
		out = appendLine(out, "N:", r.Node)
	}
	out = appendNumber(out, "A:", int64(r.Partitions))
	if r.IgnoreRemove {
		out = append(out, "R:1\n"...)
	}
	return append(out, "V:1\n"...)
}

func appendLine(out []byte, prefix, value string) []byte {
	return append(append(append(out, prefix...), text.OneLine(value)...), '\n')
}

func appendSet(out []byte, prefix string, set *ordered.Map) []byte {
	for _, member := range set.Pairs() {
		out = appendLine(out, prefix, member.Key)
	}
	return out
}

func appendNumber(out []byte, prefix string, n int64) []byte {
	if n == 0 {
		return out
	}
	return append(strconv.AppendInt(append(out, prefix...), n, 10), '\n')
}

// ValidTag reports whether tag may be used: it becomes a directory name and part of a colon-separated list.
func ValidTag(tag string) bool {
	for i := range len(tag) {
		if c := tag[i]; !text.IsAlnum(c) && c != '-' && c != '_' {
			return false
		}
	}
	return tag != "" && len(tag) <= 255
}
