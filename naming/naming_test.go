package naming_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/naming"
)

const (
	ether         = " net IFINDEX=2 iflink=2 type=1"
	permanent     = ether + " addr_assign_type=0 address="
	multifunction = ` config="\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80"`
	bridge        = " bus/pci modalias=pci:v00008086d00001C10sv00000000sd00000000bc06sc04i00"
	root          = "/devices/pci0000:00"
	port          = root + "/0000:00:1c.0"
	card          = port + "/0000:03:00.0"
	devicetree    = "/firmware/devicetree/base"
)

// example is a sysfs with one interface, and its names as "KIND=NAME ..." under some schemes.
type example struct {
	name, tree string
	want       map[string]string
}

func build(t testing.TB, tree string) *device.Device {
	m := devicetest.New(t, tree)
	return m.Device(m.Tree.Members("net")[0])
}

func lookup(t testing.TB, name string) naming.Scheme {
	scheme, err := naming.Lookup(name)
	if err != nil {
		t.Fatal(err)
	}
	return scheme
}

func summary(names naming.Names) string {
	var words []string
	for kind, name := range names.ByKind {
		if name != "" {
			words = append(words, naming.Kind(kind).String()+"="+name)
		}
	}
	return strings.Join(words, " ")
}

func check(t *testing.T, examples []example) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			d := build(t, e.tree)
			for scheme, want := range e.want {
				if got := summary(explained(t, lookup(t, scheme), d)); got != want {
					t.Errorf("%s: got %q, want %q", scheme, got, want)
				}
			}
		})
	}
}

// explained returns d's names, after checking that the explanation accounts for all of each one.
func explained(t *testing.T, scheme naming.Scheme, d *device.Device) naming.Names {
	t.Helper()
	names, _ := scheme.Names(netnames.Adapt(d))
	same, why := scheme.Explain(netnames.Adapt(d))
	if same != names {
		t.Errorf("Explain gives %v, and Names %v", same, names)
	}
	for kind, reasons := range why {
		joined, meanings := "", ""
		for _, reason := range reasons {
			joined, meanings = joined+reason.Part, meanings+reason.Meaning
		}
		if joined != names.ByKind[kind] || meanings == "" {
			t.Errorf("%v name %q is explained as %q", naming.Kind(kind), names.ByKind[kind], reasons)
		}
	}
	return names
}

func latest(names string) map[string]string {
	return map[string]string{"v249": names, "v255": names, "latest": names}
}

// These are the nine of systemd.net-naming-scheme(7).
func TestManualExamples(t *testing.T) {
	const usb = root + "/0000:00:1d.0"
	check(t, []example{
		{"1 laptop", root + "/0000:00:1f.6 bus/pci\n" + root + "/0000:00:1f.6/net/enp0s31f6" + permanent + "54:ee:75:cb:1d:c0",
			latest("mac=enx54ee75cb1dc0 path=enp0s31f6")},
		{"2 firmware index", card + ` bus/pci acpi_index=1 label="Ethernet Port 1"` + "\n" + card + "/net/eno1" + ether,
			map[string]string{"v241": "onboard=eno1 label=enEthernet Port 1 path=enp3s0", "v243": "onboard=eno1 label=Ethernet Port 1 path=enp3s0"}},
		{"3 hotplug slot", "/bus/pci - slots/1/address=0000:05:00\n" + port + "/0000:05:00.0 bus/pci\n" + port + "/0000:05:00.0/net/ens1" + permanent + "00:00:00:00:04:66",
			latest("mac=enx000000000466 path=enp5s0 slot=ens1")},
		{"4 first port", port + "/0000:02:00.0 bus/pci" + multifunction + "\n" + port + "/0000:02:00.0/net/enp2s0f0" + permanent + "78:e7:d1:ea:46:da",
			latest("mac=enx78e7d1ea46da path=enp2s0f0")},
		{"4 second port", port + "/0000:02:00.1 bus/pci\n" + port + "/0000:02:00.1/net/enp2s0f1" + permanent + "78:e7:d1:ea:46:dc",
			latest("mac=enx78e7d1ea46dc path=enp2s0f1")},
		{"5 WLAN", card + " bus/pci\n" + card + "/net/wlp3s0" + permanent + "00:24:d7:e3:11:30 DEVTYPE=wlan",
			latest("mac=wlx0024d7e31130 path=wlp3s0")},
		{"6 first InfiniBand port", port + "/0000:15:00.0 bus/pci" + multifunction + "\n" + port + "/0000:15:00.0/net/ibp21s0f0" + ether + " type=32",
			map[string]string{"v239": "", "v240": "path=ibp21s0f0"}},
		{"6 second InfiniBand port", port + "/0000:15:00.1 bus/pci\n" + port + "/0000:15:00.1/net/ibp21s0f1" + ether + " type=32",
			latest("path=ibp21s0f1")},
		{"7 modem", usb + " bus/pci\n" + usb + "/usb2/2-1/2-1.4/2-1.4:1.6 bus/usb DEVTYPE=usb_interface\n" +
			usb + "/usb2/2-1/2-1.4/2-1.4:1.6/net/wwp0s29u1u4i6" + permanent + "02:80:37:ec:02:00 DEVTYPE=wwan",
			latest("mac=wwx028037ec0200 path=wwp0s29u1u4i6")},
		{"8 phone", usb + " bus/pci\n" + usb + "/usb2/2-1/2-1.2/2-1.2:1.0 bus/usb DEVTYPE=usb_interface\n" +
			usb + "/usb2/2-1/2-1.2/2-1.2:1.0/net/enp0s29u1u2" + permanent + "d6:26:b3:45:0f:b5",
			latest("mac=enxd626b3450fb5 path=enp0s29u1u2")},
		{"9 CCW", "/devices/qeth/0.0.f5f0 bus/ccwgroup\n/devices/qeth/0.0.f5f0/net/encf5f0" + permanent + "02:6d:3c:00:00:0a",
			latest("mac=enx026d3c00000a path=encf5f0")},
	})
}

// Each change after v252 stands with the scheme before it.
func TestLaterSchemes(t *testing.T) {
	const (
		soc   = "/devices/platform/soc"
		board = soc + " bus/platform of_node->../../.." + devicetree + "/mac\n" + devicetree + " - mac/name=mac mac/port/name=port "
		sub   = " bus/auxiliary sfnum=88\n"
	)
	check(t, []example{
		{"USB without PCI", soc + "/usb1/1-1/1-1.2/1-1.2:1.0 bus/usb DEVTYPE=usb_interface\n" + soc + "/usb1/1-1/1-1.2/1-1.2:1.0/net/eth0" + ether,
			map[string]string{"v252": "", "v253": "path=enu1u2"}},
		{"representor", card + " bus/pci index=2\n" + card + "/net/eth0" + ether + " phys_port_name=pf0vf13",
			map[string]string{"v253": "onboard=eno2npf0vf13 path=enp3s0npf0vf13", "v254": "onboard=eno2r13 path=enp3s0r13"}},
		{"not a representor", card + " bus/pci\n" + card + "/net/eth0" + ether + " phys_port_name=pf0sf1", latest("path=enp3s0npf0sf1")},
		{"bridge's slot", "/bus/pci - slots/4/address=0000:00:1c\n" + port + bridge + "\n" + card + " bus/pci" + multifunction + "\n" + card + "/net/eth0" + ether,
			map[string]string{"v245": "path=enp3s0f0 slot=ens4f0", "v250": "path=enp3s0f0", "v254": "path=enp3s0f0 slot=ens4f0", "v255": "path=enp3s0f0"}},
		{"firmware slot", "/bus/pci - slots/4/address=0001:03:00\n" + port + "/0001:03:00.0 bus/pci firmware_node/sun=9\n" + port + "/0001:03:00.0/net/eth0" + ether,
			map[string]string{"v255": "path=enP1p3s0 slot=enP1s4", "v257": "path=enP1p3s0 slot=enP1s9"}},
		{"port's firmware slot", port + bridge + " firmware_node/sun=7\n" + card + " bus/pci firmware_node/sun=0" + multifunction + "\n" + card + "/net/eth0" + ether,
			map[string]string{"v255": "path=enp3s0f0", "v257": "path=enp3s0f0 slot=ens7f0"}},
		{"port's firmware slot, one function", port + bridge + " firmware_node/sun=7\n" + card + " bus/pci\n" + card + "/net/eth0" + ether, latest("path=enp3s0")},
		{"port's own node", board + `aliases/ethernet="/mac\x00" aliases/ethernet3="/mac/port\x00"` + "\n" + soc + "/net/eth0" + ether + " of_node->../../../../.." + devicetree + "/mac/port",
			map[string]string{"v251": "", "v255": "onboard=end0", "v257": "onboard=end3"}},
		{"two aliases", board + "aliases/ethernet10=/mac aliases/ethernet2=/mac aliases/ethernet3=/mac\n" + soc + "/net/eth0" + ether, map[string]string{"v252": "onboard=end2"}},
		{"clashing aliases", board + "aliases/ethernet=/mac aliases/ethernet0=/other\n" + soc + "/net/eth0" + ether, latest("")},
		{"wifi alias", board + "aliases/wifi1=/mac aliases/ethernet0=/mac\n" + soc + "/net/wlan0" + ether + " DEVTYPE=wlan",
			map[string]string{"v258": "", "v259": "onboard=wld1"}},
		{"wifi by ethernet alias", board + "aliases/ethernet2=/mac\n" + soc + "/net/wlan0" + ether + " DEVTYPE=wlan", map[string]string{"v259": "onboard=wld2"}},
		{"MCTP", card + " bus/pci\n" + card + "/net/mctp0" + ether + " type=290", map[string]string{"v259": "", "v260": "path=mcp3s0"}},
		{"sub-function", card + " bus/pci index=1 label=L" + multifunction + "\n" + card + "/sf.2" + sub + card + "/sf.2/net/eth0" + ether,
			map[string]string{"v260": "", "v261": "onboard=eno1S88 path=enp3s0f0S88"}},
		{"sub-function of a virtual function", card + " bus/pci virtfn5->../0000:03:00.2\n" + port + "/0000:03:00.2 bus/pci physfn->../0000:03:00.0\n" +
			port + "/0000:03:00.2/sf.2" + sub + port + "/0000:03:00.2/sf.2/net/eth0" + ether, map[string]string{"v261": "path=enp3s0v5S88"}},
		{"InfiniBand on an old kernel", card + " bus/pci\n" + card + "/net/ib1" + ether + " type=32 dev_port=0 dev_id=0x1",
			map[string]string{"v252": "path=ibp3s0", "v255": "path=ibp3s0d1"}},
		{"ACPI, not called eth", "/devices/platform/HISI00C2:03 bus/platform\n/devices/platform/HISI00C2:03/net/lan" + ether,
			map[string]string{"v238": "path=enahisic2i3", "v255": "path=enahisic2i3"}},
		{"label without an index", card + " bus/pci label=LAN\n" + card + "/net/eth0" + ether, latest("label=LAN path=enp3s0")},
		{"VIO, already renamed", "/devices/vio/30000002 bus/vio\n/devices/vio/30000002/net/env2" + ether + " name_assign_type=4", latest("slot=env2")},
	})
}

func TestProperties(t *testing.T) {
	tree := func(onCard, onInterface string) string {
		return card + " bus/pci acpi_index=1 index=2 " + onCard + "\n" + card + "/net/eth0" + ether + " phys_port_name=p0 " + onInterface
	}
	check(t, []example{
		{"one attribute hidden", tree("", "ID_NET_NAME_ALLOW_PHYS_PORT_NAME=0"), latest("onboard=eno1 path=enp3s0")},
		{"hidden on its owner", tree("ID_NET_NAME_ALLOW_ACPI_INDEX=no", "ID_NET_NAME_ALLOW_INDEX=0"), latest("onboard=eno2np0 path=enp3s0np0")},
		{"all hidden", tree("", "ID_NET_NAME_ALLOW=0"), latest("")},
		{"all but two hidden", tree("", "ID_NET_NAME_ALLOW=0 ID_NET_NAME_ALLOW_IFLINK=1 ID_NET_NAME_ALLOW_TYPE=1"), latest("onboard=eno1 path=enp3s0")},
		{"port hidden", tree("", "dev_port=0 ID_NET_NAME_ALLOW_PHYS_PORT_NAME=0 ID_NET_NAME_ALLOW_DEV_PORT=0"), latest("")},
		{"domain forced", tree("ID_NET_NAME_INCLUDE_DOMAIN=1", ""), latest("onboard=eno1np0 path=enP0p3s0np0")},
		{"domain left out", port + "/7870:00:00.0 bus/pci\n" + port + "/7870:00:00.0/net/eth0" + ether + " ID_NET_NAME_INCLUDE_DOMAIN=0", latest("path=enp0s0")},
	})
}

func TestOtherDevicesAreRefused(t *testing.T) {
	d := devicetest.New(t, card+" bus/pci").Device(card)
	if _, err := lookup(t, "v255").Names(netnames.Adapt(d)); !errors.Is(err, naming.ErrNotInterface) {
		t.Errorf("got %v", err)
	}
}

// counter notes what is asked of a device beyond its properties, which come with the event.
type counter struct {
	naming.Device
	reads *[]string
}

func (c counter) Attr(name string) (string, bool) {
	*c.reads = append(*c.reads, name)
	return c.Device.Attr(name)
}

func (c counter) Parent() naming.Device {
	*c.reads = append(*c.reads, "..")
	return c.Device.Parent()
}

func TestVethCostsOneRead(t *testing.T) {
	d, scheme := build(t, "/devices/virtual/net/veth0"+ether+" iflink=3"), lookup(t, "latest")
	var reads []string
	if names, err := scheme.Names(counter{netnames.Adapt(d), &reads}); err != nil || names != (naming.Names{}) || strings.Join(reads, " ") != "iflink" {
		t.Errorf("got %v, %v after reading %q", names, err, reads)
	}
	if n := testing.AllocsPerRun(10, func() { _, _ = scheme.Names(netnames.Adapt(d)) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
