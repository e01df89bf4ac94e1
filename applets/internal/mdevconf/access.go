package mdevconf

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// accounts reads passwd and group, each when it is first needed.
type accounts struct {
	etc   string // with a slash at its end
	files map[string]string
	// lenient accepts any name if there is no file to look in, as when an image is checked before it has accounts.
	lenient bool
}

// find returns the fields of the first entry of a file that has value in a column, or nil.
func (a *accounts) find(file string, column int, value string) []string {
	content, isRead := a.files[file]
	if !isRead {
		content, _ = conffile.Read(a.etc + file)
		if a.files == nil {
			a.files = make(map[string]string)
		}
		a.files[file] = content
	}
	if content == "" && a.lenient && column == nameColumn && value != "" {
		return []string{value, "", "0", "0"}
	}
	for line := range strings.Lines(content) {
		if !strings.Contains(line, value) {
			continue
		}
		if fields := strings.Split(text.Trim(line), ":"); len(fields) > groupColumn && fields[column] == value {
			return fields
		}
	}
	return nil
}

// The columns of passwd. A group's name and ID stand in the same places.
const nameColumn, idColumn, groupColumn = 0, 2, 3

func parseID(s string) (uint32, bool) {
	if s == "" || !text.IsDigit(s[0]) {
		return 0, false
	}
	id, err := strconv.ParseUint(s, 10, 32)
	return uint32(id), err == nil
}

// parseOwner reads "USER:GROUP". A user alone brings the group from passwd, or else the one with the same number.
func (l *Line) parseOwner(w word, known *accounts) *problem {
	user, group, hasGroup := strings.Cut(w.text, ":")
	var entry []string
	var ok bool
	if l.Owner, ok = parseID(user); ok && !hasGroup {
		entry = known.find("passwd", idColumn, strconv.FormatUint(uint64(l.Owner), 10))
	} else if !ok {
		if entry = known.find("passwd", nameColumn, user); entry != nil {
			l.Owner, ok = parseID(entry[idColumn])
		}
	}
	if !ok {
		return &problem{w.at, "there is no user " + strconv.Quote(user), "add it to /etc/passwd, or give a number"}
	}
	if !hasGroup {
		if l.Group = l.Owner; entry != nil {
			l.Group, _ = parseID(entry[groupColumn])
		}
		return nil
	}
	if l.Group, ok = parseID(group); !ok {
		if entry = known.find("group", nameColumn, group); entry != nil {
			l.Group, ok = parseID(entry[idColumn])
		}
	}
	if !ok {
		return &problem{w.at + len(user) + 1, "there is no group " + strconv.Quote(group), "add it to /etc/group, or give a number"}
	}
	return nil
}

// parseMode reads a mode as chmod does: an octal number, or changes such as "a+r,g-w" to defaultMode.
func parseMode(s string) (uint32, bool) {
	if text.IsDigit(s[0]) {
		mode, err := strconv.ParseUint(s, 8, 12)
		return uint32(mode), err == nil
	}
	mode := uint32(defaultMode)
	for clause := range strings.SplitSeq(s, ",") {
		changes := strings.TrimLeft(clause, "ugoa")
		var who uint32
		for _, letter := range clause[:len(clause)-len(changes)] {
			who |= [...]uint32{0o4700, 0o2070, 0o0007, 0o7777}[strings.IndexRune("ugoa", letter)]
		}
		if who == 0 {
			who = 0o7777
		} else if changes == "" {
			return 0, false
		}
		for changes != "" {
			end := 1 + strings.IndexAny(changes[1:]+"+", "+-=")
			var ok bool
			if mode, ok = changeMode(mode, who, changes[0], changes[1:end]); !ok {
				return 0, false
			}
			changes = changes[end:]
		}
	}
	return mode, true
}

func changeMode(mode, who uint32, operator byte, letters string) (uint32, bool) {
	if operator == '=' {
		mode &^= who
	}
	var bits uint32
	if class := strings.Index("ogu", letters); len(letters) == 1 && class >= 0 { // "o=g" copies a class.
		bits, letters = mode>>(3*class)&7*0o111, ""
	}
	for _, letter := range letters {
		at := strings.IndexRune("rwxXst", letter)
		if at < 0 {
			return 0, false
		} else if letter != 'X' || mode&0o111 != 0 {
			bits |= [...]uint32{0o444, 0o222, 0o111, 0o111, 0o6000, 0o1000}[at]
		}
	}
	if operator == '-' {
		return mode &^ (bits & who), true
	}
	return mode | bits&who, operator == '+' || operator == '='
}
