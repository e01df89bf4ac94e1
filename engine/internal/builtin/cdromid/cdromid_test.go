package cdromid

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
	"github.com/udevbox/udevbox/engine/internal/builtin/sgio"
)

func run(d *identtest.Drive, dryRun bool, args ...string) identtest.Outcome {
	outcome, _ := identtest.Run(func(p *builtin.Program) int {
		p.DryRun = dryRun
		line, _, _ := ident.Parse(p, &command)
		return report(p, d, &line)
	}, args...)
	return outcome
}

const statusNoDisc, statusTrayOpen = 1, 2

// model describes a drive and its disc. A command with no reply is refused.
type model struct {
	capabilities, status int
	replies              map[byte][]byte
	sessions             []byte
}

func (m *model) drive() *identtest.Drive {
	return &identtest.Drive{
		Answer: func(c sgio.Command) ([]byte, []byte) {
			if reply, ok := m.replies[c[0]]; !ok {
				return nil, identtest.Sense(sgio.IllegalRequest, 0x20, 0)
			} else if c[0] != opReadTOC || c[2] != 1 {
				return reply, nil
			}
			return m.sessions, nil
		},
		Ioctl: func(request, _ uintptr) (int, []byte, unix.Errno) {
			return map[uintptr]int{getCapability: m.capabilities, driveStatus: m.status}[request], nil, 0
		},
	}
}

func configuration(current uint16, profiles ...uint16) []byte {
	reply := []byte{0, 0, 0, 0, 0, 0, byte(current >> 8), byte(current), 0, 0, 3, byte(4 * len(profiles))}
	for _, p := range profiles {
		reply = append(reply, byte(p>>8), byte(p), 0, 0)
	}
	reply = append(reply, 0, 1, 3, 4, 0, 0, 0, 2) // the core feature
	binary.BigEndian.PutUint32(reply, uint32(len(reply)-4))
	return reply
}

func randomModel(d identtest.Dice) *model {
	m := &model{capabilities: d.IntN(1 << 22), status: statusDiscOK, sessions: append([]byte{0, 10, 1, 2, 0, 0x14, 2, 0, 0}, d.Bytes(3)...)}
	current := identtest.Pick(d, 8, 9, 0x12, 0x12, 0x12, 0x13, 0x13, 0x1a, 0x2a, uint16(d.IntN(0x90)), uint16(d.IntN(0x60)))
	var profiles []uint16
	for range d.IntN(30) {
		profiles = append(profiles, uint16(d.IntN(0x90)))
	}
	tracks := d.IntN(12)
	contents := append([]byte{0, byte(10 + 8*tracks), 1, byte(tracks)}, d.Bytes(8*tracks+8)...)
	for i := range tracks {
		contents[4+8*i+2] = byte(i + 1)
	}
	information := d.Bytes(32)
	information[4], information[9] = byte(d.IntN(4)), identtest.Pick[byte](d, 0, 0, 0, 1)
	sectors := make([]byte, 32*sectorSize)
	sectors[identtest.Pick(d, 0, 2047, 2048, 32767, 32768, 34815, 34816)] = 1
	m.replies = map[byte][]byte{
		0x12: {5}, opReadTOC: contents, opDiscInformation: information, opRead: sectors, opStartStop: nil,
		opDiscStructure:    {0, 6, 0, 0, identtest.Pick[byte](d, 0, 0, 2)},
		opFormatCapacities: {3: identtest.Pick[byte](d, 16, 16, 24, 8, 17), 8: byte(d.IntN(4))},
	}
	if d.OneIn(6) {
		m.status, current = identtest.Pick(d, statusNoDisc, statusTrayOpen), 0
		delete(m.replies, opReadTOC)
		delete(m.replies, opDiscInformation)
	} else if d.OneIn(10) {
		m.status = 3 // not ready yet
	} else if d.OneIn(10) {
		current = 0 // The drive sees no disc, whatever the kernel says.
	}
	m.replies[opGetConfiguration] = configuration(current, profiles...)
	if d.OneIn(4) { // The profiles are the only feature.
		reply := m.replies[opGetConfiguration]
		reply = reply[:len(reply)-8]
		binary.BigEndian.PutUint32(reply, uint32(len(reply)-4))
		m.replies[opGetConfiguration] = reply
	}
	for _, op := range []byte{0x12, opGetConfiguration, opReadTOC, opDiscInformation, opRead, opDiscStructure, opFormatCapacities} {
		if d.OneIn(10) {
			delete(m.replies, op)
		}
	}
	return m
}

func TestSameAsDebian(t *testing.T) {
	relay := identtest.NewRelay(t)
	identtest.Cases(t, 120, func(name string, d identtest.Dice) {
		m := randomModel(d)
		args := strings.Fields(identtest.Pick(d, "", "--lock-media", "-u", "--eject-media", "-le") + " /dev/null")
		theirs, ours := m.drive(), m.drive()
		debian, got := relay.Run(t, theirs, "cdrom_id", args...), run(ours, false, args...)
		// Debian's stops after the kind of disc there. TestDriveFromBeforeMMC2 checks the rest.
		if m.replies[opGetConfiguration] == nil && m.replies[opDiscInformation] != nil && strings.HasPrefix(got.Output, debian.Output) {
			got.Output, ours.Sent = debian.Output, theirs.Sent
		}
		identtest.Same(t, fmt.Sprintf("case %s, status %d, %.12x", name, m.status, m.replies), debian, got)
		if !slices.Equal(theirs.Changes, ours.Changes) || ours.Sent > theirs.Sent {
			t.Errorf("case %s: %d commands with changes %v; Debian's %d with %v", name, ours.Sent, ours.Changes, theirs.Sent, theirs.Changes)
		}
	})
}

// Rules look for a file system only on a disc with data tracks, so without the count it would get no links.
func TestDriveFromBeforeMMC2(t *testing.T) {
	m := model{status: statusDiscOK, replies: map[byte][]byte{
		0x12: {5}, opDiscInformation: {2: 2, 4: 1, 5: 1, 6: 1}, opReadTOC: {0, 18, 1, 1, 0, 0x14, 1, 19: 0},
	}}
	want := "ID_CDROM=1\nID_CDROM_MEDIA=1\nID_CDROM_MEDIA_CD=1\n" +
		"ID_CDROM_MEDIA_SESSION_COUNT=1\nID_CDROM_MEDIA_TRACK_COUNT=1\nID_CDROM_MEDIA_TRACK_COUNT_DATA=1\n"
	if got := run(m.drive(), false); got.Output != want {
		t.Errorf("got\n%s", got.Output)
	}
}

func TestEveryTrackCountsWithOrWithoutLeadOut(t *testing.T) {
	for name, contents := range map[string][]byte{
		"no lead-out":             {0, 10, 1, 1, 0, 0x14, 1, 11: 0},
		"lead-out":                {0, 18, 1, 1, 0, 0x14, 1, 13: 0x14, 0xaa, 19: 0},
		"lead-out among the last": {0, 18, 1, 2, 0, 0x14, 1, 13: 0x14, 0xaa, 19: 0},
	} {
		m := model{status: statusDiscOK, replies: map[byte][]byte{0x12: {5}, opGetConfiguration: configuration(8, 8), opReadTOC: contents}}
		if got := run(m.drive(), false); !strings.HasSuffix(got.Output, "_CD=1\nID_CDROM_MEDIA_TRACK_COUNT_DATA=1\n") {
			t.Errorf("%s: got\n%s", name, got.Output)
		}
	}
}

func TestProfileListAfterOtherFeatures(t *testing.T) {
	long := append([]byte{1, 8, 3, 252}, make([]byte, 252)...)
	reply := slices.Concat(make([]byte, 8), long, long, []byte{0, 0, 3, 8, 0, 0x10, 0, 0, 0, 0x40, 0, 0}, long)
	binary.BigEndian.PutUint32(reply, uint32(len(reply)-4))
	m := model{status: statusDiscOK, replies: map[byte][]byte{0x12: {5}, opGetConfiguration: reply}}
	if got := run(m.drive(), false); got.Output != "ID_CDROM=1\nID_CDROM_DVD=1\nID_CDROM_BD=1\n" {
		t.Errorf("got\n%s", got.Output)
	}
}

func TestDryRunMovesNothing(t *testing.T) {
	m := model{status: statusDiscOK, replies: map[byte][]byte{0x12: {5}, opGetConfiguration: configuration(8, 8)}}
	for dryRun, changes := range map[bool]int{true: 0, false: 7} {
		drive := m.drive()
		got := run(drive, dryRun, "-lue")
		if want := "ID_CDROM=1\nID_CDROM_CD=1\nID_CDROM_MEDIA=1\nID_CDROM_MEDIA_CD=1\n"; got.Output != want || len(drive.Changes) != changes {
			t.Errorf("dry run %v: changes %v, output\n%s", dryRun, drive.Changes, got.Output)
		}
	}
}

func FuzzReplies(f *testing.F) {
	features := string(configuration(0x12, 8, 0x12))
	f.Add([]byte("\x01\x05\x1c" + features + "\x1c" + features + "\x04\x00\x12\x01\x01\x06\x00\x12\x01\x01\x00\x14" +
		"\x07\x00\x20\x02\x01\x02\x01\x01\x00\x09\x00\x00\x00\x10\x00\x00\x00\x00\x02\x01\x01"))
	f.Fuzz(func(t *testing.T, script []byte) {
		drive := identtest.Scripted(script)
		identtest.OnlyProperties(t, run(drive, false).Output, "ID_CDROM")
		if len(drive.Changes) > 0 {
			t.Fatalf("changes that nobody asked for: %v", drive.Changes)
		}
	})
}

func TestEachProfileHasDebiansName(t *testing.T) {
	relay := identtest.NewRelay(t)
	for first := uint16(0); first < 0x100; first += 32 {
		var profiles []uint16
		for p := range uint16(32) {
			profiles = append(profiles, first+p)
		}
		m := model{replies: map[byte][]byte{0x12: {5}, opGetConfiguration: configuration(0, profiles...)}}
		identtest.Same(t, fmt.Sprintf("from %#x", first), relay.Run(t, m.drive(), "cdrom_id", "/dev/null"), run(m.drive(), false))
	}
}
