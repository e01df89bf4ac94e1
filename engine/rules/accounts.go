package rules

import (
	"math"
	"strconv"
	"strings"
	"sync"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Unset is the value of a permission that no rule gave.
const Unset = -1

// Permissions are what rules ask for a node. The IDs are unsigned numbers, as chown(2) takes them.
type Permissions struct{ Owner, Group, Mode int32 }

func noPermissions() Permissions { return Permissions{Unset, Unset, Unset} }

func (p *Permissions) set(key Key, number int32) {
	switch {
	case number == Unset:
	case key == Owner:
		p.Owner = number
	case key == Group:
		p.Group = number
	default:
		p.Mode = number
	}
}

// permission returns the number that the value of OWNER, GROUP or MODE stands for, or Unset and the cause.
func (s *Set) permission(key Key, value string) (number int32, cause string) {
	if key == Mode {
		if mode, ok := parseMode(value); ok {
			return mode, ""
		}
		return Unset, "MODE=" + Quote(value) + " is ignored: it is not an octal mode such as 0660"
	}
	if id, ok := parseID(value); ok || value == "root" {
		return id, ""
	}
	if s.options.Resolve == ResolveNever {
		return Unset, ""
	}
	if id, ok := s.accounts.lookup(key, value); ok {
		return id, ""
	}
	if key == Owner {
		return Unset, "OWNER=" + Quote(value) + " is ignored: there is no such user"
	}
	return Unset, "GROUP=" + Quote(value) + " is ignored: there is no such group"
}

func parseID(s string) (int32, bool) {
	if s == "" || !text.IsDigit(s[0]) {
		return 0, false
	}
	id, err := strconv.ParseUint(s, 10, 32)
	return int32(uint32(id)), err == nil && id != math.MaxUint16 && id != math.MaxUint32 // Both mean "no ID" to the kernel.
}

// accounts reads passwd and group, each when it is first needed.
type accounts struct {
	etc   string
	files [2]struct {
		once    sync.Once
		content string
	}
}

func (a *accounts) content(key Key) string {
	file := &a.files[key-Owner]
	file.once.Do(func() {
		file.content, _ = conffile.Read(a.etc + [...]string{"/passwd", "/group"}[key-Owner]) // Many images have neither.
	})
	return file.content
}

func (a *accounts) exist(key Key) bool { return a.content(key) != "" }

func (a *accounts) lookup(key Key, name string) (int32, bool) {
	for line := range strings.Lines(a.content(key)) {
		if rest, ok := strings.CutPrefix(line, name); ok && strings.HasPrefix(rest, ":") {
			_, rest, _ = strings.Cut(rest[1:], ":")
			id, _, _ := strings.Cut(rest, ":")
			return parseID(text.Trim(id))
		}
	}
	return 0, false
}

// AccountName returns the name of a user, for the key Owner, or of a group. It is "" if the ID has none.
func (s *Set) AccountName(key Key, id int32) string {
	for line := range strings.Lines(s.accounts.content(key)) {
		if fields := strings.Split(line, ":"); len(fields) > 2 {
			if found, ok := parseID(text.Trim(fields[2])); ok && found == id {
				return fields[0]
			}
		}
	}
	if id == 0 {
		return "root"
	}
	return ""
}
