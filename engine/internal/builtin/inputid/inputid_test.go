package inputid

import (
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
)

// format writes codes as the kernel does.
func format(codes []int) string {
	var set big.Int
	for _, code := range codes {
		set.SetBit(&set, code, 1)
	}
	if set.Sign() == 0 {
		return "0"
	}
	var words []string
	for _, word := range slices.Backward(set.Bits()) {
		words = append(words, fmt.Sprintf("%x", word))
	}
	return strings.Join(words, " ")
}

func span(first, last int) (codes []int) {
	for code := first; code <= last; code++ {
		codes = append(codes, code)
	}
	return codes
}

// add makes an input device with a node below it, and returns the node's DEVPATH.
func add(m *devicetest.Machine, name string, inUevent bool, bus int, keys, relative, absolute, properties, events []int) string {
	for event, codes := range map[int][]int{evKey: keys, evRel: relative, evAbs: absolute} {
		if len(codes) > 0 {
			events = append(events, event)
		}
	}
	values := []any{format(append(events, 0)), format(keys), format(relative), format(absolute), format(properties), bus}
	path := "/devices/virtual/input/input" + name
	line := path + fmt.Sprintf(" input capabilities/ev=%q capabilities/key=%q capabilities/rel=%q capabilities/abs=%q properties=%q id/bustype=%04x", values...)
	if inUevent {
		line += fmt.Sprintf(" EV=%q KEY=%q REL=%q ABS=%q PROP=%q PRODUCT=%x/1/1/1", values...)
	}
	m.Add(line + "\n" + path + "/event" + name + " input MAJOR=13 MINOR=" + name + " DEVNAME=input/event" + name)
	return path + "/event" + name
}

func TestSameAsDebian(t *testing.T) {
	if strconv.IntSize != 64 {
		t.Skip("the kernel gives each reader its own size of word, which a fake tree cannot do for a 64-bit udevadm")
	}
	identtest.CompareBuiltin(t, "input_id", Run, func(m *devicetest.Machine) (devPaths []string) {
		identtest.Cases(t, 80, func(name string, d identtest.Dice) {
			some := func(oneIn int, groups ...[]int) (codes []int) {
				for _, group := range groups {
					if d.OneIn(oneIn) {
						codes = append(codes, group...)
					}
				}
				return codes
			}
			keys := append(some(3, []int{btnMouse + d.IntN(16)}, []int{btnTouch}, []int{btn0, btn0 + 1}),
				some(8, span(1, 31), span(2, 31), []int{58, 69, 110}, []int{113, 224}, []int{btn0}, []int{btnStylus}, []int{btnToolPen},
					[]int{btnToolFinger}, []int{btnJoystick + d.IntN(32)}, []int{btnHappy + d.IntN(48)}, []int{btnDpadUp + d.IntN(20)}, []int{d.IntN(0x300)})...)
			if d.OneIn(10) {
				keys = nil
			}
			absolute := append(some(2, []int{absX, absY}), some(5, []int{absZ}, []int{absMTX, absMTY}, []int{absMTSlot}, []int{absMTSlot - 1}, []int{d.IntN(0x1a)}, []int{3, 4})...)
			path := add(m, name, !d.OneIn(4), identtest.Pick(d, 3, 3, 0x18), keys,
				some(4, []int{relX, relY}, []int{identtest.Pick(d, relWheel, relHWheel, relX)}), absolute,
				append(some(4, []int{propDirect}), some(20, []int{propPointingStick}, []int{propAccelerometer})...), some(8, []int{evSwitch}))
			devPaths = append(devPaths, identtest.Pick(d, path, path[:strings.LastIndex(path, "/")]))
		})
		return devPaths
	})
}

func TestEventWithAnotherWordSizeIsNotBelieved(t *testing.T) {
	m := devicetest.New(t, "")
	add(m, "1", true, 3, []int{btnMouse}, []int{relX, relY}, nil, nil, nil)
	d := m.Event("add", "/devices/virtual/input/input1")
	d.Kernel().Set("KEY", "10000 0 0 0 0 0 0")
	if got, _ := builtintest.Run(builtintest.System(t, m), Run, d); got != "ID_INPUT=1\nID_INPUT_MOUSE=1\n" {
		t.Errorf("got %q", got)
	}
}

func FuzzBitmap(f *testing.F) {
	f.Add("402000000 3803078f800d001 feffffdfffefffff fffffffffffffffe", uint16(5), uint16(200))
	f.Fuzz(func(t *testing.T, s string, first, last uint16) {
		var b bitmap
		b.parse(s)
		from, to, want := uint(first%0x300), uint(last%0x300), 0
		for code := from; code <= to; code++ {
			if b.has(code) {
				want++
			}
		}
		if got := b.count(from, to); got != want {
			t.Fatalf("counted %d, want %d", got, want)
		}
	})
}
