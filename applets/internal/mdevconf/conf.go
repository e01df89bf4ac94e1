// Package mdevconf reads mdev.conf as busybox does, and says what its lines ask for an event. It changes nothing.
//
// A line is
//
//	[-][VARIABLE=regex;]...DEVICE USER:GROUP MODE [=PATH|>PATH|!] [@COMMAND|$COMMAND|*COMMAND]
//
// where DEVICE is a regex for the name, $VARIABLE=regex, or @MAJOR,MINOR[-MINOR].
package mdevconf

import (
	"strconv"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// Name is the file's name in /etc.
const Name = "mdev.conf"

// Conf is the lines of a file that are good. It is not safe for concurrent use.
type Conf struct {
	Path  string
	Lines []Line

	fallback Line
}

// Line is one line of the file, with those that continue it.
type Line struct {
	Number int // from 1; 0 for the line that applies when no other ends the search
	Text   string
	Access

	continues  bool        // it starts with "-"
	conditions []condition // the VARIABLE=regex; prefixes
	// The device is given by numbers, else by a variable, else by its name.
	numbers  *numberRange
	variable string
	pattern  pattern

	placement byte // '=', '>', '!' or 0
	target    string
	when      byte // '@', '$', '*' or 0
	command   string
}

// Access is a node's owner, group and mode.
type Access struct{ Owner, Group, Mode uint32 }

// OwnerAndMode returns the access as a line would give it, such as "0:6 0660".
func (a Access) OwnerAndMode() string { return a.IDs() + " " + a.Octal() }

// IDs returns the owner and group, such as "0:6".
func (a Access) IDs() string {
	return strconv.FormatUint(uint64(a.Owner), 10) + ":" + strconv.FormatUint(uint64(a.Group), 10)
}

// Octal returns the mode in four digits.
func (a Access) Octal() string { return strconv.FormatUint(uint64(a.Mode|0o10000), 8)[1:] }

type condition struct {
	variable string
	pattern  pattern
}

type numberRange struct{ major, firstMinor, lastMinor uint32 }

// defaultMode is that of a node for which no line matches, and what a symbolic mode starts from.
const defaultMode = 0o660

// Load reads the file at path, with the users and groups of the system at r. A bad line gives a finding, and the
// others apply. If the file cannot be read, the error says why and the Conf is empty.
func Load(path string, r *roots.Roots) (*Conf, []conffile.Finding, error) {
	content, err := conffile.Read(path)
	conf, findings := parse(path, content, &accounts{etc: r.Etc("")})
	return conf, findings, err
}

// Unreadable turns Load's error into a finding.
func Unreadable(path string, err error) conffile.Finding {
	return conffile.Finding{File: path, Cause: "cannot read the file: " + err.Error()}
}
