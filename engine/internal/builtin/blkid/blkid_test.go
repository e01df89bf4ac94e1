package blkid

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
)

const blockDir = "/devices/virtual/block/"

// rig is a machine whose disk sda is an image.
type rig struct {
	*devicetest.Machine
	system *builtin.System
}

func newRig(t testing.TB, image string) rig {
	m := devicetest.New(t, blockDir+"sda block MAJOR=8 MINOR=0 DEVNAME=sda DEVTYPE=disk")
	m.Symlink(image, "/dev/sda")
	return rig{m, builtintest.System(t, m)}
}

// addPartition adds sda1 as the kernel would show it. Its node is empty.
func (r rig) addPartition(start, size uint64) {
	r.Add(fmt.Sprintf("%ssda/sda1 block MAJOR=8 MINOR=1 DEVNAME=sda1 DEVTYPE=partition start=%d size=%d", blockDir, start, size))
	r.Write("/dev/sda1", zeros(2*kib))
}

func (r rig) run(name string, args ...string) (string, error) {
	return builtintest.Run(r.system, Run, r.Event("add", blockDir+name), args...)
}

func emptyDisk(t testing.TB, size int64) disk { return createDisk(t, t.TempDir()+"/disk", size) }

func TestBadOptions(t *testing.T) {
	r := newRig(t, emptyDisk(t, mib).Name())
	for args, want := range map[string]string{
		"--offset=-1": `not "-1"`, "--offset=1k": `not "1k"`, "--offset=2000000": "past its end",
		"--hint=session_offset": "NAME=NUMBER", "--raid": "--raid", "-o": "-o",
	} {
		if out, err := r.run("sda", args); err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("%s: got %q and %v, want an error with %q", args, out, err, want)
		}
	}
}

func TestVanishedDeviceIsNoError(t *testing.T) {
	if out, err := newRig(t, t.TempDir()+"/gone").run("sda"); out != "" || err != nil {
		t.Errorf("got %q and %v", out, err)
	}
}

func TestNodeOfAnotherDeviceIsNotRead(t *testing.T) {
	r := newRig(t, os.DevNull)
	if err := new(volume).open(os.DevNull, r.Device(blockDir+"sda")); err != unix.ENXIO {
		t.Errorf("got %v", err)
	}
}

func TestRecordStandsInForTheNode(t *testing.T) {
	d := emptyDisk(t, mib)
	d.put(0, "SnAp")
	const recorded, probed = "ID_FS_TYPE=ext4\nID_PART_ENTRY_NAME=x\n", "ID_FS_TYPE=DM_snapshot_cow\nID_FS_USAGE=other\n"
	for _, test := range []struct {
		node, want string
		replay     bool
	}{{d.Name(), recorded, true}, {d.Name(), probed, false}, {d.Name() + ".absent", recorded, false}} {
		r := newRig(t, test.node)
		r.Write("/run/udev/data/b8:0", "E:ID_FS_TYPE=ext4\nE:ID_SERIAL=1\nE:ID_PART_ENTRY_NAME=x\n")
		r.system.DryRun, r.system.Replay = true, test.replay
		if got, err := r.run("sda"); got != test.want || err != nil {
			t.Errorf("%+v: got %q and %v", test, got, err)
		}
	}
}

func TestEncodings(t *testing.T) {
	for _, test := range []struct{ in, readable, escaped string }{
		{"root", "root", "root"},
		{"../a b", "../a_b", `..\x2fa\x20b`},
		{" a\n\tK=v ", "a_K=v", `\x20a\x0a\x09K=v\x20`},
		{"é\xff\xc3", "é__", `é\xff\xc3`},
		{`\x2f`, `\x2f`, `\x5cx2f`},
		{"\xed\xa0\x80\uffff", "______", `\xed\xa0\x80\xef\xbf\xbf`},
		{"a" + strings.Repeat("/", 99), "a" + strings.Repeat("/", 99), "a" + strings.Repeat(`\x2f`, 63)},
	} {
		if r, e := Readable(test.in), Escaped(test.in); r != test.readable || e != test.escaped {
			t.Errorf("%q: got %q and %q", test.in, r, e)
		}
	}
}

func TestEscapingLosesNothingAndStaysOneName(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		var label string
		for range random.IntN(15) {
			label += []string{"/", "\\", "x", "\n", "\"", "é", "😀", "\xf0", "\x80", " ", "2f", "\x01"}[random.IntN(12)]
		}
		name := Escaped(label)
		if back, err := strconv.Unquote(`"` + name + `"`); back != label || err != nil || strings.ContainsAny(name, "/ \n") || !utf8.ValidString(name) {
			t.Fatalf("%q became %q", label, name)
		}
	}
}

func TestShortMD5(t *testing.T) {
	for n := range 56 {
		message := strings.Repeat("volume\xff", 8)[:n]
		if got, want := shortMD5(message), md5.Sum([]byte(message)); !bytes.Equal(got, want[:]) {
			t.Errorf("%q: got %x, want %x", message, got, want)
		}
	}
}
