package link

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/glob"
)

// The lists of [Match], those that are cheapest to test first.
const (
	originalNameGlobs = iota
	pathGlobs
	propertyTests
	typeGlobs
	currentAddresses
	driverGlobs
	permanentAddresses
	kindGlobs
	listCount
)

// match is a [Match] section.
type match struct {
	lists      [listCount][]string
	conditions [conditionCount]string
}

func (m *match) isEmpty() bool {
	for _, list := range &m.lists {
		if len(list) > 0 {
			return false
		}
	}
	return m.conditions == [conditionCount]string{}
}

func (m *match) accepts(i *Interface) bool {
	for slot, list := range &m.lists {
		if len(list) > 0 && !passes(i, slot, list) {
			return false
		}
	}
	return true
}

func passes(i *Interface, slot int, list []string) bool {
	switch slot {
	case originalNameGlobs:
		return matchesGlobs(list, i.name)
	case pathGlobs:
		return matchesGlobs(list, i.property("ID_PATH"))
	case typeGlobs:
		return matchesGlobs(list, i.typeName())
	case driverGlobs:
		return matchesGlobs(list, i.boundDriver())
	case kindGlobs:
		return matchesGlobs(list, i.state().Kind)
	case currentAddresses:
		return slices.Contains(list, i.address())
	case permanentAddresses:
		return slices.Contains(list, i.permanentAddress())
	}
	for _, test := range list {
		name, pattern, _ := strings.Cut(test[1:], "=")
		value, present := i.device.LookupProperty(name)
		if (present && glob.Match(pattern, value)) == (test[0] == '!') {
			return false
		}
	}
	return true
}

// matchesGlobs wants no negated pattern to match and, if there are others, one of those.
// An empty value is an absent one, which not even "*" matches.
func matchesGlobs(list []string, value string) bool {
	wanted, found := false, false
	for _, pattern := range list {
		matches := value != "" && glob.Match(pattern[1:], value)
		if pattern[0] != '!' {
			wanted, found = true, found || matches
		} else if matches {
			return false
		}
	}
	return found || !wanted
}
