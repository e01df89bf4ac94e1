// Package cmdline reads the kernel's command line.
//
// It keeps order and repeats, which options such as modprobe.blacklist= need.
package cmdline

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Option is one word of the command line, without its quotes.
type Option struct {
	Key, Value string
	HasValue   bool
}

// Line is a command line's options, in order.
type Line []Option

// Read returns the command line from the procfs at proc. Without one the line is empty.
func Read(proc string) Line {
	content, _ := rawfs.CWD.ReadFile(1<<20, proc, "/cmdline")
	return Parse(content)
}

// Parse splits a command line.
func Parse(s string) Line {
	words := text.SplitQuoted(s)
	line := make(Line, len(words))
	for i, word := range words {
		line[i].Key, line[i].Value, line[i].HasValue = strings.Cut(word, "=")
	}
	return line
}

// Lookup returns the last option called key.
func (l Line) Lookup(key string) (Option, bool) {
	for i := len(l) - 1; i >= 0; i-- {
		if SameKey(l[i].Key, key) {
			return l[i], true
		}
	}
	return Option{}, false
}

// Bool returns the last option called key as a switch. A bare key is on.
// If the option is absent or is no boolean, the result is fallback.
func (l Line) Bool(key string, fallback bool) bool {
	option, found := l.Lookup(key)
	if value, ok := text.ParseBool(option.Value); ok {
		return value
	}
	return fallback || found && !option.HasValue
}

// SameKey compares names as the kernel does: "-" and "_" are one character.
func SameKey(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if a[i] != b[i] && (a[i] != '-' || b[i] != '_') && (a[i] != '_' || b[i] != '-') {
			return false
		}
	}
	return true
}
