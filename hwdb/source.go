package hwdb

import (
	"strings"
	"unicode/utf8"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Source is the content of source files, ready to be compiled. The zero Source is empty.
type Source struct {
	files    []string
	patterns []pattern
	settings []setting
	values   int // pairs of a pattern and a setting
}

// pattern is a match line, with the range of Source.settings that its record has.
type pattern struct {
	text       string
	first, end uint32
}

// setting is a property line. Later ones win over earlier ones.
type setting struct {
	name, value string
	line        uint32
	file        uint16 // its place in Source.files, from 1
}

// maxFindings bounds the messages about one file, which may be something else altogether.
const maxFindings = 1000

// Check returns what is wrong in the source file at path.
func Check(path string) []conffile.Finding { return new(Source).AddFile(path, path) }

// AddFile reads the source file at path, whose records win over all that were added before.
// The database will call the file name. What the findings do not call an error is kept.
func (s *Source) AddFile(path, name string) []conffile.Finding {
	content, err := conffile.Read(path)
	if err != nil {
		return []conffile.Finding{{File: path, Cause: "cannot read the file: " + err.Error()}}
	}
	return s.parse(path, name, content)
}

// Add is AddFile for content that is in memory.
func (s *Source) Add(name, content string) []conffile.Finding {
	content, err := conffile.Decode(content)
	if err != nil {
		return []conffile.Finding{{File: name, Cause: err.Error()}}
	}
	return s.parse(name, name, content)
}

func (s *Source) parse(path, name, content string) []conffile.Finding {
	if len(s.files) == maxFiles {
		return []conffile.Finding{{File: path, Cause: "there are more source files than the limit of 65535", Remedy: "join some"}}
	}
	s.files = append(s.files, name)
	p := parser{Source: s, path: path, record: len(s.patterns)}
	for content != "" && s.values <= maxValues {
		var line string
		line, content, _ = strings.Cut(content, "\n")
		p.line++
		p.readLine(line)
	}
	p.endRecord()
	if s.values > maxValues {
		p.findings = append(p.findings, conffile.Finding{File: path, Line: p.line, Cause: errTooManyValues})
	}
	return p.findings
}

const errTooManyValues = "the sources have more pairs of a match and a property than the limit of 4194304"

type parser struct {
	*Source
	path     string
	line     int
	findings []conffile.Finding

	// The open record.
	record        int // where its patterns start in Source.patterns
	startLine     int // 0 between records
	hasProperties bool
	suspect       int // a line among its matches that looks like a property, or 0
	cutByComment  bool
}

func (p *parser) report(line int, severity conffile.Severity, cause, remedy string) {
	if len(p.findings) == maxFindings {
		severity, cause, remedy = conffile.Error, "there are too many problems to list them all", "check that this is an hwdb file"
	}
	if len(p.findings) <= maxFindings {
		p.findings = append(p.findings, conffile.Finding{File: p.path, Line: line, Severity: severity, Cause: cause, Remedy: remedy})
	}
}

func (p *parser) readLine(line string) {
	line, _, hasComment := strings.Cut(line, "#")
	if hasComment && line == "" {
		return
	}
	if !utf8.ValidString(line) {
		p.report(p.line, conffile.Note, "this line is not UTF-8, and its bytes are kept as they are", "save the file as UTF-8")
	}
	switch line = text.TrimRight(line); {
	case line == "":
		p.cutByComment = hasComment && (p.startLine != 0 || p.cutByComment)
		p.endRecord()
	case line[0] == ' ' || line[0] == '\t':
		p.readProperty(line)
	case p.hasProperties && looksLikeProperty(line):
		p.reportUnindented(p.line)
	default:
		p.readMatch(line)
	}
}

func (p *parser) reportUnindented(line int) {
	p.report(line, conffile.Error, "this property has no leading space, so it is ignored", "start the line with one space")
}

func (p *parser) readMatch(line string) {
	if p.hasProperties {
		p.report(p.line, conffile.Warning, "this match follows a property directly", "put an empty line between records")
		p.endRecord()
	}
	if p.startLine == 0 {
		p.startLine, p.cutByComment = p.line, false
	}
	if looksLikeProperty(line) {
		// As the first line of a complete record it is only an unusual match.
		if p.suspect = p.line; p.line != p.startLine {
			p.reportUnindented(p.line)
			return
		}
	}
	if len(line) > maxPattern {
		p.report(p.line, conffile.Error, "this match is longer than the limit of 2046 bytes", "shorten it with \"*\"")
		return
	}
	p.patterns = append(p.patterns, pattern{text: line, first: uint32(len(p.settings))})
}

func (p *parser) readProperty(line string) {
	if p.startLine == 0 {
		if p.cutByComment {
			p.report(p.line, conffile.Error, "this property is ignored, because the indented comment above ends the record",
				"move the \"#\" to the start of its line")
		} else {
			p.report(p.line, conffile.Error, "this property has no match line, so it is ignored",
				"put a match above it, with no indent and no empty line between")
		}
		return
	}
	p.hasProperties = true
	name, value, hasValue := strings.Cut(text.TrimLeft(line), "=")
	switch {
	case !hasValue:
		p.report(p.line, conffile.Error, "this indented line has no \"=\"", "write NAME=VALUE, or take the indent away if it is a match")
	case name == "":
		p.report(p.line, conffile.Error, "this property has no name", "write NAME=VALUE")
	case len(line) > maxString:
		p.report(p.line, conffile.Error, "this property is longer than the limit of 64 KiB", "shorten it")
	default:
		if indent := line[:len(line)-len(name)-len(value)-1]; indent[0] != ' ' || indent[len(indent)-1] != ' ' {
			p.report(p.line, conffile.Warning, "this property is indented with a tab, which systemd does not accept", "indent it with one space")
		}
		p.settings = append(p.settings, setting{name, value, uint32(p.line), uint16(len(p.files))})
		p.values += len(p.patterns) - p.record
	}
}

func (p *parser) endRecord() {
	if p.startLine != 0 && !p.hasProperties {
		switch p.suspect {
		case 0:
			p.report(p.startLine, conffile.Error, "this record has no property, so it is ignored",
				"follow the match with a line of one space and NAME=VALUE")
		case p.startLine:
			p.report(p.startLine, conffile.Error, "this property has no match line and no leading space, so it is ignored",
				"put a match above it, and start the line with one space")
		}
	}
	if patterns := p.patterns[p.record:]; len(patterns) > 0 && int(patterns[0].first) == len(p.settings) {
		p.patterns = p.patterns[:p.record]
	}
	for ; p.record < len(p.patterns); p.record++ {
		p.patterns[p.record].end = uint32(len(p.settings))
	}
	p.startLine, p.hasProperties, p.suspect = 0, false, 0
}

// looksLikeProperty reports whether line starts with a name and "=". Real matches have a colon before any "=".
func looksLikeProperty(line string) bool {
	for i := range len(line) {
		if c := line[i]; !text.IsAlnum(c) && c != '_' && c != '.' {
			return c == '=' && i > 0
		}
	}
	return false
}
