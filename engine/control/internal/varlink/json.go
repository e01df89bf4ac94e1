package varlink

import (
	"errors"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Type is one of JSON's types.
type Type uint8

// The zero Type is that of a member which is not there.
const (
	Absent Type = iota
	Null
	Bool
	Number
	String
	Array
	Object
)

// Value is a JSON value.
type Value struct {
	Type  Type
	Name  string  // its name, if it is a member of an object
	Text  string  // a string's content, or a number or boolean as it was written
	Items []Value // an array's elements, or an object's members
}

// Member returns the member of an object that has a name, or the zero Value.
func (v Value) Member(name string) Value {
	for _, member := range v.Items {
		if member.Name == name {
			return member
		}
	}
	return Value{}
}

// IsTrue reports whether v is the boolean true.
func (v Value) IsTrue() bool { return v.Type == Bool && v.Text == "true" }

// maxDepth bounds the parser's stack. Calls to the daemon nest three deep.
const maxDepth = 16

// parseObject reads a JSON text, as RFC 8259 defines it, that is one object.
func parseObject(source string) (Value, error) {
	p := parser{rest: source}
	value, ok := p.value(0)
	if p.skipSpace(); !ok || p.rest != "" || value.Type != Object || !utf8.ValidString(source) {
		return Value{}, errors.New("the message is not a JSON object")
	}
	return value, nil
}

const space = " \t\r\n"

// parser's methods take what they read from the start of rest, and report whether it was well formed.
type parser struct{ rest string }

func (p *parser) skipSpace() { p.rest = strings.TrimLeft(p.rest, space) }

func (p *parser) take(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

func (p *parser) takeAfterSpace(prefix string) bool {
	p.skipSpace()
	return p.take(prefix)
}

func (p *parser) value(depth int) (Value, bool) {
	switch p.skipSpace(); {
	case depth > maxDepth:
		return Value{}, false
	case p.take("null"):
		return Value{Type: Null}, true
	case p.take("true"):
		return Value{Type: Bool, Text: "true"}, true
	case p.take("false"):
		return Value{Type: Bool, Text: "false"}, true
	case p.take("["):
		return p.items(Array, "]", depth)
	case p.take("{"):
		return p.items(Object, "}", depth)
	case strings.HasPrefix(p.rest, `"`):
		content, ok := p.quoted()
		return Value{Type: String, Text: content}, ok
	}
	return p.number()
}

// items reads what follows the opening bracket of an array or object.
func (p *parser) items(kind Type, closing string, depth int) (Value, bool) {
	whole := Value{Type: kind}
	for !p.takeAfterSpace(closing) {
		if whole.Items != nil && !p.take(",") {
			return whole, false
		}
		var name string
		if kind == Object {
			var named bool
			if name, named = p.quoted(); !named || !p.takeAfterSpace(":") {
				return whole, false
			}
		}
		item, ok := p.value(depth + 1)
		if !ok {
			return whole, false
		}
		item.Name = name
		whole.Items = append(whole.Items, item)
	}
	return whole, true
}

func (p *parser) number() (Value, bool) {
	start := p.rest
	p.take("-")
	ok := p.take("0") || p.digits()
	if ok && p.take(".") {
		ok = p.digits()
	}
	if ok && (p.take("e") || p.take("E")) {
		_ = p.take("+") || p.take("-")
		ok = p.digits()
	}
	return Value{Type: Number, Text: start[:len(start)-len(p.rest)]}, ok
}

func (p *parser) digits() (found bool) {
	for p.rest != "" && text.IsDigit(p.rest[0]) {
		p.rest, found = p.rest[1:], true
	}
	return found
}

func (p *parser) quoted() (string, bool) {
	if !p.takeAfterSpace(`"`) {
		return "", false
	}
	var content []byte
	for !p.take(`"`) {
		if p.take(`\`) {
			r, ok := p.escaped()
			if !ok {
				return "", false
			}
			content = utf8.AppendRune(content, r)
		} else if p.rest != "" && p.rest[0] >= ' ' {
			content, p.rest = append(content, p.rest[0]), p.rest[1:]
		} else {
			return "", false
		}
	}
	return string(content), true
}

// escaped reads what follows a backslash. Half of a surrogate pair is no character, so it is refused.
func (p *parser) escaped() (rune, bool) {
	const letters, meanings = `"\/bfnrt`, "\"\\/\b\f\n\r\t"
	for i := range len(letters) {
		if p.take(letters[i : i+1]) {
			return rune(meanings[i]), true
		}
	}
	first, ok := p.codeUnit("u")
	if !utf16.IsSurrogate(first) {
		return first, ok
	}
	second, _ := p.codeUnit(`\u`)
	r := utf16.DecodeRune(first, second)
	return r, r != utf8.RuneError
}

// codeUnit reads a prefix and four hexadecimal digits.
func (p *parser) codeUnit(prefix string) (rune, bool) {
	if !p.take(prefix) || len(p.rest) < 4 {
		return 0, false
	}
	unit, err := strconv.ParseUint(p.rest[:4], 16, 16)
	p.rest = p.rest[4:]
	return rune(unit), err == nil
}

// Quote returns s as a JSON string.
func Quote(s string) string { return string(text.AppendJSON(nil, s)) }

// QuoteAll returns a JSON array of strings.
func QuoteAll(list []string) string {
	out := []byte{'['}
	for i, s := range list {
		if i > 0 {
			out = append(out, ',')
		}
		out = text.AppendJSON(out, s)
	}
	return string(append(out, ']'))
}
