package factoryreset

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
)

func TestStatus(t *testing.T) {
	const (
		thisBoot = `"bootId":"11111111111111111111111111111111"`
		lastBoot = `"bootId" : "22222222-2222-2222-2222-222222222222"`
		ours     = `{"osReleaseId":"acme","osReleaseImageId":"box",`
	)
	for _, c := range []struct {
		cmdline, request, supported string
		complete                    bool
		want                        string
	}{
		{want: "unspecified"},
		{cmdline: "systemd.factory_reset", want: "on"},
		{cmdline: "systemd.factory_reset=1", complete: true, want: "complete"},
		{cmdline: "systemd.factory_reset=1", complete: true, supported: "0", want: "unsupported"},
		{cmdline: "systemd.factory-reset=no", request: ours + lastBoot + "}", want: "off"},
		{request: ours + lastBoot + "}", want: "on"},
		{request: ours + thisBoot + "}", want: "pending"},
		{request: `{"osReleaseId":"acme",` + lastBoot + "}", want: "unspecified"},
		{request: `{"osReleaseId":"other","osReleaseImageId":"box",` + lastBoot + "}", want: "unspecified"},
		{request: ours + `"bootId":null}`, want: "unspecified"},
	} {
		m := devicetest.New(t, "/devices/virtual/block/dm-0 block")
		m.Write("/etc/os-release", "ID=acme\nIMAGE_ID=\"box\"\n")
		m.Write("/proc/cmdline", c.cmdline)
		m.Write("/proc/sys/kernel/random/boot_id", "11111111-1111-1111-1111-111111111111\n")
		if c.request != "" {
			m.Write("/sys"+requestVariable, "\x07\x00\x00\x00"+strings.Join(strings.Split(c.request, ""), "\x00")+"\x00\x00\x00")
		}
		if c.complete {
			m.Write("/run/systemd/factory-reset-complete", "")
		}
		system, d := builtintest.System(t, m), m.Event("add", "/devices/virtual/block/dm-0")
		system.Getenv = func(string) string { return c.supported }
		if got, err := builtintest.Run(system, Run, d, "status"); got != "ID_FACTORY_RESET="+c.want+"\n" || err != nil {
			t.Errorf("%+v: got %q and %v", c, got, err)
		}
		if _, err := builtintest.Run(system, Run, d, "state"); err == nil {
			t.Error("an unknown argument is accepted")
		}
	}
}

func TestMemberReadsWhatJSONHolds(t *testing.T) {
	identtest.Cases(t, 100, func(_ string, d identtest.Dice) {
		object := map[string]string{}
		for range d.IntN(5) {
			object[identtest.Pick(d, "a", "b", "ab")] = identtest.Pick(d, "a", "b", "x-1.2", "")
		}
		encoded, _ := json.MarshalIndent(object, "", identtest.Pick(d, "", "\t"))
		if got := member(string(encoded), "a"); got != object["a"] {
			t.Errorf("%s: got %q", encoded, got)
		}
	})
}

func FuzzMember(f *testing.F) {
	f.Add(`{"x":"bootId","bootId" : "1"}`)
	f.Fuzz(func(t *testing.T, object string) {
		if value := member(object, "bootId"); value != "" && !strings.Contains(object, `"`+value+`"`) {
			t.Errorf("%q is no string of %q", value, object)
		}
	})
}
