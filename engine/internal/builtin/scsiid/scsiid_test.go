package scsiid

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
	"github.com/udevbox/udevbox/engine/internal/builtin/sgio"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// run is Main with a fake in place of the node, on the system below top.
func run(d *identtest.Drive, top string, args ...string) (identtest.Outcome, string) {
	return identtest.Run(func(p *builtin.Program) int {
		p.Roots = roots.Under(top)
		line, exit, done := ident.Parse(p, &command)
		if done {
			return exit
		}
		s, entries, ok := configure(p, line)
		if !ok {
			return 1
		}
		return report(p, d, s, entries)
	}, args...)
}

func standard(peripheral byte, names string) []byte {
	return append([]byte{peripheral, 0, 5, 2, 31, 0, 0, 0}, names...)
}

func newDrive(inquiry []byte, pages map[byte][]byte) *identtest.Drive {
	return &identtest.Drive{Answer: func(c sgio.Command) ([]byte, []byte) {
		if c == sgio.Inquiry(254) {
			return inquiry, nil
		} else if body, ok := pages[c[2]]; ok && c == (sgio.Command{0x12, 1, c[2], 0, 254}) {
			return append([]byte{0, c[2], byte(len(body) >> 8), byte(len(body))}, body...), nil
		}
		return nil, identtest.Sense(sgio.IllegalRequest, 0x24, 0)
	}}
}

func randomDesignators(d identtest.Dice) (page []byte) {
	if d.OneIn(8) {
		return append([]byte{0x60, 0x06, 0x04}, d.Bytes(13)...)
	}
	for range d.IntN(6) {
		code, kind := identtest.Pick[byte](d, 1, 1, 1, 2, 2, 3), identtest.Pick[byte](d, 0, 1, 2, 3, 3, 3, 4, 5, 8)
		id := d.Bytes(identtest.Pick(d, 4, 8, 16, 20, 116, 127))
		if id[0] = identtest.Pick[byte](d, 0x20, 0x30, 0x50, 0x60); code != 1 {
			id = []byte(d.Text(len(id)))
			if kind == typeNAA { // Debian's gives an unsafe WWN as it is.
				id = fmt.Appendf(nil, "%s%x", identtest.Pick(d, "", "P", "a"), d.Bytes(len(id)/2))
			}
		}
		if len(page)+4+len(id) <= 250 {
			association := identtest.Pick[byte](d, 0, 0, 0, 0, 0x10, 0x90, 0x20)
			page = append(append(page, code|0x60, association|kind, 0, byte(len(id))), id...)
		}
	}
	return page
}

func TestSameAsDebian(t *testing.T) {
	relay := identtest.NewRelay(t)
	identtest.Cases(t, 120, func(name string, d identtest.Dice) {
		inquiry := standard(identtest.Pick(d, 0, byte(d.IntN(32))), d.Text(28))
		if d.OneIn(15) {
			inquiry[8+d.IntN(28)] = 0
		}
		pages := map[byte][]byte{
			0:    identtest.Pick(d, []byte{0, 0x80, 0x83}, []byte{0, 0x80, 0x83}, []byte{0, 0x80}, []byte{0x83}, []byte{0}),
			0x80: []byte(d.Text(identtest.Pick(d, 0, 8, 20, 20, 230, 240))),
			0x83: randomDesignators(d),
		}
		delete(pages, identtest.Pick[byte](d, 0, 0x80, 0x83, 1, 1, 1, 1, 1, 1, 1))
		args := strings.Fields(identtest.Pick(d, "-g", "-g", "--whitelisted", "-gu", "-gu", "-g -b") +
			identtest.Pick(d, "", " -x", " --export") +
			identtest.Pick(d, "", "", "", " -p 0x80", " --page=0x83", " -p pre-spc3-83") +
			identtest.Pick(d, " /dev/null", " -d /dev/null", " -s3 --device=/dev/null"))
		args = append(args, "-f", "/dev/null")
		drive := newDrive(inquiry, pages)
		ours, _ := run(drive, "/nonexistent", args...)
		identtest.Same(t, fmt.Sprintf("case %s %v %q %x", name, args, inquiry, pages), relay.Run(t, drive, "scsi_id", args...), ours)
	})
}

func sample() *identtest.Drive {
	return newDrive(standard(0, "ACME    Fast Disk       1.0 "), map[byte][]byte{
		0: {0, 0x80, 0x83}, 0x80: []byte("S 1"), 0x83: {1, 3, 0, 8, 0x50, 1, 2, 3, 4, 5, 6, 7},
	})
}

func TestZonedDisk(t *testing.T) {
	drive := newDrive(standard(0x14, "ACME    Shingled        1.0 "), nil)
	if got, _ := run(drive, "/nonexistent", "-gx", "/dev/null"); !strings.Contains(got.Output, "\nID_TYPE=zbc\n") {
		t.Errorf("got %+v", got)
	}
}

const byName, bySerial = "35001020304050607\n", "SACME    Fast Disk       S 1\n"

func writeConfig(t *testing.T, content string) (top, path string) {
	top = t.TempDir()
	path = top + "/etc/scsi_id.config"
	if err := os.Mkdir(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return top, path
}

func TestConfig(t *testing.T) {
	for _, test := range []struct{ config, want, message string }{
		{"", "", ""},
		{"options=-g", byName, ""},
		{"options=-g -u -p 0x80\n", "SACME_Fast_Disk_S_1\n", ""},
		{"\xef\xbb\xbf# caf\xe9\r\n\t VENDOR = \"ACME\" , model=Fast Disk,\toptions=-g -p 0x80 \r\n", bySerial, ""},
		{"options=-g\nvendor=ACME,model=Slow,options=-b\n", byName, ""},
		{"options=-g\nvendor=AC,options=-b\nvendor=ACME,options=-g\n", "", ""},
		{"\nmodel=Fast,options=-b\noptions=-g", byName, "scsi_id.config:2:1: error: a model needs a vendor"},
		{"vendor=ACME,options=-p 7\noptions=-g", byName, ":1:1: error: unknown page \"7\""},
		{"vendor=\"ACME,options=-g", "", ":1:1: error: a quote is not closed"},
		{"vendro=ACME,options=-g", "", "unknown key \"vendro\""},
		{"vendor=ACME", "", "the line has no options"},
	} {
		top, _ := writeConfig(t, test.config)
		got, messages := run(sample(), top, "/dev/null")
		if got.Output != test.want || (got.Exit == 0) != (test.want != "") ||
			!strings.Contains(messages, test.message) || (messages == "") != (test.message == "") {
			t.Errorf("%q: got %+v and %q, want %q and %q", test.config, got, messages, test.want, test.message)
		}
	}
}

func TestConfigSameAsDebian(t *testing.T) {
	relay := identtest.NewRelay(t)
	for _, config := range []string{
		"vendor=ACME,options=-g\n", "vendor=\"ACME\",model=\"Fast\",options=-g -p 0x80\n", "vendor=OTHER,options=-g\n",
		"# note\n\nVENDOR=AC,MODEL=Fast_Disk,OPTIONS=-g\n", "vendor=ACME,options=-b\nvendor=ACME,options=-g\n", "options=-g\n",
	} {
		_, path := writeConfig(t, config)
		ours, _ := run(sample(), "/nonexistent", "-f", path, "/dev/null")
		identtest.Same(t, config, relay.Run(t, sample(), "scsi_id", "-f", path, "/dev/null"), ours)
	}
}

func TestUnitAttentionIsRetriedAFewTimes(t *testing.T) {
	for failures, want := range map[int]string{2: byName, 3: ""} {
		drive := sample()
		answer := drive.Answer
		drive.Answer = func(c sgio.Command) ([]byte, []byte) {
			if drive.Sent <= failures {
				return nil, identtest.Sense(sgio.UnitAttention, 0x29, 0)
			}
			return answer(c)
		}
		if got, _ := run(drive, "/nonexistent", "--allowlisted", "/dev/null"); got.Output != want {
			t.Errorf("after %d failures: got %q, want %q", failures, got.Output, want)
		}
	}
}

func TestSerialCannotAddAProperty(t *testing.T) {
	drive := newDrive(standard(0, "ACME    Disk\nRUN=x      1.0 "), map[byte][]byte{
		0: {0x80, 0x83}, 0x80: []byte("1\nRUN=y"), 0x83: []byte("\x02\x03\x00\x0c5/../\nRUN=zz"),
	})
	got, _ := run(drive, "/nonexistent", "-gx", "/dev/null")
	identtest.OnlyProperties(t, got.Output, "ID_")
	if !strings.Contains(got.Output, "ID_WWN=0x5_..__RUN=zz\n") {
		t.Errorf("the WWN is not fit for a link's name:\n%s", got.Output)
	}
}

func FuzzReplies(f *testing.F) {
	f.Add([]byte("\x24\x00\x00\x05\x02\x1f\x00\x00\x00ACME    Fast Disk       1.0 \x06\x00\x00\x00\x02\x80\x83"+
		"\x10\x00\x83\x00\x0c\x01\x03\x00\x08\x50\x01\x02\x03\x04\x05\x06\x07\x06\x00\x80\x00\x02S1"), uint8(0))
	f.Fuzz(func(t *testing.T, script []byte, page uint8) {
		s := settings{allowed: true, export: true, page: []string{"", pageSerial, pageDesignators, pageBeforeSPC3}[page%4]}
		got, _ := identtest.Run(func(p *builtin.Program) int { return report(p, identtest.Scripted(script), s, nil) })
		identtest.OnlyProperties(t, got.Output, "ID_")
	})
}

func FuzzConfig(f *testing.F) {
	f.Add("# note\nvendor=\"A B\",model=C,options=-g -p 0x80\noptions=-b")
	f.Fuzz(func(t *testing.T, content string) {
		entries, findings := parseConfig("file", content)
		lines := 0
		for line := range strings.Lines(content) {
			if line = strings.Trim(line, " \t\n\v\f\r"); line != "" && line[0] != '#' {
				lines++
			}
		}
		if len(entries)+len(findings) != lines {
			t.Fatalf("%d lines gave %d entries and %d findings", lines, len(entries), len(findings))
		}
	})
}
