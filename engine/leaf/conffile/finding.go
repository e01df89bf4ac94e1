package conffile

import (
	"strconv"

	"github.com/udevbox/udevbox/engine/leaf/logger"
)

// Severity says what a finding does to its input.
type Severity uint8

const (
	// Error means that the rule, record or file is dropped.
	Error Severity = iota
	// Warning means that it is kept, but a part is ignored or is unlikely to do what was meant.
	Warning
	// Note is about style or an old spelling.
	Note
)

// String returns the word that messages use.
func (s Severity) String() string { return [...]string{"error", "warning", "note"}[s] }

// Finding is one problem in a configuration file.
type Finding struct {
	File      string
	Line, Col int // from 1, Col in bytes; 0 where it does not apply
	Severity  Severity
	Cause     string
	Remedy    string // what to write instead, if that is known
}

// Headline returns "FILE:LINE:COL: severity: cause".
func (f Finding) Headline() string {
	place := f.File
	if f.Line > 0 {
		place += ":" + strconv.Itoa(f.Line) + ":" + strconv.Itoa(max(f.Col, 1))
	}
	return place + ": " + f.Severity.String() + ": " + f.Cause
}

// String returns the headline and the remedy on one line.
func (f Finding) String() string {
	if f.Remedy == "" {
		return f.Headline()
	}
	return f.Headline() + "; " + f.Remedy
}

// Log writes findings at the levels of their severities. Notes are for debugging only.
func Log(log logger.Logger, findings []Finding) {
	for _, finding := range findings {
		if level := [...]logger.Level{logger.Error, logger.Warning, logger.Debug}[finding.Severity]; log.Enabled(level) {
			log.Log(level, finding.String())
		}
	}
}
