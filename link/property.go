package link

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Properties returns what ImportProperty=, Property= and UnsetProperty= list, which take effect in that order.
// The assignments are "KEY=VALUE". The slices belong to the file.
func (f *File) Properties() (imported, assigned, unset []string) {
	return f.imported, f.assigned, f.unset
}

func isPropertyName(name string) bool {
	for i := range len(name) {
		if !text.IsAlnum(name[i]) && name[i] != '_' {
			return false
		}
	}
	return name != "" && !text.IsDigit(name[0])
}

// propertyItem returns a name or an assignment with its specifiers expanded, or else what was expected.
func propertyItem(c *Config, word string, assignment bool) (item, expected string) {
	item, ok := expand(c, word)
	if !ok {
		return "", `"%%" for a percent sign; the specifiers are %a %A %b %B %H %l %m %M %o %q %T %v %V %w %W`
	}
	name, _, assigns := strings.Cut(item, "=")
	if assigns != assignment || !isPropertyName(name) {
		if assignment {
			return "", `KEY=VALUE, with a key of letters, digits and "_"`
		}
		return "", `a name of letters, digits and "_"`
	}
	switch name {
	case "ACTION", "DEVLINKS", "DEVNAME", "DEVPATH", "DEVTYPE", "DRIVER", "IFINDEX", "MAJOR", "MINOR", "SEQNUM", "SUBSYSTEM", "TAGS",
		"CURRENT_TAGS", "DEVPATH_OLD", "INTERFACE", "INTERFACE_OLD", "MODALIAS", "SYNTH_UUID", "UDEV_DATABASE_VERSION", "USEC_INITIALIZED":
		return "", "a property that does not belong to the kernel or the device manager"
	}
	return item, ""
}

// expand replaces specifiers. Without a Config each stands for its own letter.
func expand(c *Config, s string) (string, bool) {
	var out []byte
	for {
		before, after, found := strings.Cut(s, "%")
		if out = append(out, before...); !found {
			return string(out), true
		}
		switch {
		case after == "" || !text.IsAlnum(after[0]):
			out, s = append(out, '%'), strings.TrimPrefix(after, "%")
		case !strings.Contains("aAbBHlmMoqTvVwW", after[:1]):
			return "", false
		case c == nil:
			s = after
		default:
			out, s = append(out, c.specifier(after[0])...), after[1:]
		}
	}
}

func (c *Config) specifier(letter byte) string {
	r := &c.host.Roots
	switch letter {
	case 'a':
		return host.Architecture()
	case 'b':
		id, _ := host.BootID(r)
		return id.String()
	case 'm':
		return c.machineID.String()
	case 'T':
		return "/tmp"
	case 'V':
		return "/var/tmp"
	case 'v':
		return host.KernelVersion()
	case 'H':
		return host.Name()
	case 'q':
		if pretty := host.Info(r, "PRETTY_HOSTNAME"); pretty != "" {
			return pretty
		}
		fallthrough
	case 'l':
		short, _, _ := strings.Cut(host.Name(), ".")
		return short
	}
	fields := [...]string{"IMAGE_VERSION", "BUILD_ID", "IMAGE_ID", "ID", "VERSION_ID", "VARIANT_ID"}
	return host.Release(r, fields[strings.IndexByte("ABMowW", letter)])
}
