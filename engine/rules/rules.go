// Package rules compiles udev rules and evaluates them for an event.
//
// Load turns the files into a Set once. Set.Apply then runs it for any number of events at a time, and
// leaves a Plan in each. Whatever rules do to the outside while they run goes through Effects.
package rules

import (
	"strconv"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
)

// Key is what a term tests or sets. A rule's terms run in the order of their keys, not as written,
// so that cheap tests come before programs and every test before any assignment.
type Key uint8

// The keys that test.
const (
	Action Key = iota
	DevPath
	Kernel
	MatchSymlink
	MatchName
	MatchEnv
	Const
	MatchTag
	Subsystem
	Driver
	WaitFor
	MatchAttr
	MatchSysctl
	Kernels
	Subsystems
	Drivers
	Attrs
	Tags
	Test
	Program
	ImportFile
	ImportProgram
	ImportBuiltin
	ImportDB
	ImportCmdline
	ImportParent
	Result
)

// The keys that assign.
const (
	Option Key = Result + 1 + iota
	Owner
	Group
	Mode
	Tag
	SecLabel
	Env
	Name
	Symlink
	Attr
	Sysctl
	RunBuiltin
	RunProgram
)

// Assigns reports whether the key changes something rather than tests it.
func (k Key) Assigns() bool { return k >= Option }

// SearchesParents reports whether the key may match on a device above the event's.
func (k Key) SearchesParents() bool { return Kernels <= k && k <= Tags }

// Op is a term's operator.
type Op uint8

// The operators.
const (
	Equal Op = iota
	NotEqual
	Assign
	Add
	Remove
	AssignFinal
)

var opSpellings = [...]string{"==", "!=", "=", "+=", "-=", ":="}

// String returns the operator as it is written.
func (o Op) String() string { return opSpellings[o] }

type termFlags uint16

const (
	isGlob termFlags = 1 << iota
	isAnyText
	hasAlternatives
	foldsCase
	valueExpands
	attrExpands
	keepsTrailingSpace
	resolved // number holds the ID or mode
	classic  // read as the 2005 manual says
	enumerates
	onBus // BUS, ID or DRIVER of the 2005 manual
)

// Term is one "KEY{attr} OP value" of a rule. OPTIONS gives a term for each option, with its name in Attr.
type Term struct {
	Attr, Value string
	number      int32 // an ID, mode, mask, priority, level or count of seconds
	Line        uint32
	Col         uint16
	flags       termFlags
	Key         Key
	Op          Op
	word        uint8 // the index in keywords of what was written
}

// Keyword returns the key as it was written, without its braces.
func (t *Term) Keyword() string { return keywords[t.word].name }

// FoldsCase reports whether the value was written i"...".
func (t *Term) FoldsCase() bool { return t.flags&foldsCase != 0 }

// String returns the term in the rules language.
func (t *Term) String() string {
	key, value := t.Keyword(), t.Value
	switch {
	case t.Key == Option && value != "":
		value = t.Attr + "=" + value
	case t.Key == Option:
		value = t.Attr
	case t.Attr != "":
		key += "{" + t.Attr + "}"
	}
	if t.FoldsCase() {
		return key + t.Op.String() + "i" + Quote(value)
	}
	return key + t.Op.String() + Quote(value)
}

type ruleFlags uint8

const (
	alwaysActs ruleFlags = 1 << iota
	needsNode
	setsName
	isClassic
	endsRules
	keepsProcesses
)

// Rule is one logical line.
type Rule struct {
	// Jump is the index of the rule that GOTO leads to, or 0.
	Jump        int32
	Line        uint32
	flags       ruleFlags
	initials    int32 // a bit for each first character that KERNEL takes; see initialBit
	File        *File
	Terms       []Term
	Label, Goto string
}

// Place returns "FILE:LINE".
func (r *Rule) Place() string { return r.File.Path + ":" + strconv.FormatUint(uint64(r.Line), 10) }

// KeepsProcesses reports whether the rule has OPTIONS+="keep_processes": what its PROGRAM, IMPORT{program} and RUN
// leave behind is not killed when the event ends. It is false for a nil rule.
func (r *Rule) KeepsProcesses() bool { return r != nil && r.flags&keepsProcesses != 0 }

// File is a source of rules.
type File struct {
	conffile.File
	Classic bool // whether it was read in the 2005 dialect
}

// Set is compiled rules. Its rules never change, so events may share it.
type Set struct {
	Files    []*File
	Rules    []Rule
	options  Options
	index    *index // nil in a Set for one event
	accounts *accounts
}

// Dialect says how to read what the 2005 manual and today's disagree on.
type Dialect uint8

// The dialects.
const (
	Auto Dialect = iota // classic for a file that needs that manual, and has nothing from later
	Modern
	Classic
)

// Resolve says when the names in OWNER and GROUP are looked up.
type Resolve uint8

// The values of --resolve-names.
const (
	ResolveEarly Resolve = iota
	ResolveLate
	ResolveNever
)

// ParseResolve reads "early", "late" or "never".
func ParseResolve(s string) (Resolve, bool) {
	for i, name := range [...]string{"early", "late", "never"} {
		if s == name {
			return Resolve(i), true
		}
	}
	return ResolveEarly, false
}

// Options steer Load.
type Options struct {
	Dialect Dialect
	Resolve Resolve
	// Etc is the directory of passwd and group.
	Etc string
	// Builtins are the names that IMPORT{builtin} and RUN{builtin} take.
	Builtins []string
	// Notes asks for findings on style and old spellings as well.
	Notes bool
	// MakesNodes, if not nil, is Event.MakesNodes. Where it holds, a modern file's 2005 options work, and need no warning.
	MakesNodes func() bool
	// Only, if not nil, is the one event that the Set is for.
	Only *Subject
}

// Actions are the kernel's words for what happened to a device.
func Actions() [8]string {
	return [...]string{"add", "change", "remove", "bind", "unbind", "move", "online", "offline"}
}
