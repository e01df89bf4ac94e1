package link

import (
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/leaf/logger"
)

const (
	boardSerial   = "/sys/firmware/devicetree/base/serial-number"
	productSerial = "/sys/class/dmi/id/product_serial"
)

func TestSerialNumberAsSeed(t *testing.T) {
	const first, second = "e2:67:4d:ef:42:08", "12:64:31:d3:ec:2e" // These must never change.
	for _, c := range []struct {
		files map[string]string
		want  string
	}{
		{map[string]string{boardSerial: "10000000a3f1c2d4\x00", productSerial: "PF2ABCDE\n"}, first},
		{map[string]string{boardSerial: "10000000a3f1c2d4\x00", "/etc/machine-id": ""}, first},
		{map[string]string{boardSerial: "0000000000000000\x00", productSerial: "PF2ABCDE\n"}, second},
		{map[string]string{productSerial: "To Be Filled By O.E.M.\n", "/sys/class/dmi/id/board_serial": "PF2ABCDE  \n"}, second},
		{map[string]string{productSerial: "Default string\n"}, ""},
		{nil, ""},
	} {
		m := machine(t, "addr_assign_type=1")
		m.Write(etc+"99-default.link.d/x.conf", "[Link]\nMACAddressSeed=serial")
		for path, content := range c.files {
			m.Write(path, content)
		}
		var said strings.Builder
		i := inspect(m, "ID_NET_NAME_ONBOARD=end0")
		address, err := load(m, "").Match(i).newAddress(nil, i, scheme(t, "v255"), logger.New(&said, logger.Info))
		if got := formatAddress(address); got != c.want || err != nil || strings.Contains(said.String(), "nor DMI has a serial number") != (c.want == "") {
			t.Errorf("%q gives %q, %v, and the log %q", c.files, got, err, &said)
		}
	}
}

func TestExplainAddress(t *testing.T) {
	const own, file, recipe = "52:54:00:00:00:01, ", " in <built-in>/99-default.link", ", from the machine ID and the name enp0s3"
	const random, fixed = "drawn at random by the kernel; MACAddressPolicy=persistent" + file, "MACAddressPolicy=none\nMACAddress="
	for _, c := range []struct{ lines, attributes, want string }{
		{"", "", own + "which the driver reports as permanent"},
		{"", "address=02:00:00:00:00:07", "02:00:00:00:00:07, from the devicetree's local-mac-address"},
		{"", "addr_assign_type=1", own + random + " replaces it with c2:f6:65:43:37:a6" + recipe},
		{"", "addr_assign_type=1 flags=0x1", own + random + " does not replace it, as the interface is up"},
		{"MACAddressSeed=serial", "addr_assign_type=1", own + random + " does not replace it, as neither the devicetree nor DMI has a serial number"},
		{"", "addr_assign_type=2", own + "taken from another interface"},
		{"", "addr_assign_type=3", own + "set by a program"},
		{"", "addr_assign_type=3 address=c2:f6:65:43:37:a6", "c2:f6:65:43:37:a6, set by MACAddressPolicy=persistent" + file + recipe},
		{fixed + "52:54:00:00:00:01", "addr_assign_type=3", own + "set by MACAddress=" + file},
		{fixed + "02:00:00:00:00:09", "addr_assign_type=3", own + "set by a program; MACAddress=" + file + " replaces it with 02:00:00:00:00:09"},
		{"MACAddressPolicy=random", "addr_assign_type=3", own + "set by MACAddressPolicy=random" + file + ", or by a program"},
		{"MACAddressPolicy=random", "", own + "which the driver reports as permanent; MACAddressPolicy=random" + file + " replaces it with a random one"},
		{"", "address=00:00:00:00:00:00", ""},
	} {
		m := machine(t, c.attributes)
		m.Write(etc+"99-default.link.d/x.conf", "[Link]\n"+c.lines)
		m.Write("/sys"+cardPath+"/device/of_node/local-mac-address", "\x02\x00\x00\x00\x00\x07")
		if got := load(m, "").ExplainAddress(inspect(m, "ID_NET_NAME_PATH=enp0s3"), scheme(t, "v255")); got != c.want {
			t.Errorf("%s %s:\n got %s\nwant %s", c.lines, c.attributes, got, c.want)
		}
	}
}
