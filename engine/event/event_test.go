package event

import (
	"fmt"
	"slices"
	"testing"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func newEngine(t testing.TB, m *devicetest.Machine) *Engine {
	getenv := func(string) string { return "" }
	settings, _ := config.Load(m.Roots, getenv)
	e, err := New(Options{Config: settings, Getenv: getenv, Log: logger.New(t.Output(), logger.Error)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.Close)
	e.RememberAncestors()
	return e
}

func TestEveryRowOfTheCatalogCanRun(t *testing.T) {
	rows := newEngine(t, devicetest.New(t, "")).builtins.rows
	for i, row := range rows {
		if (row.builtin == nil) == (row.helper == nil) || row.traits&runsOnce != 0 && i >= 32 {
			t.Errorf("%s is not one of builtin and helper, or has no bit in an event's state", row.name)
		}
	}
	if len(Builtins())+len(Helpers()) != len(rows) || !slices.Contains(Helpers(), "ata_id") || find(rows, "blkid", true) >= 0 {
		t.Errorf("builtins %q, helpers %q", Builtins(), Helpers())
	}
}

func TestTagsStayUntilTheDeviceGoes(t *testing.T) {
	const path = "/devices/platform/toy"
	m := devicetest.New(t, path+" bus/platform")
	m.Write("/etc/udev/rules.d/1.rules", `ACTION=="add", TAG+="first", ENV{KEPT}="1", ENV{LOST}="1"`+"\n"+`ACTION=="bind", TAG+="second", IMPORT{db}="KEPT"`)
	w := newEngine(t, m).NewWorker()
	var initialized string
	for _, c := range []struct{ action, want string }{
		{"add", ":first: :first: 1 1"}, {"bind", ":first:second: :second: 1 "}, {"unbind", ":first:second:   "},
	} {
		w.Begin()
		w.Process(m.Device(path).Event(c.action))
		d := m.Device(path)
		if got := fmt.Sprint(d.Property("TAGS"), " ", d.Property("CURRENT_TAGS"), " ", d.Property("KEPT"), " ", d.Property("LOST")); got != c.want {
			t.Errorf("after %s: %q, want %q", c.action, got, c.want)
		}
		if now := d.Property("USEC_INITIALIZED"); now == "" || initialized != "" && now != initialized {
			t.Errorf("after %s: initialized at %q, and before at %q", c.action, now, initialized)
		}
		initialized = d.Property("USEC_INITIALIZED")
	}
	w.Begin()
	w.Process(m.Device(path).Event("remove"))
	if w.Device.Property("TAGS") != ":first:second:" || m.Tree.Store.Has("+platform:toy") {
		t.Errorf("the removal has %q, and leaves %v", w.Device.Environ(), m.Tree.Store.IDs())
	}
}

// BenchmarkEvent counts the allocations of a whole event, on Debian's rules.
func BenchmarkEvent(b *testing.B) {
	m := devicetest.New(b, `
		/devices/pci0000:00/0000:00:01.0 bus/pci PCI_ID=8086:100E
		/devices/virtual/tty/tty9 tty MAJOR=4001 MINOR=9 DEVNAME=tty9
		/devices/virtual/net/none0 net IFINDEX=2000000000 INTERFACE=none0 type=1 iflink=2000000000`)
	m.Symlink(lab.Package(b, "udev")+"/lib/udev/rules.d", "/lib/udev/rules.d")
	w := newEngine(b, m).NewWorker()
	for _, devPath := range m.Tree.Scan(nil) {
		d := m.Device(devPath)
		b.Run(d.Subsystem(), func(b *testing.B) {
			b.ReportAllocs()
			for text := d.Event("add"); b.Loop(); {
				w.Begin()
				w.Process(text)
			}
		})
	}
}
