package link

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/leaf/version"
)

// The keys of [Match] that test the host. They are decided when the files are read.
const (
	onHost = iota
	onVirtualization
	onCommandLine
	onKernelVersion
	onVersion
	onMachineTag
	onCredential
	onArchitecture
	onFirmware
	conditionCount
)

// suits reports whether all conditions hold. One that makes no sense fails, negated or not.
func (m *match) suits(c *Config) bool {
	for slot, value := range &m.conditions {
		if value == "" {
			continue
		}
		argument, negated := strings.CutPrefix(value, "!")
		if checkCondition(uint8(slot), value) != "" || c.holds(slot, argument) == negated {
			return false
		}
	}
	return true
}

// checkCondition returns what was expected, or "" if value is well formed.
func checkCondition(slot uint8, value string) (expected string) {
	argument := strings.TrimPrefix(value, "!")
	switch {
	case value == "":
	case slot == onKernelVersion:
		if _, ok := versionHolds("", argument); !ok {
			return `comparisons such as ">=5.10 <6", or a pattern`
		}
	case slot == onVersion:
		software, comparisons := cutSoftware(argument)
		if _, ok := versionHolds("", comparisons); !ok || software == "glibc" {
			return `kernel or systemd, and comparisons such as ">=5.10 <6"; udevbox does not use glibc`
		}
	case slot == onFirmware:
		_, isBoard := callOf(argument, "device-tree-compatible")
		_, _, _, isField := firmwareField(argument)
		if !isBoard && !isField && argument != "uefi" && argument != "device-tree" {
			return "uefi, device-tree, device-tree-compatible(BOARD) or smbios-field(FIELD OPERATOR VALUE)"
		}
	}
	return ""
}

func (c *Config) holds(slot int, argument string) bool {
	r := &c.host.Roots
	switch slot {
	case onHost:
		if id, ok := host.ParseID(argument); ok {
			return id == c.machineID
		}
		return glob.MatchFold(argument, host.Name())
	case onVirtualization:
		if argument == "private-users" {
			return host.InUserNamespace(r)
		}
		name := host.Virtualization(r)
		if wanted, ok := text.ParseBool(argument); ok {
			return wanted == (name != "none")
		}
		class := "vm"
		if host.IsContainer(name) {
			class = "container"
		}
		return name != "none" && (argument == name || argument == class)
	case onCommandLine:
		name, value, exact := strings.Cut(argument, "=")
		for _, option := range c.host.Cmdline {
			if option.Key == name && (!exact || option.HasValue && (option.Value == value || text.Unquote(option.Value) == value)) {
				return true
			}
		}
		return false
	case onKernelVersion:
		holds, _ := versionHolds(host.KernelVersion(), argument)
		return holds
	case onVersion:
		software, comparisons := cutSoftware(argument)
		release := edition.SystemdVersion
		if software == "kernel" {
			release = host.KernelVersion()
		}
		holds, _ := versionHolds(release, comparisons)
		return holds
	case onMachineTag:
		return slices.ContainsFunc(strings.Split(host.Info(r, "TAGS"), ":"), func(tag string) bool { return tag != "" && glob.Match(argument, tag) })
	case onCredential:
		path := c.credential(argument)
		return path != "" || host.HasCredential(r, argument)
	case onArchitecture:
		if argument == "native" {
			argument = host.NativeArchitecture()
		}
		return argument == host.Architecture()
	}
	if board, ok := callOf(argument, "device-tree-compatible"); ok {
		return slices.Contains(host.Compatible(r), board)
	}
	if field, operator, wanted, ok := firmwareField(argument); ok {
		value, present := host.SMBIOS(r, field)
		return present && compare(value, operator, wanted)
	}
	return argument == "uefi" && host.IsUEFI(r) || argument == "device-tree" && host.HasDeviceTree(r)
}

// credential returns the path of a credential that this process was given, or "".
func (c *Config) credential(name string) string {
	path := c.host.Credentials + "/" + name
	if c.host.Credentials == "" || strings.Trim(name, ".") == "" || strings.Contains(name, "/") || !rawfs.CWD.Exists(path) {
		return ""
	}
	return path
}

// callOf returns the argument in "function(argument)".
func callOf(s, function string) (string, bool) {
	argument, called := strings.CutPrefix(s, function+"(")
	argument, closed := strings.CutSuffix(argument, ")")
	return argument, called && closed
}

func firmwareField(s string) (field, operator, value string, ok bool) {
	s, ok = callOf(s, "smbios-field")
	at := strings.IndexAny(s, "!<=>$")
	if !ok || at <= 0 {
		return "", "", "", false
	}
	operator, value = cutOperator(s[at:])
	words, complete := splitWords(value, false)
	if operator == "" || !complete || len(words) != 1 {
		return "", "", "", false
	}
	return text.Trim(s[:at]), operator, words[0], true
}

func cutOperator(s string) (operator, rest string) {
	for _, operator := range [...]string{"!$=", "$=", "<=", ">=", "==", "!=", "<>", "<", ">", "="} {
		if rest, ok := strings.CutPrefix(s, operator); ok {
			return operator, rest
		}
	}
	return "", s
}

// cutSoftware splits the value of Version= into whose version is meant, and the comparisons.
func cutSoftware(s string) (software, comparisons string) {
	s = text.TrimLeft(s)
	for _, software := range [...]string{"kernel", "systemd", "glibc"} {
		if rest, named := strings.CutPrefix(s, software); named && (rest == "" || strings.IndexByte(" \t!<=>$", rest[0]) >= 0) {
			return software, rest
		}
	}
	return "kernel", s
}

// versionHolds tests a release against every comparison in a list. A word without an operator is a pattern.
func versionHolds(release, list string) (holds, wellFormed bool) {
	words, wellFormed := splitWords(list, false)
	holds = true
	for i := 0; i < len(words); i++ {
		operator, wanted := cutOperator(text.Trim(words[i]))
		if wanted = text.Trim(wanted); wanted == "" {
			if i++; i == len(words) {
				return false, false
			}
			wanted = words[i]
		}
		holds = holds && compare(release, operator, wanted)
	}
	return holds, wellFormed
}

func compare(value, operator, wanted string) bool {
	switch operator {
	case "", "$=", "!$=":
		return glob.Match(wanted, value) != (operator == "!$=")
	case "=", "!=":
		return (value == wanted) == (operator == "=")
	}
	// The other operators spell the outcomes that they accept.
	return strings.IndexByte(operator, "<=>"[1+version.Compare(value, wanted)]) >= 0
}
