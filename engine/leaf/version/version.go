// Package version orders versions as the UAPI group's Version Format Specification does.
package version

import (
	"cmp"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// The kinds of part that a version has, from the one that sorts first.
const (
	tildePart = iota
	endPart
	dashPart
	caretPart
	dotPart
	letterPart
	digitPart
)

// kindOf returns -1 for a character that only separates.
func kindOf(c byte) int {
	switch {
	case text.IsDigit(c):
		return digitPart
	case text.IsAlnum(c):
		return letterPart
	}
	return strings.IndexByte("~\x00-^.", c)
}

func cutPart(s string) (kind int, part, rest string) {
	for s != "" && kindOf(s[0]) < 0 {
		s = s[1:]
	}
	if s == "" {
		return endPart, "", ""
	}
	kind, end := kindOf(s[0]), 1
	for kind >= letterPart && end < len(s) && kindOf(s[end]) == kind {
		end++
	}
	return kind, strings.TrimLeft(s[:end], "0"), s[end:]
}

// Compare returns 1 if a is newer than b, -1 if it is older, and else 0.
func Compare(a, b string) int {
	for a != "" || b != "" {
		kindA, partA, restA := cutPart(a)
		kindB, partB, restB := cutPart(b)
		switch {
		case kindA != kindB:
			return cmp.Compare(kindA, kindB)
		case kindA == digitPart && len(partA) != len(partB):
			return cmp.Compare(len(partA), len(partB))
		case partA != partB:
			return strings.Compare(partA, partB)
		}
		a, b = restA, restB
	}
	return 0
}
