package hwquery

import (
	"bytes"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/hwdb"
)

const (
	bridge     = "/devices/pci0/0000:00:01.0"
	controller = bridge + "/0000:01:00.0"
	hub        = controller + "/usb1"
	mouse      = hub + "/1-1"
	unknown    = hub + "/1-2"
	binPath    = "/etc/udev/hwdb.bin"
)

const devices = bridge + ` bus/pci MODALIAS=pci:bridge
` + controller + ` bus/pci MODALIAS=pci:unknown
` + hub + ` bus/usb DEVTYPE=usb_device idVendor=1d6b idProduct=0002
` + mouse + ` bus/usb DEVTYPE=usb_device idVendor=046d idProduct=c52b product="USB Receiver"
` + mouse + `/1-1:1.0 bus/usb DEVTYPE=usb_interface MODALIAS=usb:interface
` + mouse + `/1-1:1.0/input/input1 input MODALIAS=input:b0003
` + mouse + `/1-1:1.0/input/input1/event1 input
` + unknown + ` bus/usb DEVTYPE=usb_device idVendor=ffff idProduct=0001`

const records = `pci:bridge
 BRIDGE=1

usb:v1D6B*
 HUB=1

usb:v046DpC52B:USB Receiver
 MODEL=Receiver
 VENDOR=Logitech

evdev:input:*
 EVDEV=1
`

func compile(t testing.TB, content string) string {
	var source hwdb.Source
	var out bytes.Buffer
	findings := source.Add("test.hwdb", content)
	if _, err := source.WriteTo(&out); err != nil || findings != nil {
		t.Fatal(err, findings)
	}
	return out.String()
}

func setUp(t *testing.T) (*devicetest.Machine, *Database, *strings.Builder) {
	m, log := devicetest.New(t, devices), new(strings.Builder)
	system := builtintest.System(t, m)
	system.Log = logger.New(log, logger.Info)
	d := New(system)
	t.Cleanup(d.Close)
	return m, d, log
}

func install(t *testing.T, m *devicetest.Machine, path, content string) {
	m.Write(path+".new", compile(t, content))
	if err := os.Rename(m.Roots.Top+path+".new", m.Roots.Top+path); err != nil {
		t.Fatal(err)
	}
}

func value(d *Database) (found string) {
	d.Query("k", func(_, value string) { found = value })
	return found
}

func TestRun(t *testing.T) {
	m, d, _ := setUp(t)
	install(t, m, binPath, records)
	const event, receiver = mouse + "/1-1:1.0/input/input1/event1", "MODEL=Receiver\nVENDOR=Logitech\n"
	for range 2 {
		for _, c := range []struct{ devPath, args, want string }{
			{mouse, "", receiver},
			{event, "", receiver},
			{unknown, "", ""}, // Not the hub's.
			{controller, "", "BRIDGE=1\n"},
			{event, "--subsystem=pci", "BRIDGE=1\n"},
			{event, "--subsystem=input", ""},
			{event, "--subsystem=", ""},
			{event, "--subsystem=input --lookup-prefix=evdev:", "EVDEV=1\n"},
			{event, "-s usb -f V*", "VENDOR=Logitech\n"},
			{event, `--filter=\V*`, ""},
			{event, "--filter=HUB", ""},
			{event, "pci:bridge", "BRIDGE=1\n"},
			{event, "bridge -p pci: --subsystem=usb", "BRIDGE=1\n"},
			{event, "nothing", ""},
			{bridge, "--device=+usb:usb1", "HUB=1\n"},
			{bridge, "--device=+usb:gone", ""},
		} {
			device := m.Event("add", c.devPath)
			got, err := builtintest.Run(d.system, d.Run, device, strings.Fields(c.args)...)
			if got != c.want || err != map[bool]error{true: builtin.ErrNoResult}[got == ""] {
				t.Errorf("%q on %s gives %q and %v, want %q", c.args, device.SysName(), got, err, c.want)
			}
		}
		d.RememberAncestors()
	}
	if _, err := builtintest.Run(d.system, d.Run, m.Event("add", mouse), "--subsistem=usb"); err == nil || !strings.Contains(err.Error(), "--subsystem?") {
		t.Errorf("a misspelt option gives %v", err)
	}
}

func TestRememberedAncestorsAreForgotten(t *testing.T) {
	m, d, _ := setUp(t)
	install(t, m, binPath, "pci:0\n N=0\n\npci:1\n N=1\n")
	run := func(devPath string) string {
		got, _ := builtintest.Run(d.system, d.Run, m.Event("add", devPath))
		return got
	}
	become := func(n string) { m.Write("/sys"+bridge+"/uevent", "MODALIAS=pci:"+n+"\n") }
	for name, forget := range map[string]func(){
		"a removal": d.RememberAncestors, "a new burst": d.Refresh, "its own event": func() { run(bridge) },
	} {
		d.RememberAncestors()
		become("0")
		run(controller)
		become("1")
		remembered := run(controller)
		if forget(); remembered != "N=0\n" || run(controller) != "N=1\n" {
			t.Errorf("%q before %s and %q after", remembered, name, run(controller))
		}
	}
}

func TestRefresh(t *testing.T) {
	m, d, log := setUp(t)
	if _, err := builtintest.Run(d.system, d.Run, m.Event("add", mouse)); err != builtin.ErrNoResult {
		t.Errorf("without a file: %v", err)
	}
	for _, step := range []struct {
		want   string
		change func()
	}{
		{"lib", func() { install(t, m, "/lib/udev/hwdb.bin", "k\n A=lib\n") }},
		{"etc", func() { install(t, m, binPath, "k\n A=etc\n") }},
		{"new", func() { install(t, m, binPath, "k\n A=new\n") }},
		{"lib", func() { _ = os.Remove(m.Roots.Top + binPath) }},
		{"", func() { _ = os.Remove(m.Roots.Top + "/lib/udev/hwdb.bin") }},
	} {
		step.change()
		if d.Refresh(); value(d) != step.want {
			t.Errorf("got %q, want %q", value(d), step.want)
		}
	}
	if log.Len() > 0 {
		t.Errorf("logged %q", log)
	}
}

func TestDamageIsReportedOnceAndRepaired(t *testing.T) {
	m, d, log := setUp(t)
	install(t, m, binPath, "k\n A=1\n")
	value(d)
	m.Write(binPath, "")
	if value(d)+value(d) != "" || strings.Count(log.String(), binPath) != 1 {
		t.Errorf("truncated under the mapping: logged %q", log)
	}
	d.Refresh()
	value(d)
	if d.Refresh(); value(d) != "" || strings.Count(log.String(), binPath) != 2 {
		t.Errorf("opened while damaged: logged %q", log)
	}
	install(t, m, binPath, "k\n A=2\n")
	if d.Refresh(); value(d) != "2" {
		t.Errorf("got %q after the repair", value(d))
	}
}

func TestRefreshDuringLookups(t *testing.T) {
	m, d, log := setUp(t)
	install(t, m, binPath, "k\n A=0\n")
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			for got := ""; got != "50"; {
				if got = value(d); got == "" {
					t.Error("a lookup found nothing")
					return
				}
			}
		})
	}
	for i := range 51 {
		install(t, m, binPath, "k\n A="+strconv.Itoa(i)+"\n")
		d.Refresh()
	}
	if readers.Wait(); log.Len() > 0 {
		t.Errorf("logged %q", log)
	}
}
