package netid

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/link"
)

// server has a renamed port on the board, a card in a bridge's slot, and a USB adapter without PCI.
const server = `
/devices/virtual/net/lo net IFINDEX=1 INTERFACE=lo iflink=1 type=772
/devices/pci0000:00/0000:00:1f.6 bus/pci acpi_index=1 label="Port \"1\""
/devices/pci0000:00/0000:00:1f.6/net/eno1 net IFINDEX=2 INTERFACE=eno1 iflink=2 type=1
	name_assign_type=4 addr_assign_type=0 address=54:ee:75:cb:1d:c0
/bus/pci - slots/4/address=0000:00:1c
/devices/pci0000:00/0000:00:1c.0 bus/pci modalias=pci:v0d0sv0sd0bc06sc04i00
/devices/pci0000:00/0000:00:1c.0/0000:03:00.0 bus/pci
/devices/pci0000:00/0000:00:1c.0/0000:03:00.0/net/enp3s0 net IFINDEX=3 INTERFACE=enp3s0 iflink=3 type=1
	name_assign_type=4 addr_assign_type=1 address=02:00:00:00:00:01
/devices/platform/soc bus/platform
/devices/platform/soc/usb1/1-1 bus/usb DEVTYPE=usb_device
/devices/platform/soc/usb1/1-1/1-1:1.0 bus/usb DEVTYPE=usb_interface
/devices/platform/soc/usb1/1-1/1-1:1.0/net/eth0 net IFINDEX=4 INTERFACE=eth0 iflink=4 type=1
	name_assign_type=1 addr_assign_type=0 address=00:e0:4c:00:00:02
`

func run(m *devicetest.Machine, args string, environ ...string) (stdout, stderr string, exit int) {
	var out, errs strings.Builder
	exit = Run(&cli.Process{Stdout: &out, Stderr: &errs, Environ: environ, Roots: m.Roots}, strings.Fields(args))
	return out.String(), errs.String(), exit
}

func expect(t *testing.T, m *devicetest.Machine, args string, wantExit int, want string) {
	t.Helper()
	got, stderr, exit := run(m, args)
	if diff := cmp.Diff(strings.TrimPrefix(want, "\n"), strings.ReplaceAll(got, m.Roots.Top, "")); diff != "" || exit != wantExit || stderr != "" {
		t.Errorf("netid %s: exit %d, errors %q, output (-want +got):\n%s", args, exit, stderr, diff)
	}
}

func contains(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%s", part, got)
		}
	}
}

func TestTable(t *testing.T) {
	expect(t, devicetest.New(t, server), "", 0, `
INTERFACE  ONBOARD  SLOT  PATH       MAC              PICKED  POLICY
eno1       eno1     -     enp0s31f6  enx54ee75cb1dc0  eno1    onboard
enp3s0     -        -     enp3s0     -                enp3s0  path
eth0       -        -     enu1       enx00e04c000002  enu1    path
lo         -        -     -          -                lo      none
`)
}

func TestExport(t *testing.T) {
	m := devicetest.New(t, server)
	m.Write("/run/udev/data/n3", "E:ID_NET_NAME_ONBOARD=stale\nV:1\n")
	expect(t, m, "--export --scheme v245 "+m.Roots.Sys+"/class/net/enp3s0 lo", 0, `
INTERFACE=enp3s0
ID_NET_NAMING_SCHEME=v245
ID_NET_NAME_PATH=enp3s0
ID_NET_NAME_SLOT=ens4
ID_NET_LINK_FILE=<built-in>/99-default.link
ID_NET_NAME=ens4

INTERFACE=lo
`)
}

func TestEmptyLabelIsExported(t *testing.T) {
	m := devicetest.New(t, server+`/devices/pci0000:00/0000:00:1f.6 bus/pci label=""`)
	out, _, _ := run(m, "--export eno1")
	contains(t, out, "\nID_NET_LABEL_ONBOARD=\n")
}

func TestTextFromDevicesCannotSteerTheTerminal(t *testing.T) {
	m := devicetest.New(t, `/devices/virtual/net/a`+"\x1b[2J net IFINDEX=2 iflink=2 type=1")
	for _, args := range []string{"", "--explain", "--json"} {
		if out, _, _ := run(m, args); strings.Contains(out, "\x1b") || !strings.Contains(out, "[2J") {
			t.Errorf("netid %s: %q", args, out)
		}
	}
}

func TestJSON(t *testing.T) {
	out, _, _ := run(devicetest.New(t, server), "--json")
	var got []map[string]any
	if err := json.Unmarshal([]byte(out), &got); err != nil || len(got) != 4 {
		t.Fatalf("%v in %s", err, out)
	}
	want := map[string]any{
		"interface": "eno1", "devpath": "/devices/pci0000:00/0000:00:1f.6/net/eno1", "scheme": "v255", "onboard": "eno1", "slot": nil,
		"path": "enp0s31f6", "mac": "enx54ee75cb1dc0", "label": `Port "1"`, "picked": "eno1", "policy": "onboard",
		"linkFile": "<built-in>/99-default.link", "alternativeNames": []any{"enp0s31f6", "enx54ee75cb1dc0"},
	}
	if diff := cmp.Diff(want, got[0]); diff != "" {
		t.Error(diff)
	}
}

func TestSystemScheme(t *testing.T) {
	m := devicetest.New(t, server)
	m.Write("/proc/cmdline", "quiet net.naming-scheme=v240\n")
	out, _, _ := run(m, "-x eth0")
	contains(t, out, "ID_NET_NAMING_SCHEME=v240\n")
	out, stderr, _ := run(m, "-x eth0", "NET_NAMING_SCHEME=v1")
	contains(t, out+stderr, "ID_NET_NAMING_SCHEME=v255\n", `netid: unknown naming scheme "v1"`)
}

func TestExplain(t *testing.T) {
	out, _, _ := run(devicetest.New(t, server), "--explain enp3s0 eno1 lo")
	contains(t, out,
		"ID_NET_NAME_SLOT: none\n    the slot is a bridge's", `/bus/pci/slots/4/address is "0000:00:1c"`,
		"ID_NET_NAME_PATH: enp3s0\n  en    Ethernet", "  p3s0  PCI bus and device", `enp3s0/addr_assign_type is "1"`,
		`0000:00:1f.6/acpi_index is "1"`, `Picked: eno1, by the policy "onboard" in <built-in>/99-default.link`,
		`lo/type is "772"`, "Picked: lo, its present name, as no link file matches")
}

func TestExplainAddressAndSharedIndex(t *testing.T) {
	m := devicetest.New(t, server+"/devices/pci0000:00/0000:00:19.0 bus/pci acpi_index=1")
	m.Write("/etc/machine-id", "0123456789abcdef0123456789abcdef\n")
	out, _, _ := run(m, "--explain enp3s0 eno1")
	contains(t, out, `Picked: enp0s31f6, by the policy "path"`, "Passed over: the firmware gives the index 1 to both 0000:00:19.0 and 0000:00:1f.6")
	contains(t, out, "Address: 02:00:00:00:00:01, drawn at random by the kernel; MACAddressPolicy=persistent in <built-in>/99-default.link replaces it",
		"from the machine ID and the name enp3s0\n", "Address: 54:ee:75:cb:1d:c0, which the driver reports as permanent\n")
}

func TestVersion(t *testing.T) {
	expect(t, devicetest.New(t, ""), "--version", 0, "udevbox "+edition.Version()+"\n")
}

func TestDiff(t *testing.T) {
	m := devicetest.New(t, server)
	expect(t, m, "--diff v255 latest", 0, "")
	expect(t, m, "--diff v245 latest eno1", 0, "")
	expect(t, m, "--diff v245 latest", 1, `
INTERFACE  v245  v261
enp3s0     ens4  enp3s0
eth0       eth0  enu1
`)
	m.Remove("/devices/platform/soc/usb1/1-1/1-1:1.0/net/eth0")
	m.Add("/devices/platform/soc/usb1/1-1/1-1:1.0/net/enu1 net IFINDEX=4 INTERFACE=enu1 iflink=4 type=1 name_assign_type=4")
	expect(t, m, "--diff v255 v252", 1, "INTERFACE  v255  v252\nenu1       enu1  (kernel's)\n")
}

func TestPinsHoldUnderEveryScheme(t *testing.T) {
	m := devicetest.New(t, server)
	m.Write("/etc/systemd/network/10-fast.link", "\ufeff[Match]\r\nPath=pci-0000:03:*\r\n[Link]\r\n# \\\r\nNamePolicy=slot \\\r\n path\r\n MTUBytes=9000\r\n"+
		"[SR-IOV]\r\nVirtualFunction=0\r\n[SR-IOV]\r\nVirtualFunction=1")
	m.Write("/etc/systemd/network/10-fast.link.d/more.conf", "[Link]\nName=other\nAlias=uplink\n")
	expect(t, m, "--pin enp3s0", 0, `
# /etc/systemd/network/00-pin-enp3s0.link
[Match]
Path=pci-0000:03:00.0
Type=ether
Kind=!*

[Link]
Name=enp3s0
MTUBytes=9000

[SR-IOV]
VirtualFunction=0

[SR-IOV]
VirtualFunction=1

[Link]
Alias=uplink
`)
	out, stderr, exit := run(m, "--pin")
	files := strings.Split(out, "# ")[1:]
	if len(files) != 3 || exit != 0 {
		t.Fatalf("exit %d, %s%s", exit, out, stderr)
	}
	for _, file := range files {
		path, content, _ := strings.Cut(file, "\n")
		m.Write(path, content)
		if findings := link.Check(m.Roots.Top + path); len(findings) > 0 {
			t.Error(findings)
		}
	}
	expect(t, m, "--diff v240 latest", 0, "")
	expect(t, m, "--scheme v245 enp3s0 eth0", 0, `
INTERFACE  ONBOARD  SLOT  PATH    MAC              PICKED  POLICY
enp3s0     -        ens4  enp3s0  -                enp3s0  name
eth0       -        -     -       enx00e04c000002  eth0    name
`)
}

func TestAPinHoldsForTheHardwareAlone(t *testing.T) {
	const borrower = " net iflink=2 type=1 addr_assign_type=0 address=54:ee:75:cb:1d:c0 "
	m := devicetest.New(t, server+"/devices/virtual/net/vlan5"+borrower+"IFINDEX=8 DEVTYPE=vlan\n"+
		"/devices/pci0000:00/0000:00:1f.6/mdio/net/lan1"+borrower+"IFINDEX=9 DEVTYPE=dsa")
	pin, _, _ := run(m, "--pin eno1")
	m.Write("/etc/systemd/network/00-pin-eno1.link", pin)
	expect(t, m, "eno1 lan1 vlan5", 0, `
INTERFACE  ONBOARD  SLOT  PATH       MAC              PICKED  POLICY
eno1       eno1     -     enp0s31f6  enx54ee75cb1dc0  eno1    name
lan1       -        -     -          -                lan1    none
vlan5      -        -     -          -                vlan5   none
`)
}

// The files in testdata/released are what the first release printed for testdata/released/machine.umockdev.
// Users have such files on their disks, so they must never be made anew.
func TestPinsOfTheFirstRelease(t *testing.T) {
	m := devicetest.New(t, "")
	for _, name := range []string{"00-pin-lan0.link", "00-pin-wan0.link"} {
		content, err := os.ReadFile("testdata/released/" + name)
		if findings := link.Check("testdata/released/" + name); err != nil || len(findings) > 0 {
			t.Fatal(err, findings)
		}
		m.Write("/etc/systemd/network/"+name, string(content))
	}
	for _, scheme := range []string{"v240", "v255", "latest"} {
		out, stderr, _ := run(m, "--json --snapshot testdata/released/machine.umockdev --scheme "+scheme)
		contains(t, strings.ReplaceAll(out+stderr, m.Roots.Top, ""),
			`"picked": "lan0", "policy": "name", "linkFile": "/etc/systemd/network/00-pin-lan0.link", "alternativeNames": ["enp2s0", "enx001b210abcde"]`,
			`"picked": "wan0", "policy": "name", "linkFile": "/etc/systemd/network/00-pin-wan0.link", "alternativeNames": ["enp3s0"]`)
	}
}

func TestPinKeepsTheBuiltInSettings(t *testing.T) {
	content, err := os.ReadFile("../../link/99-default.link")
	if err != nil {
		t.Fatal(err)
	}
	m := devicetest.New(t, server)
	builtin, _, _ := run(m, "--pin eth0")
	m.Write("/usr/lib/systemd/network/99-default.link", string(content))
	expect(t, m, "--pin eth0", 0, builtin+"KeepMACAddressForDriver=veth\n")
	contains(t, builtin, "PermanentMACAddress=00:e0:4c:00:00:02\n", "MACAddressPolicy=persistent\n")
}

func TestPinRefusesWhatWouldNotWork(t *testing.T) {
	m := devicetest.New(t, server+"/devices/pci0000:00/0000:00:1c.0/0000:03:00.0/net/twin net IFINDEX=9 iflink=9 type=1")
	m.Write("/etc/systemd/network/00-early.link", "[Match]\nOriginalName=eth0\n[Link]\nNamePolicy=mac\n")
	out, stderr, exit := run(m, "--pin")
	contains(t, stderr, "cannot pin twin: it has neither", "cannot pin enp3s0", "00-early.link would still come first")
	if exit != 1 || strings.Count(out, "[Match]") != 1 {
		t.Errorf("exit %d, output:\n%s", exit, out)
	}
}

func TestShorten(t *testing.T) {
	expect(t, devicetest.New(t, ""), "--shorten ve-a-very-long-container ve-short", 0, "ve-a-very-ll-BR\nve-short\n")
}

func TestSnapshotAndRoot(t *testing.T) {
	m, image := devicetest.New(t, server), devicetest.New(t, "")
	image.Write("/etc/systemd/network/10-wan.link", "[Match]\nPath=pci-0000:07:00.0\n[Link]\nName=wan\n")
	m.Write("/proc/cmdline", "net.ifnames=0 net.naming-scheme=unknown")
	m.Write("/board", `P: /devices/pci0000:00/0000:07:00.0/net/eth5
E: SUBSYSTEM=net
E: INTERFACE=eth5
E: IFINDEX=7
A: iflink=7\n
A: type=1\n

P: /devices/pci0000:00/0000:07:00.0
E: SUBSYSTEM=pci
H: config=00000000000000000000000000008000
`)
	expect(t, m, "--snapshot "+m.Roots.Top+"/board --root "+image.Roots.Top, 0, `
INTERFACE  ONBOARD  SLOT  PATH      MAC  PICKED  POLICY
eth5       -        -     enp7s0f0  -    wan     name
`)
}

func TestBadInput(t *testing.T) {
	m := devicetest.New(t, server)
	for args, want := range map[string]string{
		"eht0":                          `unknown interface "eht0"; did you mean "eth0"?`,
		"/devices/platform/soc":         "unknown interface",
		"--scheme v256":                 `unknown naming scheme "v256" (there are v238, `,
		"--diff v249":                   "--diff takes two schemes",
		"--diff v249 lates":             `unknown naming scheme "lates"`,
		"--json --pin":                  "--json and --pin cannot be used together",
		"--shorten":                     "--shorten takes a name",
		"--expotr":                      "export",
		"--root /nonexistent":           `"/nonexistent" is not a directory`,
		"--snapshot /nonexistent/board": "/nonexistent/board",
	} {
		out, stderr, exit := run(m, args)
		if exit != 2 || out != "" || !strings.HasPrefix(stderr, "netid: ") || !strings.Contains(stderr, want) || strings.Count(stderr, "\n") != 1 {
			t.Errorf("netid %s: exit %d, output %q, errors %q", args, exit, out, stderr)
		}
	}
}
