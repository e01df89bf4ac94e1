package netsetup

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/rename"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/initramfs/lab"
	"github.com/udevbox/udevbox/naming"
)

const (
	etc     = "/etc/systemd/network/"
	virtual = "/devices/virtual/net/"
)

func newSetup(t *testing.T, system *builtin.System, schemeName string) *Setup {
	scheme, err := naming.Lookup(schemeName)
	if err != nil {
		t.Fatal(err)
	}
	s := New(system, func() naming.Scheme { return scheme })
	t.Cleanup(s.Close)
	return s
}

// recorded returns a Setup that never asks the kernel.
func recorded(t *testing.T, m *devicetest.Machine, scheme string) *Setup {
	system := builtintest.System(t, m)
	system.DryRun, system.Replay = true, true
	return newSetup(t, system, scheme)
}

func (s *Setup) run(t *testing.T, d *device.Device) string {
	t.Helper()
	out, err := builtintest.Run(s.system, s.Link, d)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(out, s.system.Roots.Top, "")
}

func TestOnlyAddChoosesAName(t *testing.T) {
	m := devicetest.New(t, virtual+"eth0 net IFINDEX=2 INTERFACE=eth0 type=1")
	m.Write(etc+"1.link", "[Match]\nOriginalName=eth0\n[Link]\nName=lan0\nUnsetProperty=OLD\n")
	s := recorded(t, m, "v255")
	for action, name := range map[string]string{"add": "lan0", "bind": "eth0", "move": "eth0"} {
		if diff := cmp.Diff("OLD=\nID_NET_LINK_FILE="+etc+"1.link\nID_NET_NAME="+name+"\n", s.run(t, m.Event(action, virtual+"eth0"))); diff != "" {
			t.Error(action, diff)
		}
	}
}

func TestAChangeEventKeepsTheFile(t *testing.T) {
	m := devicetest.New(t, virtual+"eth0 net IFINDEX=2 INTERFACE=eth0 type=1")
	m.Write(etc+"1.link", "[Match]\nOriginalName=eth0\n[Link]\nName=lan0\nProperty=NEW=1\n")
	got := recorded(t, m, "v255").properties(t, m.Event("change", virtual+"eth0"),
		map[string]string{"ID_NET_LINK_FILE": "/old.link", "ID_NET_LINK_FILE_DROPINS": "/old.conf", "ID_NET_NAME": "old", "OTHER": "old"})
	if diff := cmp.Diff(map[string]string{"ID_NET_LINK_FILE": "/old.link", "ID_NET_LINK_FILE_DROPINS": "/old.conf", "ID_NET_NAME": "eth0"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestExclamationMarkInAName(t *testing.T) {
	m := devicetest.New(t, virtual+"a!b net IFINDEX=2 INTERFACE=a!b type=1")
	for _, scheme := range []string{"v255", "v258"} {
		if got := recorded(t, m, scheme).run(t, m.Event("add", virtual+"a!b")); !strings.HasSuffix(got, "ID_NET_NAME=a!b\n") {
			t.Errorf("%s gives %s", scheme, got)
		}
	}
}

// properties returns what Link leaves in the record of a device that had the properties before.
func (s *Setup) properties(t *testing.T, d *device.Device, before map[string]string) map[string]string {
	previous := func(key string) (string, bool) { value, ok := before[key]; return value, ok }
	if err := s.Link(&builtin.Call{System: s.system, Device: d, Previous: previous, Log: s.system.Log}); err != nil {
		t.Fatal(err)
	}
	got := map[string]string{}
	for _, pair := range d.Record().Properties.Pairs() {
		got[pair.Key] = strings.ReplaceAll(pair.Value, s.system.Roots.Top, "")
	}
	return got
}

func TestOneIndexOnTwoCards(t *testing.T) {
	const lower, card = "/devices/pci0000:00/0000:00:09.0", "/devices/pci0000:00/0000:00:0a.0"
	const ethernet, iface = " bus/pci class=0x020000 ", "/net/eth0 net IFINDEX=2 iflink=2 type=1 "
	for name, c := range map[string]struct{ rival, port, want string }{
		"the same index":        {lower + ethernet + "index=1\n" + lower + iface, "", "enp0s10"},
		"from ACPI, by virtio":  {lower + ethernet + "acpi_index=1\n" + lower + "/virtio0 bus/virtio\n" + lower + "/virtio0" + iface, "", "enp0s10"},
		"its driver is to come": {lower + ethernet + "index=1", "", "enp0s10"},
		"the same port":         {lower + ethernet + "index=1\n" + lower + iface + "phys_port_name=p0", "p0", "enp0s10np0"},
		"a higher address":      {"/devices/pci0000:00/0000:00:0b.0" + ethernet + "index=1", "", "eno1"},
		"a higher domain":       {"/devices/pci10000:00/10000:00:01.0" + ethernet + "index=1", "", "eno1"},
		"another index":         {lower + ethernet + "index=2", "", "eno1"},
		"wireless":              {lower + " bus/pci class=0x028000 index=1", "", "eno1"},
		"another port":          {lower + ethernet + "index=1\n" + lower + iface + "phys_port_name=p0", "p1", "eno1np1"},
		"in a virtual machine":  {lower + ethernet + "index=1 DRIVER=vfio-pci", "", "eno1"},
	} {
		m := devicetest.New(t, c.rival+"\n"+card+ethernet+"index=1\n"+card+"/net/eth1 net IFINDEX=3 iflink=3 type=1 phys_port_name="+c.port)
		var said strings.Builder
		s, d := recorded(t, m, "v255"), m.Event("add", card+"/net/eth1")
		s.system.Log = logger.New(&said, logger.Info)
		if err := netnames.Export(s.scheme(), d, nil, d.SetProperty); err != nil {
			t.Fatal(err)
		}
		got, yields := s.properties(t, d, nil), strings.HasPrefix(c.want, "enp")
		if got["ID_NET_NAME"] != c.want || strings.Contains(got[rename.AlternativeNames], "eno1") == yields ||
			strings.Contains(said.String(), "the index 1 to both 0000:00:09.0 and 0000:00:0a.0") != yields {
			t.Errorf("%s: got %v, and the log %q", name, got, &said)
		}
	}
}

func TestProperties(t *testing.T) {
	m := devicetest.New(t, virtual+"eth0 net IFINDEX=2 INTERFACE=eth0 type=1")
	m.Write(etc+"1.link", "[Match]\nDriver=igb\n[Link]\nUnsetProperty=GONE\nProperty=BOTH=new GONE=1\n")
	m.Write(etc+"1.link.d/a:b.conf", "[Link]\nImportProperty=KEPT BOTH ABSENT\n")
	before := map[string]string{"KEPT": "old", "BOTH": "old", "OTHER": "old", "ID_NET_DRIVER": "igb"}
	got := recorded(t, m, "v255").properties(t, m.Event("move", virtual+"eth0"), before)
	if diff := cmp.Diff(map[string]string{
		"KEPT": "old", "BOTH": "new", "ID_NET_DRIVER": "igb", "ID_NET_NAME": "eth0",
		"ID_NET_LINK_FILE": etc + "1.link", "ID_NET_LINK_FILE_DROPINS": etc + `1.link.d/a\x3ab.conf`,
	}, got); diff != "" {
		t.Error(diff)
	}
}

func TestRefresh(t *testing.T) {
	m := devicetest.New(t, virtual+"eth0 net IFINDEX=2 INTERFACE=eth0 type=1")
	s := recorded(t, m, "v255")
	for _, step := range [][3]string{
		{"x.txt", "", "eth0"},
		{"1.link", "[Match]\nType=ether\n[Link]\nName=a\n", "a"},
		{"1.link", "[Match]\nType=ether\n[Link]\nName=bb\n", "bb"},
		{"1.link.d/1.conf", "[Link]\nName=c\n", "c"},
		{"1.link.d/1.conf", "[Link]\nName=dd\n", "dd"},
		{"1.link.d/2.conf", "[Link]\nName=e\n", "e"},
	} {
		m.Write(etc+step[0], step[1])
		s.Refresh()
		if got := s.run(t, m.Event("add", virtual+"eth0")); !strings.HasSuffix(got, "ID_NET_NAME="+step[2]+"\n") {
			t.Errorf("after writing %s: %s", step[0], got)
		}
	}
}

func TestOtherDevicesHaveNoResult(t *testing.T) {
	m := devicetest.New(t, "/devices/virtual/mem/null mem MAJOR=1 MINOR=3")
	s := recorded(t, m, "v255")
	for _, f := range []builtin.Func{s.Link, s.Driver} {
		if _, err := builtintest.Run(s.system, f, m.Event("add", "/devices/virtual/mem/null")); err != builtin.ErrNoResult {
			t.Errorf("got %v", err)
		}
	}
}

// bench is a private network namespace with a veth pair, a0 and br0, and configuration in a fake tree.
type bench struct {
	*devicetest.Machine
	t           *testing.T
	setup       *Setup
	tree        *device.Tree
	said        strings.Builder
	ip, ethtool string
}

func onBench(t *testing.T, body func(*bench)) {
	b := &bench{t: t, ip: lab.Tool(t, "ip", "iproute2"), ethtool: lab.Tool(t, "ethtool", "ethtool")}
	lab.Isolate(t, func() {
		lab.Run(t, b.ip, strings.Fields("link add a0 index 50 numtxqueues 4 numrxqueues 4 type veth peer name br0")...)
		b.Machine = devicetest.New(t, "")
		b.Write("/etc/machine-id", "0123456789abcdef0123456789abcdef\n")
		system := builtintest.System(t, b.Machine)
		system.Roots.Sys, system.Log = "/sys", logger.New(&b.said, logger.Info)
		var err error
		if b.tree, err = device.Open(system.Roots); err != nil {
			t.Fatal(err)
		}
		b.setup = newSetup(t, system, "v255")
		body(b)
	})
}

func (b *bench) event(action, name string) *device.Device {
	d, err := b.tree.FromEvent(b.tree.At(virtual+name).Event(action), nil)
	if err != nil {
		b.t.Fatal(err)
	}
	return d
}

func (b *bench) show(name string) string { return lab.Run(b.t, b.ip, "-d", "link", "show", name) }

func (b *bench) expect(got string, parts ...string) {
	b.t.Helper()
	got = strings.Join(strings.Fields(got), " ") + " "
	for _, part := range parts {
		if !strings.Contains(got, part+" ") {
			b.t.Errorf("%q is not in %q", part, got)
		}
	}
}

func TestDefaultFileOnARealInterface(t *testing.T) {
	onBench(t, func(b *bench) {
		before := b.show("br0")
		if b.expect(b.setup.run(t, b.event("add", "br0")), "ID_NET_DRIVER=veth", "ID_NET_NAME=br0"); b.show("br0") != before {
			t.Error("the built-in file changed a veth")
		}
		b.Write(etc+"99-default.link.d/veth.conf", "[Link]\nKeepMACAddressForDriver=\n")
		b.setup.Refresh()
		b.setup.run(t, b.event("add", "br0"))
		b.expect(b.show("br0"), "link/ether 2e:51:d4:17:b5:1e") // as systemd-udevd 252 gives it
		if got := b.setup.run(t, b.event("add", "lo")); got != "" || b.said.Len() > 0 {
			t.Errorf("lo gets %q, and the log is %q", got, b.said.String())
		}
		if got, err := builtintest.Run(b.setup.system, b.setup.Driver, b.event("change", "a0")); got != "ID_NET_DRIVER=veth\n" || err != nil {
			t.Errorf("net_driver gives %q, %v", got, err)
		}
	})
}

func TestAPolicySparesInterfacesInUse(t *testing.T) {
	onBench(t, func(b *bench) {
		if err := exec.Command(b.ip, "link", "add", "idle", "type", "bridge").Run(); err != nil {
			lab.Unavailable(t, "bridges: %v", err)
		}
		for _, words := range []string{"add running up type bridge", "add switch type bridge", "set a0 master switch", "add given address 02:00:00:00:00:01 type bridge"} {
			lab.Run(t, b.ip, strings.Fields("link "+words)...)
		}
		for _, name := range []string{"idle", "running", "switch", "given"} {
			before := b.event("add", name).Attr("address")
			if b.setup.run(t, b.event("add", name)); (b.event("add", name).Attr("address") != before) != (name == "idle") {
				t.Errorf("%s had %s, and is now %s", name, before, b.show(name))
			}
		}
	})
}

// add runs the builtin and the renamer, as an add event does.
func (b *bench) add(name string) {
	d, renamer := b.event("add", name), rename.New(b.Roots.Run, b.setup.system.Log)
	defer renamer.Close()
	b.setup.run(b.t, d)
	renamer.Apply(d, d.Property("ID_NET_NAME"), b.setup.system.Log)
}

const settings = `[Match]
Kind=veth
Driver=veth
Type=ether
[Link]
Alias=the uplink
MACAddress=02:00:00:00:00:09
MTUBytes=2K
TransmitQueueLength=77
GenericSegmentOffloadMaxBytes=32K
GenericSegmentOffloadMaxSegments=9
AlternativeName=uplink
Name=longer-than-fifteen
TransmitChecksumOffload=no
GenericReceiveOffload=yes
`

func TestSettingsAreReadBack(t *testing.T) {
	onBench(t, func(b *bench) {
		b.Write(etc+"1.link", settings)
		for range 2 {
			b.add("a0")
		}
		b.expect(b.show("a0"), "alias the uplink", "link/ether 02:00:00:00:00:09", "mtu 2048", "qlen 77",
			"gso_max_size 32768", "gso_max_segs 9", "altname uplink", "altname longer-than-fifteen")
		b.expect(lab.Run(t, b.ethtool, "-k", "a0"), "tx-checksumming: off", "generic-receive-offload: on", "rx-checksumming: on")
		if said := b.said.String(); strings.Count(said, "\n") != 1 || !strings.Contains(said, "1.link:13:6: warning") {
			t.Errorf("the log is %q", said)
		}
	})
}

func TestRefusedSettingsDoNotStopTheRest(t *testing.T) {
	onBench(t, func(b *bench) {
		b.Write(etc+"1.link", settings+"MTUBytes=1\nRxBufferSize=9\nLargeReceiveOffload=yes\nWakeOnLan=magic\nDuplex=half\n"+
			"TransmitQueues=2\nAlternativeName=br0\nSR-IOVVirtualFunctions=1\nRxChannels=2\nTxChannels=max\nCombinedChannels=3\n")
		b.add("a0")
		b.expect(b.said.String(), "apply MTUBytes=:", "apply RxBufferSize=:", "apply LargeReceiveOffload=:", "apply WakeOnLan=:", "Duplex=,",
			"apply TransmitQueues=:", "name br0: another interface has it", "apply SR-IOVVirtualFunctions=:", "apply CombinedChannels=:")
		b.expect(b.show("a0"), "mtu 1500", "qlen 77", "link/ether 02:00:00:00:00:09", "altname uplink")
		b.expect(lab.Run(t, b.ethtool, "-k", "a0"), "generic-receive-offload: on")
		if queues, _ := os.ReadDir("/sys" + virtual + "a0/queues"); len(queues) != 6 && !strings.Contains(b.said.String(), "RxChannels") {
			t.Errorf("the queues are %v", queues)
		}
	})
}

func TestWhatMustChangeNothing(t *testing.T) {
	onBench(t, func(b *bench) {
		b.Write(etc+"1.link", strings.Replace(settings, "Kind=veth\nDriver=veth\n", "", 1))
		b.Add(virtual + "eth7 net IFINDEX=50 INTERFACE=eth7 type=1\n" + virtual + "a0 net IFINDEX=51 INTERFACE=a0 type=1")
		before := b.show("a0")
		unchanged := func(what string, d *device.Device) {
			t.Helper()
			if b.expect(b.setup.run(t, d), "ID_NET_NAME="+d.SysName()); b.show("a0") != before {
				t.Fatalf("%s changed the interface", what)
			}
		}
		unchanged("a change event", b.event("change", "a0"))
		unchanged("another device with its index", b.Event("add", virtual+"eth7"))
		unchanged("another device with its name", b.Event("add", virtual+"a0"))
		b.setup.system.DryRun = true
		unchanged("a dry run", b.event("add", "a0"))
		b.setup.system.DryRun = false
		b.setup.run(t, b.event("move", "a0"))
		if after := b.show("a0"); !strings.Contains(after, "mtu 2048") || strings.Contains(after, "altname") {
			t.Errorf("a move should apply settings but no names: %s", after)
		}
	})
}
