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

// Parse splits a command line as the kernel does: at white space outside double quotes. A single quote and a backslash
// are plain characters, and an open quote runs to the end.
func Parse(s string) Line {
	line := make(Line, 0, strings.Count(s, " ")+1)
	for s = text.Trim(s); s != ""; s = text.TrimLeft(s) {
		end := 0
		for quoted := false; end < len(s) && (quoted || !text.IsSpace(s[end])); end++ {
			quoted = quoted != (s[end] == '"')
		}
		var option Option
		option.Key, option.Value, option.HasValue = strings.Cut(strings.ReplaceAll(s[:end], `"`, ""), "=")
		line, s = append(line, option), s[end:]
	}
	return line
}

// Lookup returns the last option called key. A value that is wholly in single quotes loses them, as it does for systemd.
func (l Line) Lookup(key string) (Option, bool) {
	for i := len(l) - 1; i >= 0; i-- {
		if SameKey(l[i].Key, key) {
			return withoutSingleQuotes(l[i], l[i+1:]), true
		}
	}
	return Option{}, false
}

// withoutSingleQuotes takes as many of the following words as a quoted value has. A quote that is never closed stays.
func withoutSingleQuotes(option Option, following Line) Option {
	value, quoted := strings.CutPrefix(option.Value, "'")
	for ; quoted && !strings.HasSuffix(value, "'") && len(following) > 0; following = following[1:] {
		if value += " " + following[0].Key; following[0].HasValue {
			value += "=" + following[0].Value
		}
	}
	if value, closed := strings.CutSuffix(value, "'"); quoted && closed {
		option.Value = value
	}
	return option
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
