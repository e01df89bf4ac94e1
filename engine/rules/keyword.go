package rules

import "github.com/udevbox/udevbox/engine/leaf/text"

// none stands for a use that a keyword does not have.
const none Key = 255

type attrUse uint8

const (
	noAttr attrUse = iota
	needsAttr
	mayHaveAttr
)

// keyword is a key's name and the grammar that goes with it.
type keyword struct {
	name          string
	tests, sets   Key
	attr          attrUse
	list          bool   // takes += and -=
	anyOpTests    bool   // an assignment operator is a normal way to write the test
	in2005        bool   // the 2005 manual has it
	todaySpelling string // set for a key that only the 2005 manual has
}

// The most used come first, since they are searched in order.
var keywords = [...]keyword{
	{name: "ENV", tests: MatchEnv, sets: Env, attr: needsAttr, in2005: true},
	{name: "KERNEL", tests: Kernel, sets: none, in2005: true},
	{name: "SUBSYSTEM", tests: Subsystem, sets: none, in2005: true},
	{name: "SYMLINK", tests: MatchSymlink, sets: Symlink, list: true, in2005: true},
	{name: "GOTO", tests: none, sets: none},
	{name: "IMPORT", tests: ImportProgram, sets: none, attr: needsAttr, anyOpTests: true},
	{name: "ATTRS", tests: Attrs, sets: none, attr: needsAttr},
	{name: "GROUP", tests: none, sets: Group, in2005: true},
	{name: "ACTION", tests: Action, sets: none, in2005: true},
	{name: "SUBSYSTEMS", tests: Subsystems, sets: none},
	{name: "LABEL", tests: none, sets: none},
	{name: "MODE", tests: none, sets: Mode, in2005: true},
	{name: "ATTR", tests: MatchAttr, sets: Attr, attr: needsAttr},
	{name: "OPTIONS", tests: none, sets: Option, in2005: true},
	{name: "RUN", tests: none, sets: RunProgram, attr: mayHaveAttr, list: true, in2005: true},
	{name: "TAG", tests: MatchTag, sets: Tag, list: true},
	{name: "TEST", tests: Test, sets: none, attr: mayHaveAttr},
	{name: "NAME", tests: MatchName, sets: Name, in2005: true},
	{name: "KERNELS", tests: Kernels, sets: none},
	{name: "DRIVERS", tests: Drivers, sets: none},
	{name: "DRIVER", tests: Driver, sets: none, in2005: true},
	{name: "DEVPATH", tests: DevPath, sets: none},
	{name: "PROGRAM", tests: Program, sets: none, anyOpTests: true, in2005: true},
	{name: "RESULT", tests: Result, sets: none, in2005: true},
	{name: "OWNER", tests: none, sets: Owner, in2005: true},
	{name: "TAGS", tests: Tags, sets: none},
	{name: "SYSCTL", tests: MatchSysctl, sets: Sysctl, attr: needsAttr},
	{name: "CONST", tests: Const, sets: none, attr: needsAttr},
	{name: "SECLABEL", tests: none, sets: SecLabel, attr: needsAttr},
	{name: "WAIT_FOR", tests: WaitFor, sets: none, anyOpTests: true},
	{name: "WAIT_FOR_SYSFS", tests: WaitFor, sets: none, anyOpTests: true},
	{name: "BUS", tests: Subsystems, sets: none, todaySpelling: "SUBSYSTEMS", in2005: true},
	{name: "ID", tests: Kernels, sets: none, todaySpelling: "KERNELS", in2005: true},
	{name: "SYSFS", tests: Attrs, sets: none, attr: needsAttr, todaySpelling: "ATTRS", in2005: true},
}

func findKeyword(name string) (index uint8, ok bool) {
	for i := range &keywords {
		if known := keywords[i].name; len(known) == len(name) && known[0] == name[0] && known == name {
			return uint8(i), true
		}
	}
	return 0, false
}

func keywordNames() []string {
	var names []string
	for i := range &keywords {
		if keywords[i].todaySpelling == "" {
			names = append(names, keywords[i].name)
		}
	}
	return names
}

// suggest returns a remedy that names the nearest choice, or "".
func suggest(word string, choices []string) string {
	if near := text.Nearest(word, choices); near != "" {
		return "did you mean " + near + "?"
	}
	return ""
}
