package v4lid

import (
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
)

func run(c *capability) identtest.Outcome {
	outcome, _ := identtest.Run(func(p *builtin.Program) int { c.export(p); return 0 })
	return outcome
}

func TestSameAsDebian(t *testing.T) {
	relay := identtest.NewRelay(t)
	identtest.Cases(t, 40, func(name string, d identtest.Dice) {
		c := capability{whole: d.Uint32() & d.Uint32(), node: d.Uint32() & d.Uint32()}
		copy(c.card[:], d.Text(d.IntN(32)))
		drive := &identtest.Drive{Ioctl: func(request, _ uintptr) (int, []byte, unix.Errno) {
			if request != queryCapability {
				return 0, nil, unix.ENOTTY
			}
			return 0, unsafe.Slice((*byte)(unsafe.Pointer(&c)), unsafe.Sizeof(c)), 0
		}}
		identtest.Same(t, "case "+name, relay.Run(t, drive, "v4l_id", "/dev/null"), run(&c))
	})
}

func TestNameCannotAddAProperty(t *testing.T) {
	var c capability
	copy(c.card[:], "Camera\nREMOVE_CMD=/bin/false\r\nA=BCD")
	identtest.OnlyProperties(t, run(&c).Output, "ID_V4L_")
}
