package ataid

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
	"github.com/udevbox/udevbox/engine/internal/builtin/sgio"
)

type fake struct{ *identtest.Drive }

func (f fake) cachedIdentity(b *block) error {
	_, data, errno := f.Ioctl(0x030d, 0)
	if copy(b[:], data); errno != 0 {
		return errno
	}
	return nil
}

func run(d *identtest.Drive, export bool) identtest.Outcome {
	outcome, _ := identtest.Run(func(p *builtin.Program) int { return report(p, fake{d}, export) })
	return outcome
}

var registers = []byte{0x72, 1, 0, 0x1d, 7: 14, 0x09, 0x0c}

// newDrive takes an identity with its text in reading order.
func newDrive(peripheral byte, id []byte, sense []byte, passes, cached bool) *identtest.Drive {
	return &identtest.Drive{
		Answer: func(c sgio.Command) ([]byte, []byte) {
			identify := sgio.Command{0xa1, 8, 0x2e, 4: 1, 9: 0xec}
			if peripheral == 5 {
				identify = sgio.Command{0x85, 8, 0x2e, 6: 1, 14: 0xa1}
			}
			if c == sgio.Inquiry(36) {
				return []byte{peripheral}, nil
			} else if c != identify || !passes {
				return nil, identtest.Sense(sgio.IllegalRequest, 0x20, 0)
			}
			wire := slices.Clone(id)
			for i := 20; i < 94; i += 2 {
				wire[i], wire[i+1] = wire[i+1], wire[i]
			}
			return wire, sense
		},
		Ioctl: func(request, _ uintptr) (int, []byte, unix.Errno) {
			if request != 0x030d || !cached {
				return 0, nil, unix.EINVAL
			}
			return 0, id, 0
		},
	}
}

func TestSameAsDebian(t *testing.T) {
	relay := identtest.NewRelay(t)
	identtest.Cases(t, 100, func(name string, d identtest.Dice) {
		id := d.Bytes(512)
		copy(id[20:40], identtest.Pick(d, d.Text(20), d.Text(20), d.Text(9)+"\x00", strings.Repeat(" ", 20)))
		copy(id[46:94], d.Text(48))
		set := func(word int, choices ...uint16) {
			binary.LittleEndian.PutUint16(id[2*word:], identtest.Pick(d, choices...))
		}
		set(wordConfig, 0x40, 0x40, 0x8580, 0x8000, 0x8100, 0x8700, 0x8300, 0x848a, 0x844a)
		set(wordSATA, 0, 0xffff, 2, 6, 14)
		set(wordRotation, 0, 1, 0x400, 0x401, 7200, 0xfffe, 0xffff)
		set(wordWWN, 0x5000, 0x5abc, 0x6000, 0)
		sense := identtest.Pick(d, registers, registers, append([]byte{0xf2}, registers[1:]...), identtest.Sense(1, 0, 0x1d), identtest.Sense(0xb, 0, 0), nil)
		drive := newDrive(identtest.Pick[byte](d, 0, 0, 0, 5, 5, 0x14, 1), id, sense, !d.OneIn(5), !d.OneIn(3))
		args := identtest.Pick(d, []string{"/dev/null"}, []string{"-x", "/dev/null"}, []string{"/dev/null", "--export"})
		debian := relay.Run(t, drive, "ata_id", args...)
		if debian.Exit == 1 { // We keep the code of udev 252 for what is no ATA drive.
			debian.Exit = 2
		}
		identtest.Same(t, "case "+name, debian, run(drive, len(args) == 2))
	})
}

func TestBridgeThatSendsNoSenseData(t *testing.T) {
	id := make([]byte, 512)
	if got := run(newDrive(0, id, nil, true, false), false); got.Exit != 2 {
		t.Errorf("with no identity: got %+v", got)
	}
	copy(id[2*wordSerial:], "S1")
	copy(id[2*wordModel:], "Disk")
	if got := run(newDrive(0, id, nil, true, false), false); got != (identtest.Outcome{Output: "Disk_S1\n"}) {
		t.Errorf("got %+v", got)
	}
}

func TestDiscWriterIsNeverToldToBlank(t *testing.T) {
	for peripheral := range byte(32) {
		drive := newDrive(peripheral, make([]byte, 512), registers, true, false)
		answer, sent := drive.Answer, false
		drive.Answer = func(c sgio.Command) ([]byte, []byte) {
			sent = sent || c[0] == 0xa1
			return answer(c)
		}
		if run(drive, true); sent != (peripheral == 0 || peripheral == 0x14) {
			t.Errorf("peripheral type %#x: sent 0xa1: %v", peripheral, sent)
		}
	}
}

func FuzzIdentity(f *testing.F) {
	f.Add([]byte(strings.Repeat("\n/A=B ..", 64)))
	f.Fuzz(func(t *testing.T, data []byte) {
		id := make([]byte, 512)
		copy(id, data)
		identtest.OnlyProperties(t, run(newDrive(0, id, registers, true, true), true).Output, "ID_")
	})
}
