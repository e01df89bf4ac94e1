package hwquery

import (
	"errors"
	"strings"
	"sync"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

var command = getopt.Command{
	Name: "hwdb",
	Options: []getopt.Option{
		{Name: "subsystem", Short: 's', Value: "NAME"},
		{Name: "lookup-prefix", Short: 'p', Value: "TEXT"},
		{Name: "filter", Short: 'f', Value: "PATTERN"},
		{Name: "device", Short: 'd', Value: "ID"},
	},
}

// Run is the builtin. It looks up the key that it is given, or else the modalias of the device
// and then of each one above it, until one has properties.
func (d *Database) Run(c *builtin.Call) error {
	if !d.exists() {
		return builtin.ErrNoResult
	}
	line, err := command.Parse(c.Args)
	if err != nil {
		return errors.New(strings.TrimSuffix(err.Error(), "; see hwdb --help"))
	}
	if len(line.Operands) > 0 {
		return d.importKey(c, &line, line.Operands[0])
	}
	start := c.Device
	if id, given := line.Lookup("device"); given {
		if start, err = start.Tree().FromID(id); err != nil {
			c.Log.Debug("hwdb: no device has the ID \"", id, "\"")
			return builtin.ErrNoResult
		}
	}
	subsystem, restricted := line.Lookup("subsystem")
	for at := start; at != nil; at = at.Parent() {
		if at.Subsystem() == "" || restricted && at.Subsystem() != subsystem {
			continue
		}
		var key deviceKey
		if at == start {
			key = keyOf(at)
			d.ancestors.forget(at)
		} else {
			key = d.ancestors.keyOf(at)
		}
		if key.modalias != "" && d.importKey(c, &line, key.modalias) == nil {
			return nil
		} else if key.isUSBDevice { // Above it are only hubs, whose names would mislead.
			break
		}
	}
	return builtin.ErrNoResult
}

func (d *Database) importKey(c *builtin.Call, line *getopt.Line, key string) error {
	err := builtin.ErrNoResult
	for _, property := range d.lookup(line.Get("lookup-prefix") + key) {
		// A backslash in the filter is a plain character.
		if filter, given := line.Lookup("filter"); !given || glob.Match(strings.ReplaceAll(filter, `\`, `\\`), property.Name) {
			c.Set(property.Name, property.Value)
			err = nil
		}
	}
	return err
}

type deviceKey struct {
	modalias    string
	isUSBDevice bool
}

func keyOf(d *device.Device) deviceKey {
	key := deviceKey{d.Property("MODALIAS"), d.Subsystem() == "usb" && d.DevType() == "usb_device"}
	if key.modalias == "" && key.isUSBDevice {
		key.modalias = usbModalias(d)
	}
	return key
}

// usbModalias makes up a key for a whole USB device. The kernel gives one only to its interfaces.
func usbModalias(d *device.Device) string {
	vendor, hasVendor := d.AttrUint("idVendor", 16)
	product, hasProduct := d.AttrUint("idProduct", 16)
	if !hasVendor || !hasProduct || vendor|product > 0xffff {
		return ""
	}
	return "usb:v" + hex4(vendor) + "p" + hex4(product) + ":" + text.OneLine(d.Attr("product"))
}

func hex4(n uint64) string {
	const digits = "0123456789ABCDEF"
	return string([]byte{digits[n>>12&15], digits[n>>8&15], digits[n>>4&15], digits[n&15]})
}

// RememberAncestors lets devices share the keys of the devices above them until the next Refresh, which saves
// reading a uevent file and a record for each. It drops what was learnt so far. As with the method of
// device.Tree, the caller must call it again for each device that goes away or moves.
func (d *Database) RememberAncestors() { d.ancestors.clear(true) }

type ancestorKeys struct {
	mu   sync.Mutex
	keys map[string]deviceKey // by DEVPATH; nil unless RememberAncestors was called
}

func (a *ancestorKeys) clear(enable bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.keys) > 0 || enable && a.keys == nil {
		a.keys = make(map[string]deviceKey)
	}
}

// forget is for a device with an event of its own, whose rules may change its MODALIAS.
func (a *ancestorKeys) forget(d *device.Device) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.keys, d.DevPath())
}

func (a *ancestorKeys) keyOf(d *device.Device) deviceKey {
	a.mu.Lock()
	keys := a.keys
	key, known := keys[d.DevPath()]
	a.mu.Unlock()
	if known {
		return key
	}
	// A device can be slow to answer, so the lock is not held. If the map is replaced meanwhile, this goes to the old one.
	if key = keyOf(d); keys != nil {
		a.mu.Lock()
		keys[strings.Clone(d.DevPath())] = deviceKey{strings.Clone(key.modalias), key.isUSBDevice}
		a.mu.Unlock()
	}
	return key
}
