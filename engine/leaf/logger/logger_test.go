package logger

import (
	"strings"
	"testing"
)

func TestLines(t *testing.T) {
	var out strings.Builder
	log := New(&out, Warning)
	device := log.About("sd\na")
	log.Info("hidden")
	device.Warn("a", "b\n<0>forged\x1b\t")
	device.At(Debug).Debug("own level")
	device.At(Debug).At(-1).Debug("hidden")
	device.At(0).Error("hidden")
	log.SetLevel(Info)
	log.Redirect(&out, "udev[1]")
	device.Info("shared")
	Logger{}.Error("discarded")
	const want = "sd\\x0aa: ab\\x0a<0>forged\\x1b\t\nsd\\x0aa: own level\n<30>udev[1]: sd\\x0aa: shared\n"
	if out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
	if count := testing.AllocsPerRun(10, func() { device.Debug("a", want) }); count != 0 {
		t.Errorf("a message below the level costs %v allocations", count)
	}
}

func TestParseLevel(t *testing.T) {
	for s, want := range map[string]Level{"err": Error, "debug": Debug, "0": 0, "6": Info, "8": -1, "": -1, "loud": -1} {
		if got, ok := ParseLevel(s); got != want || ok != (want >= 0) {
			t.Errorf("ParseLevel(%q) = %d, %v", s, got, ok)
		}
	}
}
