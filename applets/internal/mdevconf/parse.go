package mdevconf

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// maxFindings keeps a file that holds something else from filling the log.
const maxFindings = 1000

// word is a part of a line, and where in the line it starts.
type word struct {
	text string
	at   int
}

func (w word) from(offset int) word { return word{w.text[offset:], w.at + offset} }

// problem is why a line is dropped.
type problem struct {
	at            int
	cause, remedy string
}

func parse(path, content string, known *accounts) (*Conf, []conffile.Finding) {
	conf := &Conf{Path: path, fallback: Line{Access: Access{Mode: defaultMode}}}
	var findings []conffile.Finding
	for source := (scanner{rest: content}); source.next(); {
		fields := splitFields(source.line)
		if len(fields) == 0 {
			continue
		}
		line := Line{Number: source.first, Text: text.Trim(source.line)}
		if bad := line.parse(fields, known); bad == nil {
			conf.Lines = append(conf.Lines, line)
		} else if len(findings) < maxFindings {
			if at := strings.Index(source.line, "\u00a0"); at >= 0 { // It comes with lines that are copied from a web page.
				bad = &problem{at, "a no-break space stands in place of a plain one", "type it again"}
			}
			number, column := source.position(bad.at)
			findings = append(findings, conffile.Finding{File: path, Line: number, Col: column, Cause: bad.cause, Remedy: bad.remedy})
		}
	}
	return conf, findings
}

// scanner gives a file's lines. One that ends in a backslash is joined with the next, even if it is a comment.
type scanner struct {
	rest, line  string
	first, last int   // the numbers of the lines that were joined
	joints      []int // where each but the first starts
}

func (s *scanner) next() bool {
	if s.rest == "" {
		return false
	}
	s.first, s.joints = s.last+1, s.joints[:0]
	var joined []byte
	for continued := true; continued; {
		s.line, s.rest, _ = strings.Cut(s.rest, "\n")
		s.last++
		if s.line, continued = strings.CutSuffix(s.line, `\`); continued {
			joined = append(joined, s.line...)
			s.joints = append(s.joints, len(joined))
		}
	}
	s.line = string(joined) + s.line
	return true
}

func (s *scanner) position(at int) (line, column int) {
	line, column = s.first, at+1
	for _, start := range s.joints {
		if start <= at {
			line, column = line+1, at-start+1
		}
	}
	return line, column
}

// splitFields returns up to three words and then the rest. As in busybox, "#" starts a comment only where one of
// these four would start.
func splitFields(line string) []word {
	var fields []word
	for rest := (word{line, 0}); ; {
		rest = rest.from(len(rest.text) - len(strings.TrimLeft(rest.text, " \t")))
		if rest.text == "" || rest.text[0] == '#' {
			return fields
		} else if len(fields) == 3 {
			return append(fields, word{strings.TrimRight(rest.text, " \t"), rest.at})
		}
		end := strings.IndexAny(rest.text, " \t")
		if end < 0 {
			return append(fields, rest)
		}
		fields, rest = append(fields, word{rest.text[:end], rest.at}), rest.from(end)
	}
}

func (l *Line) parse(fields []word, known *accounts) *problem {
	if last := fields[len(fields)-1]; len(fields) < 3 {
		missing := [...]string{1: "an owner and a mode", 2: "a mode"}[len(fields)]
		return &problem{last.at + len(last.text), "the line lacks " + missing, "write DEVICE USER:GROUP MODE, as in sda root:disk 660"}
	}
	if bad := l.parseDevice(fields[0]); bad != nil {
		return bad
	} else if bad := l.parseOwner(fields[1], known); bad != nil {
		return bad
	}
	var ok bool
	if l.Mode, ok = parseMode(fields[2].text); !ok {
		return &problem{fields[2].at, strconv.Quote(fields[2].text) + " is not a mode", "write one such as 660 or a=rw"}
	} else if len(fields) == 3 {
		return nil
	}
	return l.parseActions(fields[3])
}

func (l *Line) parseDevice(w word) (bad *problem) {
	if l.continues = w.text[0] == '-'; l.continues {
		w = w.from(1)
	}
	for {
		variable, rest, _ := strings.Cut(w.text, "=")
		expression, _, isCondition := strings.Cut(rest, ";")
		if !isCondition || !IsVariable(variable) {
			break
		}
		c := condition{variable: variable}
		if c.pattern, bad = newPattern(word{expression, w.at + len(variable) + 1}, false); bad != nil {
			return bad
		}
		l.conditions, w = append(l.conditions, c), w.from(len(variable)+len(expression)+2)
	}
	switch {
	case strings.HasPrefix(w.text, "@"):
		if l.numbers = parseNumbers(w.text[1:]); l.numbers == nil {
			return &problem{w.at, strconv.Quote(w.text) + " is not a device number", "write @MAJOR,MINOR or @MAJOR,FIRST-LAST"}
		}
		return nil
	case strings.HasPrefix(w.text, "$"):
		var found bool
		if l.variable, _, found = strings.Cut(w.text[1:], "="); !found || l.variable == "" {
			return &problem{w.at, strconv.Quote(w.text) + " is not of the form $VARIABLE=regex", "write one such as $MODALIAS=.*"}
		}
		w = w.from(len(l.variable) + 2)
	}
	l.pattern, bad = newPattern(w, true)
	return bad
}

// IsVariable reports whether a shell takes name as a variable's.
func IsVariable(name string) bool {
	for i := range len(name) {
		if !text.IsAlnum(name[i]) && name[i] != '_' {
			return false
		}
	}
	return name != "" && !text.IsDigit(name[0])
}

// parseNumbers reads "MAJOR,MINOR[-MINOR]". Like busybox it ignores what follows.
func parseNumbers(s string) *numberRange {
	major, s, ok := cutNumber(s)
	s, hasComma := strings.CutPrefix(s, ",")
	first, s, hasMinor := cutNumber(s)
	if !ok || !hasComma || !hasMinor {
		return nil
	}
	numbers := &numberRange{major, first, first}
	if s, isRange := strings.CutPrefix(s, "-"); isRange {
		if last, _, ok := cutNumber(s); ok {
			numbers.lastMinor = last
		}
	}
	return numbers
}

func cutNumber(s string) (number uint32, rest string, ok bool) {
	rest = strings.TrimLeft(s, "0123456789")
	n, err := strconv.ParseUint(s[:len(s)-len(rest)], 10, 31)
	return uint32(n), rest, err == nil
}

// parseActions reads what follows the mode: where the node goes, and then a command.
func (l *Line) parseActions(w word) *problem {
	if strings.IndexByte("=>!", w.text[0]) >= 0 {
		end := strings.IndexAny(w.text+" ", " \t\v\f")
		l.placement, l.target = w.text[0], w.text[1:end]
		if _, inside := Inside(l.target); !inside && l.placement != '!' {
			return &problem{w.at + 1, "the name " + strconv.Quote(l.target) + " would leave /dev", ""}
		}
		if w = w.from(len(w.text) - len(text.TrimLeft(w.text[end:]))); w.text == "" {
			return nil
		}
	}
	switch w.text[0] {
	case '@', '$', '*':
		l.when, l.command = w.text[0], w.text[1:]
		return nil
	case '#':
		return &problem{w.at, "a comment cannot follow a path", "put it on a line of its own"}
	}
	return &problem{w.at, strconv.Quote(w.text) + " is neither a path nor a command",
		"start a path with = or >, and a command with @ (on add), $ (on remove) or * (always)"}
}
