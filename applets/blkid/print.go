package blkid

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/probe"
)

const entryPrefix = "PART_ENTRY_"

// style says how to print tags.
type style struct {
	format string
	shown  []string // the tags to print; all if empty
	raw    bool
}

type printer struct {
	process *cli.Process
	style
	printed int // devices so far
}

// print prints one device.
func (p *printer) print(path string, tags probe.Result) {
	if len(p.shown) > 0 {
		tags = slices.DeleteFunc(tags, func(tag probe.Tag) bool { return !slices.Contains(p.shown, tag.Name) })
	}
	var head, tail string
	switch {
	case p.format == "device":
		head, tags = path+"\n", nil
	case len(tags) == 0:
		return
	case p.format == "full":
		head, tail = path+":", "\n"
	case p.format == "export":
		head = p.between("", "\n") + "DEVNAME=" + path + "\n"
	case p.format == "udev":
		head = p.between("", "\n")
	case p.format == "json":
		head, tail = p.between(jsonStart+"      {", ",{")+"\n"+jsonMember("device", path), "\n      }"
	}
	for _, tag := range tags {
		head += p.formatTag(tag)
	}
	p.process.Print(head, tail)
	p.printed++
}

// between returns what goes before the first device, or before a later one.
func (p *printer) between(first, later string) string {
	if p.printed == 0 {
		return first
	}
	return later
}

const jsonStart = "{\n   \"blkid\": [\n"

func (p *printer) finish() {
	if p.format == "json" {
		p.process.Print(p.between(jsonStart, ""), "\n   ]\n}\n")
	}
}

func jsonMember(name, value string) string {
	return `         "` + strings.ToLower(name) + `": ` + string(text.AppendJSON(nil, value))
}

func (p *printer) formatTag(tag probe.Tag) string {
	switch p.format {
	case "value":
		return tag.Value + "\n"
	case "export": // Scripts pass this to eval, so a label must not be able to start a command.
		return tag.Name + "=" + p.encode(tag.Value, " \\\"'$`<>;&|") + "\n"
	case "udev":
		return udevLines(tag)
	case "json":
		return ",\n" + jsonMember(tag.Name, tag.Value)
	}
	return " " + tag.Name + `="` + p.encode(tag.Value, `"\`) + `"`
}

// encode writes bytes as "cat -v" does, and puts a backslash before the special ones.
func (p *printer) encode(value, special string) string {
	if p.raw {
		return value
	}
	var out []byte
	for _, c := range []byte(value) {
		if c >= 0x80 {
			out, c = append(out, "M-"...), c-0x80
		}
		if c < ' ' || c == 0x7f {
			out, c = append(out, '^'), c^0x40
		}
		if strings.IndexByte(special, c) >= 0 {
			out = append(out, '\\')
		}
		out = append(out, c)
	}
	return string(out)
}

// udevLines returns a tag as the properties that a rule's IMPORT{program} reads.
func udevLines(tag probe.Tag) string {
	switch name, plain := tag.Name, text.OneLine(tag.Value); {
	case name == "UUID" || name == "UUID_SUB" || strings.HasPrefix(name, "LABEL"):
		return "ID_FS_" + name + "=" + probe.Readable(tag.Value) + "\nID_FS_" + name + "_ENC=" + probe.Escaped(tag.Value) + "\n"
	case name == "VERSION" || strings.HasSuffix(name, "_ID"):
		return "ID_FS_" + name + "=" + probe.Escaped(tag.Value) + "\n"
	case name == "PTUUID" || name == "PTTYPE":
		return "ID_PART_TABLE_" + name[len("PT"):] + "=" + plain + "\n"
	case name == entryPrefix+"NAME" || name == entryPrefix+"TYPE":
		return "ID_" + name + "=" + probe.Escaped(tag.Value) + "\n"
	case strings.HasPrefix(name, entryPrefix):
		return "ID_" + name + "=" + plain + "\n"
	default:
		return "ID_FS_" + name + "=" + plain + "\n"
	}
}

// printClash names the formats in one property, each as USAGE:TYPE or USAGE:TYPE:VERSION.
func (p *printer) printClash(clash *probe.Clash) {
	var words []string
	for _, tags := range clash.Signatures {
		words = append(words, strings.TrimSuffix(tags.Get("USAGE")+":"+tags.Get("TYPE")+":"+probe.Escaped(tags.Get("VERSION")), ":"))
	}
	p.process.Print("ID_FS_AMBIVALENT=", strings.Join(words, " "), "\n")
}
