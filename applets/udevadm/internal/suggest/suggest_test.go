package suggest

import (
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/rules"
)

// noGlobals is all that the tests of a suggested rule ask of the outside.
type noGlobals struct{ rules.Effects }

func (noGlobals) Global(string) string { return "" }

func TestARuleForACardHoldsForTheHardwareAlone(t *testing.T) {
	const card, other, shared = "/devices/pci0/0000:00:03.0", "/devices/pci0/0000:00:04.0", " net address=52:54:00:00:00:01 "
	m := devicetest.New(t, card+" bus/pci DRIVER=e1000\n"+card+"/net/eth0"+shared+"IFINDEX=2 addr_assign_type=0")
	rule, err := Rule(m.Device(card+"/net/eth0"), noGlobals{})
	const tests = `SUBSYSTEM=="net", ENV{DEVTYPE}=="", DRIVERS=="?*", ATTR{address}=="52:54:00:00:00:01", ATTR{addr_assign_type}=="0", `
	if !strings.HasSuffix(rule, "\n"+tests+`NAME="mynet0"`+"\n") || err != nil {
		t.Fatalf("got %s%v", rule, err)
	}
	// None of these was there when the rule was written.
	m.Add("/devices/virtual/net/br0" + shared + "IFINDEX=3 addr_assign_type=3 DEVTYPE=bridge\n" +
		"/devices/virtual/net/vlan5" + shared + "IFINDEX=4 addr_assign_type=0 DEVTYPE=vlan\n" +
		"/devices/virtual/net/macvlan0" + shared + "IFINDEX=5 addr_assign_type=0\n" +
		card + "/mdio/net/lan1" + shared + "IFINDEX=6 addr_assign_type=0 DEVTYPE=dsa\n" +
		other + " bus/pci DRIVER=e1000\n" + other + "/net/bonded" + shared + "IFINDEX=7 addr_assign_type=3")
	var all []*device.Device
	for _, devPath := range m.Tree.Members("net") {
		all = append(all, m.Device(devPath))
	}
	if passed := matching(tests, all, noGlobals{}); len(all) != 6 || len(passed) != 1 || passed[0].SysName() != "eth0" {
		t.Errorf("%d of %d interfaces match", len(passed), len(all))
	}
}
