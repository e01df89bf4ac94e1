package netid_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
)

// generator fills a machine with interfaces on every bus, with usual and odd attributes.
type generator struct {
	*devicetest.Machine
	random     *rand.Rand
	interfaces []string // DEVPATHs
	oddPorts   []string // values of phys_port_name
	count      int      // of numbers given out
}

func generate(t *testing.T, seed uint64, interfaces int, oddPorts ...string) *generator {
	g := &generator{Machine: devicetest.New(t, ""), random: rand.New(rand.NewPCG(seed, 1)), oddPorts: append(oddPorts, "pört")}
	g.Symlink("/sys/firmware/devicetree/base", "/proc/device-tree")
	kinds := []func(){
		g.card, g.card, g.virtio, g.virtualFunction, g.usb, g.card, g.bcma, g.ccw, g.card,
		g.vio, g.acpi, g.netdevsim, g.xen, g.board, g.virtual, g.auxiliary,
	}
	for i := 0; len(g.interfaces) < interfaces; i++ {
		kinds[i%len(kinds)]()
	}
	return g
}

func (g *generator) pick(choices ...string) string { return choices[g.random.IntN(len(choices))] }

func (g *generator) chance(percent int) bool { return g.random.IntN(100) < percent }

// maybe returns an attribute with one of the values, or nothing.
func (g *generator) maybe(percent int, name string, values ...string) string {
	if !g.chance(percent) {
		return ""
	}
	return fmt.Sprintf(" %s=%q", name, g.pick(values...))
}

func (g *generator) next() int {
	g.count++
	return g.count
}

func (g *generator) add(path, subsystem string, words ...string) string {
	g.Add(path + " " + subsystem + " " + strings.Join(words, " "))
	return path
}

func (g *generator) iface(parent string, words ...string) {
	index := g.next()
	lower, name := index, "eth"
	if g.chance(4) {
		lower++
	}
	if g.chance(15) {
		name = g.pick("wlan", "lan", "ethx")
	}
	linkType := "1"
	if g.chance(25) {
		linkType = g.pick("32", "32", "32", "256", "772", "290", "65534")
	}
	devType, given := g.maybe(20, "DEVTYPE", "wlan", "wwan", "bridge", "dsa"), strings.Join(words, " ")
	if strings.Contains(given, "DEVTYPE=") { // The kernel never gives two.
		devType = ""
	}
	g.interfaces = append(g.interfaces, g.add(fmt.Sprintf("%s/net/%s%d", parent, name, index), "net",
		fmt.Sprintf("IFINDEX=%d INTERFACE=%s%d iflink=%d type=%s", index, name, index, lower, linkType),
		devType,
		g.maybe(95, "addr_assign_type", "0", "0", "0", "1", "3"),
		g.maybe(97, "address", "00:1b:21:0a:bc:de", "00:1B:21:AA:00:01", "52:54:00:12:34:56", "00:00:00:00:04:66", "00:00:00:00:00:00", "",
			"00:11:22:33:44:55:66:77"),
		g.maybe(100, "dev_port", "0", "0", "0", "1", "12", "010", "x"),
		"dev_id=0x0",
		g.maybe(6, "ID_NET_NAME_ALLOW_"+g.pick("DEV_PORT", "PHYS_PORT_NAME", "ADDRESS", "TYPE"), "0"),
		g.maybe(30, "phys_port_name", "", "p0", "p1s2", "pf0vf3", "a/b c", g.pick(g.oddPorts...), strings.Repeat("p", 116+g.random.IntN(10))),
		given))
}

// function adds a PCI function below a device, perhaps in a slot.
func (g *generator) function(parent, domain, subclass string) string {
	slot := fmt.Sprintf("%s:%02x:%s", domain, g.next()%256, g.pick("00", "00", "01", "1f"))
	id := g.next()
	path := g.add(parent+"/"+slot+"."+g.pick("0", "0", "0", "1", "7"), "bus/pci",
		"modalias=pci:v00008086d00001533sv00008086sd00000000bc06sc"+subclass+"i00",
		g.maybe(40, "acpi_index", "0", "1", "7", "16383", "16384", "65535", "65536", "16777736", "010", "0x10", "", "x"),
		g.maybe(30, "index", "0", "2", "70000"),
		g.maybe(60, "label", "Ethernet Port 1", " Onboard LAN ", "", "Büro", "a\tb", "\xfc", strings.Repeat("L", 124+g.random.IntN(5))),
		g.maybe(30, "firmware_node/sun", "0", "3", "41"),
		g.maybe(6, "ID_NET_NAME_ALLOW_"+g.pick("ACPI_INDEX", "LABEL", "ARI_ENABLED"), "0"),
		g.maybe(50, "ari_enabled", "0", "1"),
		g.maybe(15, "function_id", fmt.Sprintf("0x%08x", id), fmt.Sprintf("0x%08x", id), "0x00000000", "0x100000000", "0x00ffffff", "x"))
	if g.chance(95) {
		g.Write("/sys"+path+"/config", strings.Repeat("\x00", 14)+g.pick("\x00", "\x80", "\x01", "\x81")+strings.Repeat("\x00", 49))
	}
	if _, hasID := g.Device(path).LookupAttr("function_id"); hasID || g.chance(40) {
		name := fmt.Sprintf(g.pick("%d", "%d", "%d", "%d", "%d-1", "%08x"), id)
		if hasID {
			name = fmt.Sprintf("%08x", id)
		} else if g.chance(5) {
			name = "0"
		}
		g.Write("/sys/bus/pci/slots/"+name+"/address", g.pick(slot, slot, slot, slot[:len(slot)-3])+"\n")
	}
	return path
}

// port returns the place for a card, behind up to two bridges.
func (g *generator) port() (path, domain string) {
	domain = g.pick("0000", "0000", "0000", "0001", "a1b2", "10000")
	path = g.add("/devices/pci"+domain+":00", "-")
	for range g.random.IntN(3) {
		path = g.function(path, domain, g.pick("04", "04", "04", "00"))
	}
	return path, domain
}

func (g *generator) pci() string {
	port, domain := g.port()
	return g.function(port, domain, g.pick("00", "00", "00", "80", "04"))
}

func (g *generator) soc() string {
	g.add("/devices/platform", "-")
	return g.add(fmt.Sprintf("/devices/platform/%x.soc", g.next()), "bus/platform")
}

func (g *generator) host() string {
	switch g.random.IntN(6) {
	case 0:
		return g.soc()
	case 1:
		return g.virtualPCI()
	}
	return g.pci()
}

func (g *generator) card() { g.iface(g.node(10, g.pci())) }

func (g *generator) virtio() {
	g.iface(g.add(fmt.Sprintf("%s/virtio%d", g.host(), g.next()), "bus/virtio"))
}

func (g *generator) auxiliary() {
	g.iface(g.add(fmt.Sprintf("%s/mlx5_core.sf.%d", g.pci(), g.next()), "bus/auxiliary", "sfnum=88"))
}

func (g *generator) virtualPCI() string {
	port, domain := g.port()
	physical, virtual := g.function(port, domain, "00"), g.function(port, domain, "00")
	g.Symlink(".."+physical[len(port):], "/sys"+virtual+"/physfn")
	g.Symlink(".."+g.function(port, domain, "00")[len(port):], "/sys"+physical+"/virtfn1")
	if g.chance(90) {
		g.Symlink(".."+virtual[len(port):], "/sys"+physical+"/virtfn"+g.pick("0", "2", "63"))
	}
	return virtual
}

func (g *generator) virtualFunction() { g.iface(g.virtualPCI()) }

func (g *generator) usb() {
	bus := g.next()
	path, name := g.add(fmt.Sprintf("%s/usb%d", g.host(), bus), "bus/usb", "DEVTYPE=usb_device"), fmt.Sprint(bus)
	for depth := range 1 + g.random.IntN(5) {
		name += "-."[min(depth, 1):][:1] + g.pick("1", "4", "12")
		path = g.add(path+"/"+name, "bus/usb", "DEVTYPE=usb_device")
	}
	g.iface(g.add(path+"/"+name+":"+g.pick("1", "1", "2", "10")+"."+g.pick("0", "0", "6", "10"), "bus/usb", "DEVTYPE=usb_interface"))
}

func (g *generator) bcma() {
	g.iface(g.add(fmt.Sprintf("%s/bcma%d:%s", g.host(), g.next(), g.pick("0", "1", "12")), "bus/bcma"))
}

func (g *generator) ccw() {
	path := g.add(fmt.Sprintf("/devices/css0/0.0.%04x", g.next()), "bus/css")
	path = g.add(path+"/"+g.pick("0.0.f5f0", "0.0.0600", "0.0.0000", "0.1.0010", "fe.0.0001", "0.0.1"), g.pick("bus/ccwgroup", "bus/ccw"))
	if g.chance(30) {
		path = g.add(fmt.Sprintf("%s/virtio%d", path, g.next()), "bus/virtio")
	}
	g.iface(path)
}

func (g *generator) vio() {
	g.add("/devices/vio", "-")
	g.iface(g.add(fmt.Sprintf("/devices/vio/"+g.pick("3000%04x", "3000%04x", "3000a%03x", "3%05x", "%04x"), g.next()), "bus/vio"))
}

func (g *generator) acpi() {
	g.add("/devices/platform", "-")
	id := g.pick("HISI00C2", "AMDI8001", "APM0D05", "808622C1", "A1B0001", "hisi00c2", "HISI00CG", "BCM6E4E")
	g.iface(g.node(20, g.add("/devices/platform/"+id+":"+g.pick("00", "03", "1a", "100"), "bus/platform")))
}

func (g *generator) netdevsim() {
	g.iface(g.add(fmt.Sprintf("/devices/netdevsim%d", g.next()), "bus/netdevsim"), g.maybe(60, "phys_port_name", "p1", "p12"))
}

func (g *generator) xen() {
	g.iface(g.add(fmt.Sprintf("/devices/"+g.pick("vif-%d", "vif-%d", "vif-%d", "vif-0%d", "vif-+%d", "vif-%d-0", "vbd-%d"), g.next()), "bus/xen"))
}

func (g *generator) board() {
	for range 2 {
		g.iface(g.node(100, g.host()), g.maybe(30, "DEVTYPE", "wlan"))
		g.node(30, g.interfaces[len(g.interfaces)-1])
	}
}

// node may give a device a devicetree node, most often one with an alias.
func (g *generator) node(percent int, path string) string {
	if g.chance(percent) {
		const top = "firmware/devicetree/base"
		number := fmt.Sprint(g.next())
		g.Write("/sys/"+top+"/soc/ethernet@"+number+"/name", "ethernet\x00")
		g.Symlink(strings.Repeat("../", strings.Count(path, "/"))+top+"/soc/ethernet@"+number, "/sys"+path+"/of_node")
		alias := g.pick("ethernet"+number, "ethernet"+number, "ethernet"+number, "ethernet", "ethernet0", "ethernet-"+number, "wifi"+number)
		g.Write("/sys/"+top+"/aliases/"+alias, "/soc/ethernet@"+number+"\x00")
	}
	return path
}

func (g *generator) virtual() { g.iface("/devices/virtual") }
