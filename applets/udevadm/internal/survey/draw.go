package survey

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// The screen that an overview fits.
const (
	screenColumns = 100
	screenLines   = 50
)

// Pen has the characters that a tree is drawn with.
type Pen struct{ branch, lastBranch, trunk, cut string }

// NewPen returns a Pen for a terminal that knows UTF-8, or only ASCII.
func NewPen(unicode bool) Pen {
	if unicode {
		return Pen{"├─", "└─", "│ ", "…"}
	}
	return Pen{"|-", "`-", "| ", ">"}
}

// Whole draws a list with nothing left out.
func (p Pen) Whole(list List) string { return strings.Join(p.lines(list, false), "\n") + "\n" }

// Overview draws lists on one screen. Where they do not fit, it shortens the widest columns and the longest lists.
func (p Pen) Overview(lists []List) string {
	drawn, shown, total := make([][]string, len(lists)), make([]int, len(lists)), len(lists)-1
	for i, list := range lists {
		drawn[i] = p.lines(list, true)
		shown[i] = len(drawn[i])
		total += shown[i]
	}
	for ; total > screenLines; total-- {
		shown[slices.Index(shown, slices.Max(shown))]--
	}
	parts := make([]string, len(lists))
	for i, lines := range drawn {
		if last := shown[i] - 1; shown[i] < len(lines) {
			lines[last] = "(" + strconv.Itoa(len(lines)-last) + " more lines: udevadm list " + lists[i].Topic + ")"
		}
		parts[i] = strings.Join(lines[:shown[i]], "\n") + "\n"
	}
	return strings.Join(parts, "\n")
}

func (p Pen) lines(list List, brief bool) (lines []string) {
	items := list.Items
	if brief {
		items = slices.DeleteFunc(slices.Clone(items), func(item *Item) bool { return item.minor })
	}
	switch {
	case list.headings == "":
		for _, item := range items {
			lines = append(lines, wrap(item.Cells[0], brief)...)
		}
		if minor := len(list.Items) - len(items); minor > 0 {
			lines = append(lines, "Minor devices without a driver: "+strconv.Itoa(minor)+"; see udevadm list "+list.Topic)
		}
	case len(items) > 0:
		lines = p.table(p.appendRows([][]string{strings.Split(list.headings, " ")}, items, "", true), brief)
	}
	if lines == nil {
		return []string{list.none}
	}
	return lines
}

func (p Pen) appendRows(rows [][]string, items []*Item, indent string, top bool) [][]string {
	for i, item := range items {
		branch, trunk := p.branch, p.trunk
		if top {
			branch, trunk = "", ""
		} else if i == len(items)-1 {
			branch, trunk = p.lastBranch, "  "
		}
		row := slices.Clone(item.Cells)
		row[0] = indent + branch + row[0]
		rows = p.appendRows(append(rows, row), item.Children, indent+trunk, false)
	}
	return rows
}

// table aligns rows, of which the first has the headings.
func (p Pen) table(rows [][]string, brief bool) (lines []string) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	if brief {
		narrow(widths, rows[0])
	}
	for _, row := range rows {
		line := ""
		for i, cell := range row {
			if runes := []rune(cell); len(runes) > widths[i] {
				cell = string(runes[:widths[i]-1]) + p.cut
			} else if padding := strings.Repeat(" ", widths[i]-len(runes)); rows[0][i] == "SIZE" {
				cell = padding + cell
			} else {
				cell += padding
			}
			line += cell + " "
		}
		lines = append(lines, strings.TrimRight(line, " "))
	}
	return lines
}

// narrow takes from the widest column until all fit the screen. Names and UUIDs are what people type next,
// so those columns count as narrower than they are.
func narrow(widths []int, headings []string) {
	const sparedName, sparedUUID = 16, 26
	excess, weights := len(widths)-1-screenColumns, slices.Clone(widths)
	for i, width := range widths {
		if excess += width; headings[i] == "UUID" {
			weights[i] -= sparedUUID
		}
	}
	for weights[0] -= sparedName; excess > 0; excess-- {
		widest := slices.Index(weights, slices.Max(weights))
		weights[widest]--
		widths[widest]--
	}
}

// wrap breaks a sentence at spaces to fit the screen, if brief says so.
func wrap(sentence string, brief bool) (lines []string) {
	const indent = "  "
	for brief && len(sentence) > screenColumns {
		end := strings.LastIndexByte(sentence[:screenColumns+1], ' ')
		if end < len(indent) { // One word fills the line.
			for end = screenColumns; !utf8.RuneStart(sentence[end]); {
				end--
			}
		}
		lines, sentence = append(lines, sentence[:end]), indent+strings.TrimPrefix(sentence[end:], " ")
	}
	return append(lines, sentence)
}
