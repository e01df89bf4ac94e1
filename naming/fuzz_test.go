package naming_test

import (
	"strings"
	"testing"

	"github.com/udevbox/udevbox/naming"
)

// echo is a chain of devices in memory whose attributes nearly all have one value.
type echo struct {
	path, value string
	subsystems  []string
}

func (e echo) DevPath() string                   { return e.path }
func (e echo) Subsystem() string                 { return e.subsystems[0] }
func (e echo) AttrByte(string, int) (byte, bool) { return byte(len(e.value) << 7), true }
func (e echo) ReadLink(string) string            { return e.path }
func (e echo) Follow(path string) naming.Device {
	return echo{e.path + "/" + path, e.value, []string{""}}
}
func (e echo) Devicetree() naming.Device { return echo{"/devices", e.value, []string{""}} }

func (e echo) List(string) []string {
	return []string{e.value, "virtfn" + e.value, "ethernet" + e.value}
}

func (e echo) Property(key string) string {
	return map[string]string{"IFINDEX": "1", "DEVTYPE": "usb_interface"}[key]
}

func (e echo) Attr(name string) (string, bool) {
	if value, ok := map[string]string{"iflink": "1", "type": "1", "addr_assign_type": "0"}[name]; ok {
		return value, true
	}
	return e.value, true
}

func (e echo) Parent() naming.Device {
	if len(e.subsystems) == 1 {
		return nil
	}
	return echo{strings.TrimSuffix(e.path, "/net/eth0"), e.value, e.subsystems[1:]}
}

func FuzzNames(f *testing.F) {
	for subsystems, parent := range map[string]string{
		"virtio pci pci": "0000:03:00.1", "usb": "1-1.2:1.0", "ccw": "0.0.0600", "vio": "vio/30000002", "xen": "vif-1",
		"platform": "platform/HISI00C2:00", "netdevsim": "netdevsim1", "bcma pci": "bcma0:1", "auxiliary pci": "0000:03:00.1",
	} {
		for _, value := range []string{"1", "pf0vf1", "a\nB=c", "00:11:22:33:44:55"} {
			f.Add(subsystems, parent, value)
		}
	}
	f.Fuzz(func(t *testing.T, subsystems, parent, value string) {
		iface := echo{"/devices/" + parent + "/net/eth0", value, strings.Fields("net " + subsystems)}
		for _, scheme := range []string{"v238", "v252", "latest"} {
			names, _ := lookup(t, scheme).Explain(iface)
			for kind, name := range names.ByKind {
				isName := name != "" && naming.Kind(kind) != naming.Label
				if len(name) > naming.MaxAlternativeName || isName && !strings.HasPrefix(name, "en") ||
					strings.Contains(name, "\n") && !strings.Contains(parent, "\n") {
					t.Errorf("%s: %v name %q", scheme, naming.Kind(kind), name)
				}
			}
		}
	})
}
