package lint

import (
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

// Programs finds the programs that rules name and that cannot run.
type Programs struct {
	Top       string // of the system's roots
	Elsewhere bool   // they are to run on the system below Top, so absolute paths start there too
}

// Rules returns a warning for each. A program that a TEST in the same file asks about is taken to be optional.
func (p Programs) Rules(set *rules.Set) []conffile.Finding {
	var c checker
	tested := map[[2]string]bool{}
	for r := range set.Rules {
		c.rule = &set.Rules[r]
		for i := range c.rule.Terms {
			if t := &c.rule.Terms[i]; t.Key == rules.Test {
				tested[[2]string{c.rule.File.Path, t.Value}] = true
			} else if name := programName(t); name != "" && !tested[[2]string{c.rule.File.Path, name}] {
				if cause, remedy := p.Check(t); cause != "" {
					c.warn(t, cause, remedy)
				}
			}
		}
	}
	return c.findings
}

// IsLocal reports whether a rules file is the administrator's, and neither a vendor's nor built in.
func IsLocal(file conffile.File, where *roots.Roots) bool {
	return file.Builtin == "" && !strings.HasPrefix(file.Path, where.UsrLib("")) && !strings.HasPrefix(file.Path, where.Lib(""))
}

// programName returns the program that a term runs, or "" if it runs none or the name depends on the event.
func programName(t *rules.Term) string {
	if t.Key != rules.Program && t.Key != rules.ImportProgram && t.Key != rules.RunProgram || t.Op == rules.Remove {
		return ""
	} else if words := text.SplitQuoted(t.Value); len(words) > 0 && !strings.ContainsAny(words[0], "$%") {
		return words[0]
	}
	return ""
}

// Check returns why a term's program cannot run, or "".
func (p Programs) Check(t *rules.Term) (cause, remedy string) {
	name := programName(t)
	if name == "" {
		return "", ""
	}
	host := roots.Host()
	top, places := p.absoluteTop(), []string{name}
	if name[0] != '/' {
		top, places = p.Top, []string{host.UsrLib("udev/" + name), host.Lib("udev/" + name)}
	}
	for _, place := range places {
		if path, found := find(top, place); found {
			return p.checkFile(place, path)
		}
	}
	if slices.Contains(event.Helpers(), rawfs.Base(name)) {
		return "", ""
	}
	cause, remedy = "there is no program "+name, "install it, or correct the path"
	if name[0] != '/' {
		cause += " in " + host.UsrLib("udev") + " or " + host.Lib("udev") + ", and PATH is not searched"
	}
	for _, dir := range [...]string{"/usr/bin/", "/usr/sbin/", "/bin/", "/sbin/", "/usr/local/bin/", "/usr/local/sbin/"} {
		other := dir + rawfs.Base(name)
		if path, found := find(p.absoluteTop(), other); found {
			if problem, _ := p.checkFile(other, path); problem == "" {
				return cause, "did you mean " + other + "?"
			}
		}
	}
	return cause, remedy
}

func (p Programs) absoluteTop() string {
	if p.Elsewhere {
		return p.Top
	}
	return ""
}

func (p Programs) checkFile(name, path string) (cause, remedy string) {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return "", ""
	} else if stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return name + " is not a file", "correct the path"
	} else if stat.Mode&0o111 == 0 {
		return name + " is not executable", "run chmod +x " + name
	}
	start, readable := readStart(path)
	firstLine, _, _ := strings.Cut(start, "\n")
	command, isScript := strings.CutPrefix(firstLine, "#!")
	switch words := strings.Fields(command); {
	case !readable || strings.IndexByte(start, 0) >= 0 && !isScript: // The kernel knows more binary formats than ELF.
	case strings.HasPrefix(start, "\ufeff#!"):
		return name + " has a byte-order mark before its #!", "save it as UTF-8 without one"
	case !isScript || len(words) == 0:
		return name + " lacks a #! line, and no shell is started for it", "make #!/bin/sh its first line"
	case strings.HasSuffix(firstLine, "\r"):
		return name + " has a carriage return at the end of its #! line", "save it with Unix line ends"
	default:
		if _, found := find(p.absoluteTop(), words[0]); !found {
			return name + " needs the interpreter " + words[0] + ", which is not there", "install it, or correct the #! line"
		}
	}
	return "", ""
}

// readStart returns as much of a file as the kernel looks at to choose its format.
func readStart(path string) (string, bool) {
	fd, err := rawfs.Anywhere.Open(unix.O_RDONLY, 0, path)
	if err != nil {
		return "", false
	}
	defer rawfs.Close(fd)
	var start [256]byte
	count, err := unix.Read(fd, start[:])
	return string(start[:max(count, 0)]), err == nil
}

// find follows a path as the system below top would, where an absolute link leads to a place below top too.
// What this user may not look at counts as found.
func find(top, path string) (string, bool) {
	const maxLinks = 40
	reached := ""
	for links := 0; path != ""; {
		var element string
		if element, path, _ = strings.Cut(path, "/"); element == ".." {
			reached = rawfs.Parent(reached)
		}
		if element == "" || element == "." || element == ".." {
			continue
		}
		switch target, err := rawfs.Anywhere.ReadLink(top, reached, "/", element); {
		case err == unix.EINVAL || err == unix.EACCES:
			reached += "/" + element
		case err != nil || links == maxLinks:
			return "", false
		default:
			if links, path = links+1, target+"/"+path; target[0] == '/' {
				reached = ""
			}
		}
	}
	return top + "/" + strings.TrimPrefix(reached, "/"), true
}
