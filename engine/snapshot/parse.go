package snapshot

import (
	"errors"
	"path"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// The characters that an attribute's text escapes, and the letter for each.
const (
	escaped       = "\\\"\n\t\r\b\f\v"
	escapeLetters = "\\\"ntrbfv"
)

// Limits, far above what sysfs holds.
const (
	maxPath  = 2048
	maxDepth = 128
)

// file is a file or link to be made, at a clean path below sysfs.
type file struct {
	path, content string // content is the target, for a link
	line          int
}

// block is one device.
type block struct {
	devPath     string
	line        int
	kernel      ordered.Map
	record      database.Record
	inOrder     bool // the kernel's properties come first, and USEC_INITIALIZED ends them
	pastKernel  bool
	initialized bool
}

// content is a parsed snapshot.
type content struct {
	name         string
	blocks       []*block
	files, links []file
}

func (c *content) errorAt(line int, cause string) error {
	return errors.New(conffile.Finding{File: c.name, Line: line, Cause: cause}.String())
}

func parse(name, source string) (*content, error) {
	c, number, padded := &content{name: name}, 0, isPadded(source)
	for line := range strings.Lines(source) {
		if number++; padded {
			line = text.TrimRight(line)
		}
		if line = text.TrimLeft(strings.TrimSuffix(line, "\n")); line == "" || line[0] == '#' {
			continue
		}
		if cause := c.parseLine(line, number); cause != "" {
			return nil, c.errorAt(number, cause)
		}
	}
	if len(c.blocks) == 0 {
		return nil, c.errorAt(0, "there is no device in it")
	}
	for _, b := range c.blocks {
		if subsystem := b.kernel.Get("SUBSYSTEM"); !isName(subsystem) {
			return nil, c.errorAt(b.line, "the device needs a line \"E: SUBSYSTEM=NAME\"")
		}
	}
	return c, nil
}

// isPadded reports whether a terminal, mail program or editor has put spaces at the ends of the lines. A property or an
// attribute can end in a space of its own, so the sign is one on a line that cannot.
func isPadded(source string) bool {
	for line := range strings.Lines(source) {
		line = strings.TrimSuffix(line, "\n")
		bare := text.Trim(line)
		if len(text.TrimRight(line)) == len(line) || strings.HasPrefix(bare, "#") {
			continue
		}
		kind, rest, _ := strings.Cut(bare, ":")
		key, _, _ := strings.Cut(text.TrimLeft(rest), "=")
		switch {
		case kind == "A":
		case kind == "E" && !strings.Contains(" DEVPATH DEVNAME DEVTYPE DEVLINKS DRIVER SUBSYSTEM MAJOR MINOR INTERFACE IFINDEX ", " "+key+" "):
		default:
			return true
		}
	}
	return false
}

func isName(s string) bool { return s != "" && s[0] != '.' && !strings.Contains(s, "/") }

// parseLine returns what is wrong with a line, or "".
func (c *content) parseLine(line string, number int) (cause string) {
	if len(line) < 2 || line[1] != ':' || strings.IndexByte(line, 0) >= 0 {
		return "expected a letter, a colon and text, as in \"P: /devices/...\""
	}
	kind, rest := line[0], text.TrimLeft(line[2:])
	if kind == 'P' {
		devPath, ok := resolve("", text.Trim(rest))
		if !ok || strings.Count(devPath, "/") < 2 {
			return "\"" + rest + "\" is not the path of a device inside sysfs"
		}
		c.blocks = append(c.blocks, &block{devPath: devPath, line: number})
		return ""
	} else if len(c.blocks) == 0 {
		return "expected \"P: /devices/...\" before this line"
	}
	b := c.blocks[len(c.blocks)-1]
	key, value, paired := strings.Cut(rest, "=")
	switch priority, err := strconv.ParseInt(text.Trim(rest), 10, 32); {
	case kind == 'N': // A value is what reading the node gave.
		b.setProperty("DEVNAME", text.Trim(key))
	case kind == 'S':
		b.addLink(text.Trim(rest))
	case kind == 'L' && err == nil: // These two are lines of "udevadm info", whose output also loads.
		b.record.LinkPriority = int32(priority)
	case strings.IndexByte("MRUTDIQVJB", kind) >= 0:
	case strings.IndexByte("EAHL", kind) < 0:
		return "unknown kind of line \"" + line[:2] + "\"; expected P, N, S, E, A, H or L"
	case !paired || key == "":
		return "expected NAME=VALUE after \"" + line[:2] + "\""
	case kind == 'E':
		b.setProperty(key, value)
	default:
		return c.addFile(kind, b.devPath, key, value, number)
	}
	return ""
}

func (c *content) addFile(kind byte, devPath, name, value string, number int) (cause string) {
	at, ok := resolve(devPath, name)
	if !ok {
		return "\"" + name + "\" is not a path inside sysfs, of at most 2048 bytes and 128 elements"
	}
	switch kind {
	case 'A':
		c.files = append(c.files, file{at, unescape(value), number})
	case 'H':
		if value, ok = unhex(text.Trim(value)); !ok {
			return "the value of " + name + " is not pairs of hexadecimal digits"
		}
		c.files = append(c.files, file{at, value, number})
	default:
		if value = text.Trim(value); !staysInside(at, value) {
			return "the link " + name + " leads to \"" + value + "\", which is not a plain relative path inside sysfs"
		}
		c.links = append(c.links, file{at, value, number})
	}
	return ""
}

// resolve returns the path of name from dir, and whether that is below the top of sysfs and within the limits.
func resolve(dir, name string) (string, bool) {
	joined := path.Join("."+dir, name)
	return "/" + joined, joined != "." && !strings.HasPrefix(joined+"/", "../") && len(joined) <= maxPath && strings.Count(joined, "/") < maxDepth
}

// staysInside reports whether a link at linkPath leads to a place in sysfs. The target may climb only
// at its start, through directories that are known to be real: after another link, ".." could lead anywhere.
func staysInside(linkPath, target string) bool {
	_, inside := resolve(rawfs.Parent(linkPath), target)
	return inside && target != "" && target[0] != '/' && strings.TrimSuffix(target, "/") == path.Clean(target)
}

func (b *block) addLink(name string) {
	if name, ok := text.CleanRelative(strings.TrimPrefix(name, roots.Host().Dev+"/")); ok {
		b.record.Links.Add(name)
		b.initialized = true
	}
}

func (b *block) setProperty(key, value string) {
	switch key {
	case "DEVPATH":
		b.inOrder = b.kernel.Len() == 0 || b.kernel.Len() == 1 && b.kernel.Has("DEVNAME")
		if b.inOrder {
			b.kernel.Set(key, value)
		}
	case "DEVNAME":
		name := strings.TrimPrefix(value, roots.Host().Dev+"/")
		b.kernel.Delete(key) // An N line came first, and is not where the kernel lists it.
		b.kernel.Set(key, name)
	case "SUBSYSTEM", "MAJOR", "MINOR", "IFINDEX":
		b.kernel.Set(key, text.Trim(value))
	case "USEC_INITIALIZED":
		b.record.Initialized, _ = strconv.ParseUint(text.Trim(value), 10, 64)
		b.initialized, b.pastKernel = true, true
	case "DEVLINKS":
		for link := range strings.FieldsSeq(value) {
			b.addLink(link)
		}
	case "TAGS", "CURRENT_TAGS":
		b.addTags(value, key == "CURRENT_TAGS")
	default:
		if b.inOrder && b.pastKernel || !b.inOrder && isSetByRules(key) {
			b.record.Properties.Set(key, value)
			b.initialized = true
		} else {
			b.kernel.Set(key, value)
		}
	}
}

func (b *block) addTags(list string, current bool) {
	for tag := range strings.SplitSeq(text.Trim(list), ":") {
		if database.ValidTag(tag) {
			b.record.Tags.Add(tag)
			if b.initialized = true; current {
				b.record.CurrentTags.Add(tag)
			}
		}
	}
}

// isSetByRules knows the families of properties that distributions' rules set, and the kernel does not.
func isSetByRules(key string) bool {
	switch family, _, _ := strings.Cut(key, "_"); family {
	case "ID", "SYSTEMD", "UDISKS", "UPOWER", "LIBINPUT", "NM", "MD", "DM", "LVM", "SOUND", "PULSE", "ACP", "COLORD",
		"EVDEV", "KEYBOARD", "MOUSE", "POINTINGSTICK", "XKBMODEL", "XKBLAYOUT", "XKBVARIANT", "XKBOPTIONS", "GPHOTO2", "MEMORY":
		return true
	}
	return false
}

// unescape undoes C's escapes: letters, and up to three octal digits. Any other character stands for itself.
func unescape(s string) string {
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '\\' && i+1 < len(s) {
			i++
			end := i
			for c = 0; end < min(i+3, len(s)) && s[end] >= '0' && s[end] <= '7'; end++ {
				c = c<<3 | (s[end] - '0')
			}
			if at := strings.IndexByte(escapeLetters, s[i]); end > i {
				i = end - 1
			} else if c = s[i]; at >= 0 {
				c = escaped[at]
			}
		}
		out = append(out, c)
	}
	return string(out)
}

func unhex(s string) (string, bool) {
	out := make([]byte, len(s)/2)
	for i := range out {
		n, err := strconv.ParseUint(s[2*i:2*i+2], 16, 8)
		if err != nil {
			return "", false
		}
		out[i] = byte(n)
	}
	return string(out), len(s)%2 == 0
}
