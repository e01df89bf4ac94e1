package netlinks

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/link"
	"github.com/udevbox/udevbox/naming"
)

func TestChoose(t *testing.T) {
	const path = "/devices/virtual/net/eth0"
	m := devicetest.New(t, path+" net IFINDEX=2 INTERFACE=eth0 type=1")
	expect := func(want Result) {
		t.Helper()
		d := m.Device(path)
		d.SetProperty("ID_NET_NAME_SLOT", "ens1")
		d.SetProperty("ID_NET_NAME_PATH", "enp1s0")
		config, findings := Load(m.Roots)
		if diff := cmp.Diff(want, Choose(config, d, naming.Scheme{})); diff != "" || findings != nil {
			t.Error(diff, findings)
		}
	}
	const file = "<built-in>/99-default.link"
	expect(Result{file, link.Choice{Name: "ens1", Policy: link.PolicySlot}, []string{"enp1s0"}})
	m.Write("/proc/cmdline", "net.ifnames=0\n")
	expect(Result{file, link.Choice{Name: "eth0"}, []string{"enp1s0", "ens1"}})
	m.Write("/etc/systemd/network/99-default.link", "")
	expect(Result{Choice: link.Choice{Name: "eth0"}})
}
