package link

import (
	"os"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/initramfs/lab"
	"github.com/udevbox/udevbox/link/netif"
)

// functionsDevice takes writes to sriov_numvfs.
type functionsDevice struct {
	Device
	present string
	written []string
}

func (d *functionsDevice) Attr(name string) string {
	return map[string]string{"device/sriov_numvfs": d.present, "device/sriov_totalvfs": "8"}[name]
}

func (d *functionsDevice) WriteAttr(_, value string) error {
	d.written = append(d.written, value)
	return nil
}

func TestFunctionCount(t *testing.T) {
	for _, c := range []struct {
		present string
		count   uint64
		exact   bool
		want    string
	}{
		{"0", 2, true, "2"}, {"2", 2, true, ""}, {"4", 2, true, "0 2"}, {"4", 2, false, ""}, {"1", 2, false, "0 2"},
		{"4", 0, true, "0"}, {"", 0, true, ""}, {"4", 9, true, "refused"}, {"", 1, false, "refused"},
	} {
		d := &functionsDevice{present: c.present}
		if err := setFunctionCount(d, c.count, c.exact); err != nil {
			d.written = append(d.written, "refused")
		}
		if got := strings.Join(d.written, " "); got != c.want {
			t.Errorf("%+v writes %q", c, got)
		}
	}
}

// The kernel checks a request's form before it finds that the driver has no virtual functions.
func TestTheKernelUnderstandsRequestsForFunctions(t *testing.T) {
	ip := lab.Tool(t, "ip", "iproute2")
	lab.Isolate(t, func() {
		lab.Run(t, ip, strings.Fields("link add a0 index 50 type veth peer name b0")...)
		const path = "/devices/virtual/net/a0"
		m := devicetest.New(t, path+" net IFINDEX=50 device/sriov_numvfs=0 queues/rx-0/rps_cpus=0 queues/rx-1/rps_cpus=0")
		m.Write("/sys/devices/system/cpu/online", "0-2,32\n")
		m.Write(etc+"1.link", matchAll+"[Link]\nReceivePacketSteeringCPUMask=all\n[SR-IOV]\nVirtualFunction=0\nVLANId=5\nQualityOfService=3\n"+
			"MACSpoofCheck=yes\nQueryReceiveSideScaling=no\nTrust=yes\nLinkState=no\nMACAddress=02:00:00:00:00:01\n"+
			"[SR-IOV]\nVirtualFunction=2\nVLANId=6\nVLANProtocol=802.1ad\n")
		var kernel netif.Kernel
		defer kernel.Close()
		var said strings.Builder
		i := Inspect(m.Event("add", path), &kernel)
		load(m, "").Match(&i).Apply(&i, scheme(t, "v255"), logger.New(&said, logger.Info))
		if log := said.String(); strings.Count(log, "=: operation not supported\n") != 7 || strings.Count(log, "\n") != 7 {
			t.Errorf("the log is\n%s", log)
		}
		for name, want := range map[string]string{"device/sriov_numvfs": "3", "queues/rx-0/rps_cpus": "1,7", "queues/rx-1/rps_cpus": "1,7"} {
			if got, err := os.ReadFile(m.Roots.Sys + path + "/" + name); string(got) != want {
				t.Errorf("%s is %q, %v", name, got, err)
			}
		}
	})
}
