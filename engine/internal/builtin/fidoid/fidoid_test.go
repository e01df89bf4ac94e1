package fidoid

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
)

const (
	hid     = "/devices/0003:1050:0407.0001"
	hidraw  = hid + "/hidraw/hidraw0"
	devices = hid + " bus/hid\n" + hidraw + " hidraw MAJOR=240 MINOR=0"
	token   = "\x06\xd0\xf1\x09\x01\xa1\x01\x09\x20\x15\x00\x26\xff\x00\x75\x08\x95\x40\x81\x02\xc0"
)

func TestEachWayToNameTheDevice(t *testing.T) {
	m := devicetest.New(t, devices)
	m.Write("/sys"+hid+"/report_descriptor", token)
	for name, prepare := range map[string]func(*builtin.Program){
		"event":    func(p *builtin.Program) { p.Device = m.Event("add", hidraw) },
		"argument": func(p *builtin.Program) { p.Args = []string{m.Roots.Sys + "/class/hidraw/hidraw0"} },
		"environment": func(p *builtin.Program) {
			p.Getenv = func(key string) string { return map[string]string{"DEVPATH": hidraw}[key] }
		},
	} {
		p := builtin.Program{System: builtintest.System(t, m)}
		prepare(&p)
		if exit := Main(&p); exit != 0 || string(p.Output) != "ID_FIDO_TOKEN=1\nID_SECURITY_TOKEN=1\n" {
			t.Errorf("%s: exit %d, output %q", name, exit, p.Output)
		}
	}
}

func TestSameAsDebian(t *testing.T) {
	identtest.Debian(t, "fido_id")
	identtest.Isolated(t, func(m *devicetest.Machine) {
		m.Add(devices)
		identtest.Cases(t, 100, func(name string, d identtest.Dice) {
			descriptor := ""
			for range d.IntN(7) {
				descriptor += identtest.Pick(d, "\x06\xd0\xf1", "\x06\xd0\xf1", "\x05\x01", "\x09\x01", "\x0a\x01\x00", "\x09\x06", "\xc0",
					"\x0b\x01\x00\xd0\xf1", "\x0b\x02\x00\xd0\xf1", "\x0b\x01\x00\x00\x00", "\x07\xd0\xf1\x00\x00", "\xfe\x02\x00\x09\x01", "\xfe", string(d.Bytes(1)))
			}
			m.Write("/sys"+hid+"/report_descriptor", descriptor)
			p := builtin.Program{System: builtintest.System(t, m), Device: m.Event("add", hidraw)}
			exit := Main(&p)
			identtest.Same(t, fmt.Sprintf("case %s: %x", name, descriptor),
				identtest.Finish(t, identtest.Debian(t, "fido_id", "/sys"+hidraw)), identtest.Outcome{Output: string(p.Output), Exit: exit})
		})
	})
}

func FuzzDescriptor(f *testing.F) {
	f.Add([]byte(token))
	f.Fuzz(func(t *testing.T, descriptor []byte) {
		if found, valid := declaresFIDO(descriptor); found && (!valid || !bytes.Contains(descriptor, []byte{0xd0, 0xf1})) {
			t.Fatal("found a token without its usage page")
		}
	})
}
