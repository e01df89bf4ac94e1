package scsiid

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// entry is a line of scsi_id.config. One with no vendor holds the general options.
type entry struct {
	vendor, model string
	options       getopt.Line
}

func match(entries []entry, vendor, model string) *entry {
	for i := range entries {
		if e := &entries[i]; e.vendor != "" && strings.HasPrefix(vendor, e.vendor) && strings.HasPrefix(model, e.model) {
			return e
		}
	}
	return nil
}

// readConfig takes a missing file for an empty one.
func readConfig(log logger.Logger, path string) ([]entry, bool) {
	content, err := conffile.Read(path)
	if err != nil && err != unix.ENOENT {
		log.Error(conffile.Finding{File: path, Cause: err.Error()}.String())
		return nil, false
	}
	entries, findings := parseConfig(path, content)
	conffile.Log(log, findings)
	return entries, true
}

func parseConfig(path, content string) (entries []entry, findings []conffile.Finding) {
	for number := 1; content != ""; number++ {
		var line string
		line, content, _ = strings.Cut(content, "\n")
		if line = text.Trim(line); line == "" || line[0] == '#' {
			continue
		}
		if e, err := parseEntry(line); err != nil {
			findings = append(findings, conffile.Finding{File: path, Line: number, Cause: err.Error()})
		} else {
			entries = append(entries, e)
		}
	}
	return entries, findings
}

func parseEntry(line string) (e entry, err error) {
	const form = "; write [vendor=NAME,[model=NAME,]]options=OPTIONS"
	options := ""
	for line != "" {
		key, rest, found := strings.Cut(line, "=")
		if !found {
			return e, errors.New("\"" + line + "\" has no \"=\"" + form)
		}
		var value string
		if quoted, ok := strings.CutPrefix(text.TrimLeft(rest), "\""); ok {
			if value, line, ok = strings.Cut(quoted, "\""); !ok {
				return e, errors.New("a quote is not closed")
			}
		} else {
			value, line, _ = strings.Cut(rest, ",")
		}
		line = strings.TrimLeft(line, ", \t")
		switch key = text.Trim(key); strings.ToLower(key) {
		case "vendor":
			e.vendor = text.JoinWords(value)
		case "model":
			e.model = text.JoinWords(value)
		case "options":
			options = value
		default:
			return e, errors.New("unknown key \"" + key + "\"" + form)
		}
	}
	if options == "" {
		return e, errors.New("the line has no options" + form)
	} else if e.vendor == "" && e.model != "" {
		return e, errors.New("a model needs a vendor" + form)
	}
	if e.options, err = command.Parse(text.SplitQuoted(options)); err != nil {
		return e, err
	}
	return e, new(settings).apply(e.options)
}
