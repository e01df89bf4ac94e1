package naming

import (
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Device is a directory of sysfs. Methods that return a Device return nil if there is none.
type Device interface {
	// DevPath returns the real path below sysfs, such as "/devices/virtual/net/lo".
	DevPath() string
	Subsystem() string
	// Property returns what the kernel or a rule has set, such as DEVTYPE or IFINDEX, or "".
	Property(key string) string
	// Attr returns a text attribute without its line end. The name may lead through directories and links.
	Attr(name string) (string, bool)
	// AttrByte returns one byte of a binary attribute.
	AttrByte(name string, offset int) (byte, bool)
	// ReadLink returns the target of a link in the device's directory, or "".
	ReadLink(name string) string
	// List returns the names in a directory, given relative to the device's.
	List(dir string) []string
	Parent() Device
	// Follow returns the directory at a path, which starts at the top of sysfs if it starts with "/".
	Follow(path string) Device
	// Devicetree returns the top of the machine's devicetree.
	Devicetree() Device
}

const allowProperty = "ID_NET_NAME_ALLOW"

// attr reads an attribute. One that the device's properties hide from naming is absent.
func attr(d Device, name string) (string, bool) {
	if hiddenBy(d, name) != "" {
		return "", false
	}
	return d.Attr(name)
}

// hiddenBy returns the property that hides an attribute, or "".
func hiddenBy(d Device, name string) string {
	for _, key := range [...]string{allowKey(name), allowProperty} {
		if allowed, isSet := text.ParseBool(d.Property(key)); isSet && allowed {
			break
		} else if isSet {
			return key
		}
	}
	return ""
}

func allowKey(name string) string {
	if name == "iflink" { // All that is read of a veth interface, of which there can be thousands.
		return allowProperty + "_IFLINK"
	}
	return allowProperty + "_" + strings.ToUpper(name)
}

// attrNumber reads an attribute as a 32-bit number.
func attrNumber(d Device, name string) (uint64, bool) {
	value, _ := attr(d, name)
	return parseNumber(value, 32)
}

func sysName(d Device) string {
	path := d.DevPath()
	return path[strings.LastIndexByte(path, '/')+1:]
}

// ancestor returns the nearest device above d in a subsystem. An empty devType matches any.
func ancestor(d Device, subsystem, devType string) Device {
	for d = d.Parent(); d != nil; d = d.Parent() {
		if d.Subsystem() == subsystem && (devType == "" || d.Property("DEVTYPE") == devType) {
			break
		}
	}
	return d
}
