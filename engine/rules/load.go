package rules

import (
	"math/bits"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Load compiles files, in the order given. A bad rule or file gives a finding, and the rest apply.
func Load(files []conffile.File, options Options) (*Set, []conffile.Finding) {
	c := compiler{set: &Set{options: options, accounts: &accounts{etc: options.Etc}}, labels: make(map[string]int32)}
	// Growing step by step would touch a page for each size, which is much of what one helper call costs.
	c.written, c.terms = make([]written, 0, 10), make([]Term, 0, 10)
	sources, texts, lines := make([]File, len(files)), make([]string, len(files)), 0
	for i, file := range files {
		var err error
		sources[i].File = file
		if texts[i], err = file.Text(); err != nil {
			c.findings = append(c.findings, conffile.Finding{File: file.Path, Cause: "cannot read the file: " + err.Error()})
		}
		if options.Only == nil || file.Builtin == "" {
			lines += countRules(texts[i])
		} else {
			lines += 2
		}
	}
	c.set.Rules = make([]Rule, 0, min(lines, 1<<16))
	c.set.Files = make([]*File, 0, len(files))
	for i := range files {
		c.compileFile(&sources[i], texts[i])
	}
	if options.Only == nil { // One event does not pay for it.
		c.set.index = new(index)
	}
	return c.set, c.findings
}

// countRules counts the logical lines, so that the rules need one allocation.
func countRules(content string) (count int) {
	for content != "" {
		var line string
		if line, content, _ = text.CutByte(content, '\n'); line != "" && line[0] != '#' && line[len(line)-1] != '\\' {
			count++
		}
	}
	return count
}

// maxFindings keeps a file that holds something else from filling the memory and the log.
const maxFindings = 1000

// compiler is the state of one Load.
type compiler struct {
	scanner
	set      *Set
	findings []conffile.Finding
	labels   map[string]int32
	block    []Term          // storage that rules take their terms from
	texts    strings.Builder // and that terms take their text from; see keep

	file         *File
	firstFinding int
	dialect      Dialect // Auto for a modern file in which 2005 keys work too
	isOld        bool    // the file uses something that only the 2005 manual has
	later        string  // and yet this, which came after it

	rule        Rule
	isOldRule   bool // its tests and substitutions are read as in 2005
	lastGuarded int  // see findLastGuarded
	written     []written
	terms       []Term
}

// keep returns a copy of s that does not hold the file, most of which is comments and keys, in memory.
func (c *compiler) keep(s string) string {
	const blockSize = 4096
	if s == "" {
		return ""
	} else if c.file.Builtin != "" || c.set.options.Only != nil {
		return s
	}
	if c.texts.Cap()-c.texts.Len() < len(s) {
		c.texts.Reset()
		c.texts.Grow(max(blockSize, len(s)))
	}
	c.texts.WriteString(s)
	return c.texts.String()[c.texts.Len()-len(s):]
}

func (c *compiler) report(severity conffile.Severity, p problem) {
	if severity == conffile.Note && !c.set.options.Notes {
		return
	}
	if reported := len(c.findings) - c.firstFinding; reported > maxFindings {
		return
	} else if reported == maxFindings {
		severity, p = conffile.Error, problem{p.at, "the file has reached the limit of 1000 findings, and the rest are not shown", ""}
	}
	line, col := c.position(p.at)
	c.findings = append(c.findings, conffile.Finding{
		File: c.file.Path, Line: line, Col: col, Severity: severity, Cause: p.cause, Remedy: p.remedy,
	})
}

func (c *compiler) warn(at int, cause, remedy string) {
	c.report(conffile.Warning, problem{at, cause, remedy})
}

func (c *compiler) compileFile(file *File, content string) {
	c.set.Files = append(c.set.Files, file)
	c.file, c.dialect, c.isOld, c.later = file, c.set.options.Dialect, false, ""
	if file.Builtin != "" {
		c.dialect = Modern
	}
	firstRule := len(c.set.Rules)
	c.firstFinding = len(c.findings)
	if only := c.set.options.Only; only != nil && file.Builtin != "" {
		c.compileNarrowly(content, only)
	} else {
		c.compileLines(content)
	}
	if c.dialect == Auto && c.isOld {
		if c.later = c.findLaterSyntax(content); c.later == "" {
			c.dialect = Classic
		}
		c.set.Rules, c.findings = c.set.Rules[:firstRule], c.findings[:c.firstFinding]
		c.compileLines(content)
	}
	c.resolveJumps(firstRule)
}

func (c *compiler) compileLines(content string) {
	c.file.Classic = c.dialect == Classic
	c.rest, c.number = content, 0
	for c.nextLine() {
		if p := c.compileRule(); p != nil {
			c.report(conffile.Error, *p)
		}
	}
}

// readTerms reads the current line into c.written.
func (c *compiler) readTerms() *problem {
	for c.written = c.written[:0]; ; {
		c.written = append(c.written, written{})
		if more, p := c.nextTerm(&c.written[len(c.written)-1]); p != nil || !more {
			c.written = c.written[:len(c.written)-1]
			return p
		}
	}
}

func (c *compiler) compileRule() *problem {
	if p := c.readTerms(); p != nil && edition.Small {
		return p
	} else if p != nil {
		return c.blameTypographicQuote(p)
	}
	c.rule, c.terms = Rule{File: c.file, Line: uint32(c.pieces[0].line), initials: -1}, c.terms[:0]
	if c.isOldRule = c.dialect == Classic || c.later != "" && c.hasOldKey(); c.dialect == Classic {
		c.lastGuarded = c.findLastGuarded()
	}
	for i := range c.written {
		if !edition.Small && c.set.options.Notes { // The small build has no verify to ask for them.
			c.noteLayout(i)
		}
		if p := c.compileTerm(i); p != nil {
			return p
		}
	}
	if len(c.written) > 0 {
		if !edition.Small {
			c.checkLineEnd()
		}
		c.finishRule()
	}
	return nil
}

// checkLineEnd finds a rule that ends as if it were to go on.
func (c *compiler) checkLineEnd() {
	line := text.TrimRight(c.line)
	switch comma := len(line) - 1; {
	case line[comma] == ',' && c.nextIsIndented():
		c.warn(comma, "the line ends in a comma and the next is indented, but without a backslash they are two rules",
			`add \ at the end of the line, or remove the comma`)
	case c.isCutShort:
		c.report(conffile.Note, problem{comma, "the file ends after a backslash, and systemd drops such a rule", "remove the backslash"})
	case line[comma] == ',':
		c.report(conffile.Note, problem{comma, "a comma after the last key", "remove it"})
	}
}

func (c *compiler) noteLayout(i int) {
	w := &c.written[i]
	switch commas := strings.Count(w.gap, ","); {
	case i == 0 && commas > 0:
		c.report(conffile.Note, problem{0, "a comma before the first key", "remove it"})
	case i > 0 && commas == 0:
		c.report(conffile.Note, problem{w.at, "no comma before " + w.keyword, "add one"})
	case commas > 1:
		c.report(conffile.Note, problem{w.at, "more than one comma before " + w.keyword, "keep one"})
	case i > 0 && w.gap[0] != ',':
		c.report(conffile.Note, problem{w.at - len(w.gap), "a space before the comma", "remove it"})
	case w.gap == "," && c.pieceAt(w.at).start != w.at:
		c.report(conffile.Note, problem{w.at, "no space after the comma", "add one"})
	}
}

// finishRule orders the terms, derives the filters and stores the rule.
func (c *compiler) finishRule() {
	const blockSize = 168 // 8 KiB
	if cap(c.block)-len(c.block) < len(c.terms) {
		c.block = make([]Term, 0, max(blockSize, len(c.terms)))
	}
	start, rule := len(c.block), &c.rule
	var keys uint64
	for i := range c.terms {
		keys |= 1 << c.terms[i].Key
		rule.summarise(&c.terms[i])
	}
	for ; keys != 0; keys &= keys - 1 {
		key := Key(bits.TrailingZeros64(keys))
		for i := range c.terms {
			if c.terms[i].Key == key {
				c.block = append(c.block, c.terms[i])
			}
		}
	}
	rule.Terms = c.block[start:len(c.block):len(c.block)]
	if rule.flags == 0 && rule.Label == "" && rule.Goto == "" {
		c.warn(0, "the rule only compares, so it has no effect", "add an assignment, or use = where one was meant")
	}
	if c.dialect == Classic {
		rule.flags |= isClassic
	}
	c.set.Rules = append(c.set.Rules, *rule)
}

func (r *Rule) summarise(t *Term) {
	switch {
	case t.Key == Kernel && t.Op == Equal:
		r.initials &= t.number
	case t.Key == Symlink || Owner <= t.Key && t.Key <= Mode:
		r.flags |= needsNode
	case t.Key == Name:
		r.flags |= setsName
	case t.Key.Assigns() || t.Key == WaitFor || Program <= t.Key && t.Key <= ImportParent:
		r.flags |= alwaysActs
	}
}

// resolveJumps points each GOTO of a file at the next LABEL of its name.
func (c *compiler) resolveJumps(first int) {
	clear(c.labels)
	for i := len(c.set.Rules) - 1; i >= first; i-- {
		rule := &c.set.Rules[i]
		if rule.Goto != "" {
			if rule.Jump = c.labels[rule.Goto]; rule.Jump != 0 {
				rule.flags |= alwaysActs
			} else if len(c.findings)-c.firstFinding < maxFindings {
				c.findings = append(c.findings, conffile.Finding{
					File: c.file.Path, Line: int(rule.Line), Col: 1, Severity: conffile.Warning,
					Cause:  "GOTO=" + Quote(rule.Goto) + " is ignored: no such LABEL follows in this file",
					Remedy: "add LABEL=" + Quote(rule.Goto) + " further down",
				})
			}
		}
		if rule.Label != "" {
			c.labels[rule.Label] = int32(i)
		}
	}
}
