package device

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Kernel returns the kernel's properties: the event's, or else those in the uevent file.
func (d *Device) Kernel() *ordered.Map {
	if d.known&knowsKernel == 0 {
		d.known |= knowsKernel
		d.kernel.Set("DEVPATH", d.devPath)
		if subsystem := d.Subsystem(); subsystem != "" {
			d.kernel.Set("SUBSYSTEM", subsystem)
		}
		d.addKernelProperties(d.Attr("uevent"), '\n')
	}
	return &d.kernel
}

func (d *Device) addKernelProperties(list string, separator byte) {
	// Some drivers end a value with a newline, and devices can put one in theirs.
	cutLines := separator != '\n' && strings.IndexByte(list, '\n') >= 0
	for list != "" {
		var entry string
		if entry, list, _ = text.CutByte(list, separator); cutLines {
			entry, _, _ = text.CutByte(entry, '\n')
		}
		key, value, ok := text.CutByte(entry, '=')
		// The first of two wins, so that text from a device cannot stand in for what the kernel said.
		if !ok || key == "" || d.kernel.Has(key) {
			continue
		}
		if key == "DEVNAME" {
			if value, ok = d.tree.nodePath(value); !ok {
				continue
			}
		}
		d.kernel.Set(key, value)
	}
}

// nodePath makes the kernel's name for a node absolute, and refuses one outside the device directory.
func (t *Tree) nodePath(name string) (string, bool) {
	if rest, ok := strings.CutPrefix(name, t.Roots.Dev); ok && strings.HasPrefix(rest, "/") {
		name = rest[1:]
	}
	name, ok := text.CleanRelative(name)
	return t.Roots.Dev + "/" + name, ok
}

// Record returns what rules decided about the device. For the device of an event
// it starts empty and the rules fill it; for any other it comes from the database.
func (d *Device) Record() *database.Record {
	if d.record == nil {
		d.record = new(database.Record)
	}
	if d.known&knowsRecord == 0 {
		d.known |= knowsRecord
		if content, ok := d.tree.pretended[d.ID()]; ok {
			d.record.Parse(content)
			d.stored = true
		} else if id := d.ID(); id != "" {
			_, err := d.tree.Store.Load(id, d.record)
			d.stored = err == nil
		}
		if d.record.Node != "" {
			d.SetNodeName(d.record.Node)
		}
	}
	return d.record
}

// IsInitialized reports whether the device's record came from the database.
func (d *Device) IsInitialized() bool {
	d.Record()
	return d.stored
}

// IsProcessed reports whether the device is ready for use: it has a record, and the daemon is neither
// in the middle of an event for it nor renaming it.
func (d *Device) IsProcessed() bool {
	return d.IsInitialized() && !d.isMarked("ID_PROCESSING") && !d.isMarked("ID_RENAMING")
}

func (d *Device) isMarked(key string) bool {
	marked, _ := text.ParseBool(d.Record().Properties.Get(key))
	return marked
}

// LookupProperty returns a property, whether the kernel or a rule set it.
func (d *Device) LookupProperty(key string) (string, bool) {
	record := d.Record()
	if value, ok := record.Properties.Lookup(key); ok {
		return value, true
	}
	switch key {
	case "DEVLINKS", "TAGS", "CURRENT_TAGS", "USEC_INITIALIZED":
		var scratch [128]byte
		value := d.appendDerived(scratch[:0], key)
		return string(value), len(value) > 0
	}
	return d.Kernel().Lookup(key)
}

// Property returns a property, or "".
func (d *Device) Property(key string) string {
	value, _ := d.LookupProperty(key)
	return value
}

// SetProperty sets a property that is to be stored, unless its name starts with a dot.
// It ignores a name that could not be read back, and keeps the value to one line.
func (d *Device) SetProperty(key, value string) {
	for i := range len(key) {
		if c := key[i]; c == '=' || c < ' ' {
			return
		}
	}
	if key != "" {
		d.Record().Properties.Set(key, text.OneLine(value))
	}
}

// UnsetProperty removes a property, also one that the kernel set.
func (d *Device) UnsetProperty(key string) {
	d.Record().Properties.Delete(key)
	switch key {
	case "ACTION", "DEVPATH", "SUBSYSTEM", "SEQNUM", "DEVNAME", "MAJOR", "MINOR", "IFINDEX": // These say which device it is.
	default:
		d.Kernel().Delete(key)
	}
}

// appendDerived appends a property that is another form of a part of the record.
func (d *Device) appendDerived(out []byte, key string) []byte {
	tags := &d.record.CurrentTags
	switch key {
	case "USEC_INITIALIZED":
		if d.record.Initialized != 0 {
			out = strconv.AppendUint(out, d.record.Initialized, 10)
		}
		return out
	case "DEVLINKS":
		for i, link := range d.record.Links.Pairs() {
			if i > 0 {
				out = append(out, ' ')
			}
			out = append(append(append(out, d.tree.Roots.Dev...), '/'), link.Key...)
		}
		return out
	case "TAGS":
		tags = &d.record.Tags
	}
	for _, tag := range tags.Pairs() {
		out = append(append(out, ':'), tag.Key...)
	}
	if tags.Len() > 0 {
		out = append(out, ':')
	}
	return out
}

// AppendProperties appends every public property as "KEY=VALUE" and a NUL, in systemd's order.
func (d *Device) AppendProperties(out []byte) []byte {
	set := &d.Record().Properties
	pair := func(key, value string) {
		if key[0] != '.' {
			out = append(append(append(append(out, key...), '='), value...), 0)
		}
	}
	derived := func(key string) {
		bare := append(append(out, key...), '=')
		if full := d.appendDerived(bare, key); len(full) > len(bare) && !set.Has(key) {
			out = append(full, 0)
		}
	}
	for _, p := range d.Kernel().Pairs() {
		if value, ok := set.Lookup(p.Key); ok {
			p.Value = value
		}
		pair(p.Key, p.Value)
	}
	derived("USEC_INITIALIZED")
	for _, p := range set.Pairs() {
		if !d.kernel.Has(p.Key) {
			pair(p.Key, p.Value)
		}
	}
	derived("DEVLINKS")
	derived("TAGS")
	derived("CURRENT_TAGS")
	return out
}

// Environ returns every public property as "KEY=VALUE".
func (d *Device) Environ() []string {
	all := string(d.AppendProperties(make([]byte, 0, 1024)))
	return strings.Split(strings.TrimSuffix(all, "\x00"), "\x00")
}
