package rules

import (
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// redirect follows a name of the form "[subsystem/device]rest" to that device, which may be nil.
// Any other name stays with d.
func redirect(d *device.Device, name string) (*device.Device, string) {
	if !strings.HasPrefix(name, "[") {
		return d, name
	}
	which, rest, closed := strings.Cut(name[1:], "]")
	subsystem, sysName, paired := strings.Cut(which, "/")
	if !closed || !paired {
		return d, name
	}
	other, _ := d.Tree().FromName(subsystem, sysName)
	return other, strings.TrimPrefix(rest, "/")
}

func (e *Event) attribute(d *device.Device, name string) (string, bool) {
	if d, name = redirect(d, name); d == nil {
		return "", false
	}
	return d.LookupAttr(name)
}

// expandPath makes the substitutions in a path. It refuses a ".." that the rule did not write itself.
func (e *Event) expandPath(template string, needed bool) (string, bool) {
	path := e.expand(template, needed, asText)
	return path, !needed || climbs(path) <= climbs(template)
}

// filePath returns the file that a term's value means, which is absolute or relative to a device.
// It is "" if that device does not exist. A "/*/" stands for whichever directory has the rest.
func (e *Event) filePath(t *Term) string {
	name, ok := e.expandPath(t.Value, t.flags&valueExpands != 0)
	if !ok {
		return ""
	} else if !strings.HasPrefix(name, "/") {
		return e.attributePath(name)
	}
	return fillWildcard(name)
}

func (e *Event) attributePath(name string) string {
	d, name := redirect(e.Device, name)
	if d == nil {
		return ""
	}
	return fillWildcard(d.Tree().Roots.Sys + d.DevPath() + "/" + name)
}

func fillWildcard(path string) string {
	dir, rest, found := strings.Cut(path, "/*/")
	if !found {
		return path
	}
	entries, _ := rawfs.Anywhere.List(dir)
	for _, entry := range entries {
		if entry.Name[0] != '.' && rawfs.Anywhere.Exists(dir, "/", entry.Name, "/", rest) {
			return dir + "/" + entry.Name + "/" + rest
		}
	}
	return path
}

// sysctlPath takes a name with dots or with slashes. The first separator decides, and the other is a plain character.
func (e *Event) sysctlPath(t *Term) string {
	name := []byte(e.expand(t.Attr, t.flags&attrExpands != 0, asText))
	if first := strings.IndexAny(string(name), "./"); first >= 0 && name[first] == '.' {
		for i, c := range name {
			if c == '.' || c == '/' {
				name[i] = '.' + '/' - c
			}
		}
	}
	if climbs(string(name)) > 0 {
		return ""
	}
	return e.Device.Tree().Roots.Proc + "/sys/" + string(name)
}

// climbs counts the ".." elements of a path.
func climbs(path string) (count int) {
	for more := strings.Contains(path, ".."); more; {
		var element string
		if element, path, more = strings.Cut(path, "/"); element == ".." {
			count++
		}
	}
	return count
}
