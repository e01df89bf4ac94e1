// Package inputid is the input_id builtin, which tells from its keys and axes what kind of thing an input device is.
package inputid

import (
	"math/bits"
	"strconv"
	"strings"
	"unsafe"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
)

// Run sets ID_INPUT and the ID_INPUT_* properties.
func Run(c *builtin.Call) error {
	var caps capabilities
	d := c.Device
	for d != nil && !caps.read(d) {
		d = d.Ancestor("input", "")
	}
	if d == nil {
		return nil
	}
	c.Set("ID_INPUT", "1")
	found := caps.classify()
	for i, key := range kindProperties {
		if found&(1<<i) != 0 {
			c.Set(key, "1")
		}
	}
	// Opening the node wakes the hardware, and only absolute axes have a size.
	if caps.events.has(evAbs) && !c.Replay && strings.HasPrefix(c.Device.SysName(), "event") {
		measure(c)
	}
	return nil
}

// bitmap holds the codes up to KEY_MAX.
type bitmap [0x300 / bits.UintSize]uint

// parse reads the kernel's form: words of the reading program's size, in hexadecimal, the highest first.
func (b *bitmap) parse(s string) {
	for i := 0; s != "" && i < len(b); {
		space := strings.LastIndexByte(s, ' ')
		if word, err := strconv.ParseUint(s[space+1:], 16, bits.UintSize); err == nil {
			b[i] = uint(word)
		}
		s = s[:max(space, 0)]
		i++
	}
}

func (b *bitmap) has(code uint) bool { return b[code/bits.UintSize]>>(code%bits.UintSize)&1 != 0 }

// count returns how many of the codes from first to last are set.
func (b *bitmap) count(first, last uint) int {
	n := 0
	for first <= last {
		shift := first % bits.UintSize
		width := min(bits.UintSize-shift, last-first+1)
		n += bits.OnesCount(b[first/bits.UintSize] >> shift << (bits.UintSize - width))
		first += width
	}
	return n
}

type capabilities struct {
	events, keys, relative, absolute, properties bitmap
	onI2C                                        bool
}

// read reports whether d describes its capabilities. The nodes below an input device do not.
func (c *capabilities) read(d *device.Device) bool {
	if d.Action() != "" {
		if d.HasNode() {
			return false
		}
		// An event has the word size of the program that caused it, such as a 32-bit user of uinput.
		d = d.Tree().At(d.DevPath())
	}
	// The uevent file has in one read what the attributes have in six.
	kernel := d.Kernel()
	_, inUevent := kernel.Lookup("EV")
	if !inUevent && !d.HasFile("capabilities/ev") {
		return false
	}
	fact := func(key, attr string) string {
		if inUevent {
			return kernel.Get(key)
		}
		return d.Attr(attr)
	}
	c.events.parse(fact("EV", "capabilities/ev"))
	c.keys.parse(fact("KEY", "capabilities/key"))
	c.relative.parse(fact("REL", "capabilities/rel"))
	c.absolute.parse(fact("ABS", "capabilities/abs"))
	c.properties.parse(fact("PROP", "properties"))
	bus, _, _ := strings.Cut(fact("PRODUCT", "id/bustype"), "/")
	c.onI2C = strings.TrimLeft(bus, "0") == "18"
	return true
}

// axis is struct input_absinfo.
type axis struct{ _, minimum, maximum, _, _, resolution int32 }

func (a *axis) read(node ident.Node, code uintptr) bool {
	const getAbs = ident.IoctlRead | unsafe.Sizeof(axis{})<<16 | 'E'<<8 | 0x40
	return node.Ioctl(getAbs+code, unsafe.Pointer(a)) == nil && a.resolution > 0
}

func (a *axis) millimetres() string {
	return strconv.FormatInt((int64(a.maximum)-int64(a.minimum))/int64(a.resolution), 10)
}

func measure(c *builtin.Call) {
	node, err := ident.OpenNode(c.Device.DevNode())
	if err != nil {
		return
	}
	defer node.Close()
	var x, y axis
	if x.read(node, absX) && y.read(node, absY) {
		c.Set("ID_INPUT_WIDTH_MM", x.millimetres())
		c.Set("ID_INPUT_HEIGHT_MM", y.millimetres())
	}
}
