package link

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Limits of one link file with its drop-ins.
const (
	maxWords    = 65536 // values in all lists together
	maxFindings = 100
)

// place is where something was written.
type place struct {
	path      string
	line, col int
}

type parser struct {
	file     *File
	findings []conffile.Finding
	at       place
	section  section
	words    int

	broken     bool  // the file is dropped
	hasText    bool  // a file of no bytes only masks its name
	matchAt    place // the last [Match] header
	triedMatch bool  // [Match] had an assignment, valid or not
	addressAt  place
	physicalAt place // the last of the keys that negotiation overrides
}

// parse returns a file, or nil if it is to be passed over. Without a Config it only checks.
func parse(c *Config, source conffile.File, dropIns []conffile.File) (*File, []conffile.Finding) {
	p := parser{file: &File{Path: source.Path, config: c}}
	if p.read(source); !p.hasText {
		return nil, p.findings
	}
	for _, dropIn := range dropIns {
		p.read(dropIn)
		p.file.DropIns = append(p.file.DropIns, dropIn.Path)
	}
	if !p.broken {
		p.finish()
	}
	if p.broken {
		return nil, p.findings
	}
	return p.file, p.findings
}

// report is not inlined, since its many callers would each grow by a kilobyte.
//
//go:noinline
func (p *parser) report(severity conffile.Severity, cause, remedy string) {
	p.broken = p.broken || severity == conffile.Error
	if len(p.findings) == maxFindings && severity != conffile.Error {
		cause, remedy = "there are more problems, which are not listed", ""
	} else if len(p.findings) > maxFindings && severity != conffile.Error {
		return
	}
	p.findings = append(p.findings, conffile.Finding{
		File: p.at.path, Line: p.at.line, Col: p.at.col, Severity: severity, Cause: cause, Remedy: remedy,
	})
}

func (p *parser) warn(cause, remedy string) { p.report(conffile.Warning, cause, remedy) }

func (p *parser) drop(cause, remedy string) {
	p.report(conffile.Error, cause+", so the link file is ignored", remedy)
}

// quoted returns text from a file as messages show it.
//
//go:noinline
func quoted(s string) string {
	if len(s) > 140 {
		s = s[:140] + "..."
	}
	return `"` + s + `"`
}

// read joins continued lines, and passes over comments, which may stand between them.
func (p *parser) read(source conffile.File) {
	p.at, p.section = place{path: source.Path}, noSection
	content, err := source.Text()
	if err != nil {
		p.drop("cannot read it ("+err.Error()+")", "")
		return
	}
	p.hasText = p.hasText || content != ""
	var joined []byte
	for number := 1; content != "" && !p.broken; number++ {
		var line string
		line, content, _ = strings.Cut(content, "\n")
		if rest := text.TrimLeft(line); rest != "" && (rest[0] == '#' || rest[0] == ';') {
			continue
		}
		if len(joined) == 0 {
			p.at.line, p.at.col = number, 1
		}
		if len(joined)+len(line) > conffile.MaxLineSize {
			p.drop("the line is longer than the limit of 1 MiB", "")
			return
		}
		switch backslashes := len(line) - len(strings.TrimRight(line, `\`)); {
		case backslashes%2 == 1:
			joined = append(append(joined, line[:len(line)-1]...), ' ')
		case len(joined) > 0:
			p.line(string(joined) + line)
			joined = joined[:0]
		default:
			p.line(line)
		}
	}
	if !p.broken {
		p.line(string(joined))
	}
}

func (p *parser) line(whole string) {
	line := text.TrimLeft(whole)
	p.at.col = 1 + len(whole) - len(line)
	name, value, assigns := strings.Cut(line, "=")
	switch name = text.TrimRight(name); {
	case line == "":
	case line[0] == '[':
		p.header(text.TrimRight(line))
	case p.section == foreignSection, strings.HasPrefix(name, "X-"):
	case p.section == noSection:
		p.warn("this line is in no section and is ignored", "put [Match] or [Link] above it")
	case !assigns:
		p.triedMatch = p.triedMatch || p.section == matchSection
		p.warn(quoted(name)+` has no "=" and is ignored`, "write Key=value")
	default:
		p.triedMatch = p.triedMatch || p.section == matchSection
		k := findKey(p.section, name)
		if k == nil {
			p.warn("unknown key "+quoted(name)+" in ["+sectionNames[p.section]+"] is ignored", keyHint(p.section, name))
			return
		}
		p.at.col = 1 + len(whole) - len(text.TrimLeft(value))
		p.assign(k, text.Trim(value))
	}
}

func (p *parser) header(line string) {
	name, closed := strings.CutSuffix(line[1:], "]")
	if !closed {
		p.drop(quoted(line)+" is not a section header", `end the line with "]"`)
		return
	}
	p.section = section(max(slices.Index(sectionNames[:], name), 0))
	switch p.section {
	case noSection:
		if p.section = foreignSection; !strings.HasPrefix(name, "X-") {
			remedy := ""
			if near := text.Nearest(name, sectionNames[1:]); near != "" {
				remedy = "did you mean [" + near + "]?"
			}
			p.warn("unknown section "+quoted(name)+" is ignored", remedy)
		}
	case matchSection:
		p.matchAt = p.at
	case functionSection:
		if p.count(1) {
			p.file.functions = append(p.file.functions, virtualFunction{at: p.at})
		}
	}
}

// count reports whether n more values stay within the limit.
func (p *parser) count(n int) bool {
	if p.words += n; p.words > maxWords && !p.broken {
		p.drop("there are more than "+strconv.Itoa(maxWords)+" values", "")
	}
	return !p.broken
}

// finish checks what no single line shows.
func (p *parser) finish() {
	f := p.file
	if f.match.isEmpty() {
		const remedy = "to match every interface, write OriginalName=* in [Match]"
		if p.at = p.matchAt; p.at.path == "" {
			p.at = place{path: f.Path}
			p.drop("there is no [Match] section", remedy)
		} else if p.triedMatch {
			p.drop("[Match] has no valid setting", remedy)
		} else {
			p.warn("[Match] is empty, so the file applies to every interface, whereas systemd ignores it", remedy)
		}
	}
	if f.addressPolicy() != keepAddress && f.address != "" {
		p.at, f.address = p.addressAt, ""
		p.warn("MACAddress= is ignored because MACAddressPolicy= is set", "write MACAddressPolicy=none")
	}
	if p.physicalAt.path != "" && f.negotiates() {
		p.at = p.physicalAt
		p.warn("speed, duplex and port are ignored because the link negotiates them", "remove AutoNegotiation=yes and Advertise=")
	}
	p.finishFunctions()
}
