// Package v4lid is the v4l_id helper, which reads the name and abilities of a Video4Linux device.
package v4lid

import (
	"unsafe"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

var command = getopt.Command{
	Name:     "v4l_id",
	Usage:    "DEVICE",
	About:    "Print the name and abilities of a Video4Linux device as KEY=VALUE lines.",
	Examples: "v4l_id /dev/video0",
}

// capability is struct v4l2_capability.
type capability struct {
	_           [16]byte
	card        [32]byte
	_           [36]byte
	whole, node uint32 // the abilities of the hardware, and those of this node
	_           [3]uint32
}

const queryCapability = ident.IoctlRead | unsafe.Sizeof(capability{})<<16 | 'V'<<8

// Main returns 2 if no node is named and 3 if it cannot be opened. For another kind of node it prints nothing.
func Main(p *builtin.Program) int {
	line, exit, done := ident.Parse(p, &command)
	if done {
		return exit
	}
	if len(line.Operands) == 0 {
		ident.NoDevice(p, &command)
		return 2
	}
	node, ok := ident.Open(p, line.Operands[0], 0)
	if !ok {
		return 3
	}
	defer node.Close()
	var c capability
	if node.Ioctl(queryCapability, unsafe.Pointer(&c)) == nil {
		c.export(p)
	}
	return 0
}

func (c *capability) export(p *builtin.Program) {
	const hasNodeAbilities = 1 << 31
	flags, list := c.whole, ":"
	if flags&hasNodeAbilities != 0 {
		flags = c.node
	}
	for _, ability := range [...]struct {
		flags uint32
		name  string
	}{
		{0x1001, "capture:"}, {0x2002, "video_output:"}, {0x4, "video_overlay:"},
		{0x20000, "audio:"}, {0x10000, "tuner:"}, {0x40000, "radio:"},
	} {
		if flags&ability.flags != 0 {
			list += ability.name
		}
	}
	p.Export("ID_V4L_VERSION", "2")
	if name := ident.CString(c.card[:]); ident.Printable(name) {
		p.Export("ID_V4L_PRODUCT", name)
	}
	p.Export("ID_V4L_CAPABILITIES", list)
}
