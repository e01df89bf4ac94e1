package keyboard

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// The ioctls are tested on a real kernel in package hwquery.

const port, event = "/devices/platform/i8042/serio0", "/devices/platform/i8042/serio0/input/input0/event0"

func run(t *testing.T, dryRun bool, released string, properties ...string) (m *devicetest.Machine, log string, err error) {
	m = devicetest.New(t, port+" bus/serio sensitivity=128 force_release="+released+"\n"+event+" input MAJOR=13 MINOR=64 DEVNAME=input/event0")
	var logged strings.Builder
	system, d := builtintest.System(t, m), m.Event("add", event)
	system.Log, system.DryRun = logger.New(&logged, logger.Info), dryRun
	for _, property := range properties {
		key, value, _ := strings.Cut(property, "=")
		d.SetProperty(key, value)
	}
	_, err = builtintest.Run(system, Run, d)
	return m, logged.String(), err
}

func TestPortAttributes(t *testing.T) {
	for _, c := range []struct {
		dryRun       bool
		before, want string
	}{{false, "369-370", "369-370,160,176 200"}, {false, "", "160,176 200"}, {true, "1", "1 128"}} {
		m, log, err := run(t, c.dryRun, c.before, "KEYBOARD_KEY_a0=!", "KEYBOARD_KEY_B0=!", "POINTINGSTICK_SENSITIVITY=200")
		if got := m.Device(port).Attr("force_release") + " " + m.Device(port).Attr("sensitivity"); got != c.want || err != nil || log != "" {
			t.Errorf("%+v: got %q, %v and the log %q", c, got, err, log)
		}
	}
}

func TestBadSettingsAreNamedAndTheRestApply(t *testing.T) {
	bad := []string{"KEYBOARD_KEY_zz=a", "KEYBOARD_KEY_1=nonsense", "EVDEV_ABS_40=1", "EVDEV_ABS_00=1:x", "EVDEV_ABS_01=99999999999", "POINTINGSTICK_SENSITIVITY=256"}
	m, log, err := run(t, false, "", append(bad, "KEYBOARD_KEY_a0=!")...)
	for _, property := range bad {
		if !strings.Contains(log, property+": ") {
			t.Errorf("%s is not in the log %q", property, log)
		}
	}
	if got := m.Device(port).Attr("force_release"); got != "160" || err != nil {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestMissingNode(t *testing.T) {
	for dryRun, want := range map[bool]error{false: builtin.ErrNoResult, true: nil} {
		if _, log, err := run(t, dryRun, "", "KEYBOARD_KEY_1=a"); err != want || log != "" {
			t.Errorf("dry run %v: %v and the log %q", dryRun, err, log)
		}
	}
}

func TestKeyCode(t *testing.T) {
	for name, want := range map[string]uint32{
		"reserved": 0, "1": 2, "28": 28, "0x1d": 29, "SYSRQ": 99, "key_f13": 183, "coffee": 152, "screenlock": 152, "btn_left": 0x110,
	} {
		if got, ok := keyCode(name); got != want || !ok {
			t.Errorf("%s is %d, want %d", name, got, want)
		}
	}
	for _, name := range []string{"", "key_", "@0", "esc 1", "max", "-1"} {
		if code, ok := keyCode(name); ok {
			t.Errorf("%q is %d", name, code)
		}
	}
}

func TestEveryKeyOfTheKernelsHeaderIsKnown(t *testing.T) {
	header, err := os.ReadFile(lab.Package(t, "linux-libc-dev") + "/usr/include/linux/input-event-codes.h")
	if err != nil {
		t.Fatal(err)
	}
	defines := regexp.MustCompile(`(?m)^#define\s+((?:KEY|BTN)_\w+)\s+(\w+)`).FindAllStringSubmatch(string(header), -1)
	codes := map[string]uint64{}
	for _, define := range defines {
		name := define[1]
		if codes[name], err = strconv.ParseUint(define[2], 0, 32); err != nil {
			codes[name] = codes[define[2]]
		}
		if got, ok := keyCode(name); name != "KEY_MAX" && name != "KEY_MIN_INTERESTING" && (!ok || uint64(got) != codes[name]) {
			t.Errorf("%s is %d, want %d", name, got, codes[name])
		}
	}
	if len(codes) < 600 {
		t.Errorf("only %d names in the header", len(codes))
	}
}

func TestRequestNumbers(t *testing.T) {
	for arch, want := range map[string][2]uintptr{
		"amd64": {0x40084504, 0x80184540}, "s390x": {0x40084504, 0x80184540},
		"mips": {0x80084504, 0x40184540}, "ppc64le": {0x80084504, 0x40184540},
	} {
		if got := [2]uintptr{request(arch, true, 0x04, 8), request(arch, false, 0x40, 24)}; got != want {
			t.Errorf("%s: got %x, want %x", arch, got, want)
		}
	}
}
