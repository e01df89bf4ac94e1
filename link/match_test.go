package link

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/naming"
)

const (
	cardPath  = "/devices/pci0000:00/0000:00:03.0/net/eth0"
	etc       = "/etc/systemd/network/"
	machineID = "0123456789abcdef0123456789abcdef"
)

// machine has one card, with attributes added to the usual ones.
func machine(t *testing.T, attributes string) *devicetest.Machine {
	m := devicetest.New(t, "/devices/pci0000:00/0000:00:03.0 bus/pci DRIVER=e1000e\n"+cardPath+
		" net IFINDEX=2 INTERFACE=eth0 type=1 address=52:54:00:00:00:01 addr_assign_type=0 name_assign_type=1 device->../.. "+attributes)
	m.Write("/etc/machine-id", machineID+"\n")
	return m
}

// inspect never reaches the kernel.
func inspect(m *devicetest.Machine, properties string) *Interface {
	d := m.Event("add", cardPath)
	for _, property := range strings.Fields(properties) {
		key, value, _ := strings.Cut(property, "=")
		d.SetProperty(key, value)
	}
	i := Inspect(d, nil)
	return &i
}

func load(m *devicetest.Machine, options string) *Config {
	c, _ := Load(Host{Roots: m.Roots, Cmdline: cmdline.Parse(options)})
	return c
}

func scheme(t *testing.T, name string) naming.Scheme {
	s, err := naming.Lookup(name)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestMatch(t *testing.T) {
	m := machine(t, "")
	m.Write("/sys/class/dmi/id/sys_vendor", "QEMU\n")
	m.Write("/sys/class/dmi/id/bios_version", "1.16.2\n")
	m.Write("/sys/firmware/devicetree/base/compatible", "acme,board\x00")
	m.Write("/run/credentials/@system/token", "")
	for lines, want := range map[string]bool{
		"": true,
		"MACAddress=02:00:00:00:00:01 5254.0000.0001":                    true,
		"MACAddress=52:54:00:00:00:01\nMACAddress=\nMACAddress=10.0.0.1": false,
		"PermanentMACAddress=52-54-00-00-00-01":                          true,
		"Path=pci-*":                                                     true,
		"Path=pci-*\nPath=!*03.0":                                        false,
		"Driver=igb e1000*":                                              true,
		"Driver=!igb e1000e":                                             false,
		"Driver=e1000e\nType=wlan":                                       false,
		"Type=ether":                                                     true,
		"Kind=*":                                                         false,
		"Kind=!*":                                                        true,
		"OriginalName=eth[0-3]":                                          true,
		"OriginalName=!eth*":                                             false,
		"Property=ID_BUS=p* IFINDEX=2":                                   true,
		"Property=ID_BUS=pci ABSENT=*":                                   false,
		"Property=!ABSENT=*":                                             true,
		"Host=" + machineID:                                              true,
		"Host=!" + strings.ToUpper(host.Name()):                          false,
		"Host=no-such-host\nHost=*":                                      true,
		"Virtualization=vm":                                              true,
		"Virtualization=container":                                       false,
		"Virtualization=no":                                              false,
		"Virtualization=!kvm":                                            true,
		"KernelCommandLine=role":                                         true,
		"KernelCommandLine=role=router":                                  true,
		"KernelCommandLine=role=route":                                   false,
		"KernelVersion=>=2.6":                                            true,
		"KernelVersion=!<":                                               false,
		"Architecture=" + host.Architecture():                            true,
		"Architecture=vax":                                               false,
		"Credential=token":                                               true,
		"Credential=other":                                               false,
		"Firmware=uefi":                                                  false,
		"Firmware=device-tree-compatible(acme,board)":                    true,
		"Firmware=smbios-field(bios_version >= 1.9)":                     true,
		`Firmware=smbios-field(sys_vendor = "Other Inc")`:                false,
	} {
		m.Write(etc+"10-x.link", "[Match]\n"+lines+"\n")
		file := load(m, "quiet role=router").Match(inspect(m, "ID_PATH=pci-0000:00:03.0 ID_BUS=pci"))
		if got := strings.HasSuffix(file.Path, "10-x.link"); got != want {
			t.Errorf("%q matches: %t", lines, got)
		}
	}
}

func TestVersionsAndTags(t *testing.T) {
	m := machine(t, "")
	m.Write("/etc/machine-info", "TAGS=edge:role=router\n")
	for line, want := range map[string]bool{
		"Version=systemd >= 258": true, "Version=systemd<258": false, "Version=!systemd 25?": true, "Version=>2.6 <100": true,
		"Version=kernel >= 258": false, "Version=glibc >= 2": false, "Version=!glibc >= 2": false,
		"MachineTag=edge": true, "MachineTag=role=*": true, "MachineTag=role": false, "MachineTag=!core": true,
	} {
		m.Write(etc+"1.link", "[Match]\n"+line)
		if got := strings.HasSuffix(load(m, "").Match(inspect(m, "")).Path, "/1.link"); got != want {
			t.Errorf("%s matches: %t", line, got)
		}
	}
}

func TestLoopbackHasNoFile(t *testing.T) {
	if m := machine(t, "type=772"); load(m, "").Match(inspect(m, "")) != nil {
		t.Error("a file matches")
	}
}

func TestOrderMasksAndDropIns(t *testing.T) {
	m := machine(t, "")
	expect := func(want string) {
		t.Helper()
		got := "no file"
		if file := load(m, "").Match(inspect(m, "")); file != nil {
			got = strings.ReplaceAll(fmt.Sprint(file.Path, file.DropIns, file.name), m.Roots.Top, "")
		}
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	expect("<built-in>/99-default.link[]")
	m.Write("/usr/lib/systemd/network/99-default.link.d/2.conf", "[Link]\nName=two")
	m.Write(etc+"99-default.link.d/1.conf", "[Link]\nName=one")
	expect("<built-in>/99-default.link[" + etc + "99-default.link.d/1.conf /usr/lib/systemd/network/99-default.link.d/2.conf]two")
	m.Symlink("/dev/null", etc+"99-default.link.d/2.conf")
	expect("<built-in>/99-default.link[" + etc + "99-default.link.d/1.conf]one")
	m.Write("/lib/systemd/network/10-a.link", matchAll)
	m.Write(etc+"20-b.link", matchAll)
	expect("/lib/systemd/network/10-a.link[]")
	m.Write("/run/systemd/network/10-a.link", "")
	m.Write(etc+"10-a.link.d/1.conf", matchAll)
	expect(etc + "20-b.link[]")
	m.Symlink("/dev/null", etc+"20-b.link")
	m.Symlink("/dev/null", etc+"99-default.link")
	expect("no file")
}

func TestCheck(t *testing.T) {
	m := machine(t, "")
	m.Write(etc+"a.link", "[Link]\nName=a\n")
	m.Write(etc+"a.link.d/b.conf", matchAll+"Odd=1\n")
	for _, name := range []string{"a.link", "a.link.d/b.conf"} {
		if got := Check(m.Roots.Top + etc + name); len(got) != 1 || got[0].Line != 3 || !strings.HasSuffix(got[0].File, "b.conf") {
			t.Errorf("%s gives %v", name, got)
		}
	}
	if got := Check(m.Roots.Top + "/absent.link"); len(got) != 1 || !strings.Contains(got[0].Cause, "no such file") {
		t.Errorf("a missing file gives %v", got)
	}
}

func TestName(t *testing.T) {
	const all, long = "ID_NET_NAME_SLOT=ens3 ID_NET_NAME_PATH=enp0s3 ID_NET_NAME_MAC=enx1", "enp0s20f0u1u2u3c2"
	for _, c := range []struct{ lines, attributes, properties, options, scheme, want string }{
		{"", "", all, "", "v255", "ens3 slot [enp0s3 enx1]"},
		{"", "", all + " ID_NET_NAME_FROM_DATABASE=idrac", "", "v255", "idrac database [enp0s3 ens3 enx1]"},
		{"", "", all, "net.ifnames=0", "v255", "eth0 none [enp0s3 ens3 enx1]"},
		{"Name=lan0", "", all, "net.ifnames=0", "v255", "lan0 name [enp0s3 ens3 enx1]"},
		{"Name=lan0", "", "", "", "v255", "lan0 name []"},
		{"", "name_assign_type=2", all, "", "v255", "eth0 kernel [enp0s3 ens3 enx1]"},
		{"", "name_assign_type=4", all, "", "v255", "eth0 keep [enp0s3 ens3 enx1]"},
		{"NamePolicy=mac", "name_assign_type=3", all, "", "v240", "enx1 mac [enp0s3 ens3]"},
		{"NamePolicy=mac", "name_assign_type=3", all, "", "v239", "eth0 keep [enp0s3 ens3 enx1]"},
		{"NamePolicy=path mac\nAlternativeNamesPolicy=", "", all + " ID_NET_NAME_PATH=" + long, "", "v255", "enx1 mac [" + long + "]"},
		{"Name=" + long, "", "", "", "v255", "eth0 none [" + long + "]"},
		{"", "", "ID_NET_NAME_SLOT=a/b ID_NET_NAME_PATH=enp0s3", "", "v255", "enp0s3 path []"},
		{"AlternativeName=eth0", "", all, "", "v255", "ens3 slot [enp0s3 enx1 eth0]"},
		{"AlternativeName=b eth0 a\nAlternativeName=a", "", "", "", "v255", "eth0 none [a b]"},
	} {
		m := machine(t, c.attributes)
		m.Write(etc+"99-default.link.d/x.conf", "[Link]\n"+c.lines)
		i := inspect(m, c.properties)
		file := load(m, c.options).Match(i)
		choice := file.Name(i, scheme(t, c.scheme))
		if got := fmt.Sprint(choice.Name, " ", choice.Policy, " ", file.AlternativeNames(i, choice)); got != c.want {
			t.Errorf("%+v gives %s", c, got)
		}
	}
}

func TestAddress(t *testing.T) {
	const random, path, fixed = "addr_assign_type=1", "ID_NET_NAME_PATH=enp0s3 ID_NET_NAME_MAC=enx1", "MACAddressPolicy=\nMACAddress="
	const prefix = "80:00:02:08:fe:80:00:00:00:00:00:00:"
	const infiniband = " type=32 address=" + prefix + "00:00:00:00:00:00:00:01"
	for _, c := range []struct{ lines, attributes, properties, scheme, want string }{
		{"", random, path, "v255", "c2:f6:65:43:37:a6"},
		{"", random, path + " ID_NET_NAME_ONBOARD=br0", "v255", "2e:51:d4:17:b5:1e"},
		{"", random, "", "v240", ""},
		{"", "", path, "v255", ""},
		{"", "addr_assign_type=2", path, "v255", ""},
		{"", "addr_assign_type=3", path, "v255", ""},
		{"", random + " type=776", path, "v255", ""},
		{"MACAddressPolicy=random", random, path, "v255", ""},
		{"", random + " flags=0x1003", path, "v255", ""},
		{"MACAddressPolicy=random", "flags=0x1003", path, "v255", ""},
		{"", random + " lower_a/master->../../eth0", path, "v255", ""},
		{"", random + " flags=0x1002 lower_a/master->../../br7", path, "v255", "c2:f6:65:43:37:a6"},
		{"", random, path + " ID_NET_DRIVER=veth", "v255", ""},
		{"KeepMACAddressForDriver=", random, path + " ID_NET_DRIVER=veth", "v255", "c2:f6:65:43:37:a6"},
		{"KeepMACAddressForDriver=e1000*", random, path, "v255", ""},
		{fixed + "02:00:00:00:00:09", "flags=0x1003", "ID_NET_DRIVER=veth", "v255", "02:00:00:00:00:09"},
		{fixed + "01:00:00:00:00:09", "addr_assign_type=3", "", "v255", "00:00:00:00:00:09"},
		{fixed + "ff:ff:ff:ff:ff:ff", "", "", "v255", "refused"},
		{fixed + "10.0.0.1", "", "", "v255", "refused"},
		{fixed + strings.Repeat("11:", 19) + "22", infiniband, "", "v255", prefix + "11:11:11:11:11:11:11:22"},
	} {
		m := machine(t, c.attributes)
		m.Write(etc+"99-default.link.d/x.conf", "[Link]\n"+c.lines)
		i := inspect(m, c.properties)
		address, err := load(m, "").Match(i).newAddress(nil, i, scheme(t, c.scheme), logger.Logger{})
		got := formatAddress(address)
		if err != nil {
			got = "refused"
		}
		if got != c.want {
			t.Errorf("%+v gives %s", c, got)
		}
	}
	m := machine(t, random+infiniband)
	i := inspect(m, path)
	address, _ := load(m, "").Match(i).newAddress(nil, i, scheme(t, "v255"), logger.Logger{})
	if got := formatAddress(address); !strings.HasPrefix(got, prefix) || got[len(prefix)+3:][:14] != "f6:65:43:37:a6" {
		t.Errorf("the persistent InfiniBand address is %s", got)
	}
}

func TestRandomAddressesAreLocalUnicast(t *testing.T) {
	m := machine(t, "")
	m.Write(etc+"1.link", matchAll+"[Link]\nMACAddressPolicy=random")
	i := inspect(m, "")
	file, seen := load(m, "").Match(i), map[string]bool{}
	for range 50 {
		address, err := file.newAddress(nil, i, scheme(t, "v255"), logger.Logger{})
		if err != nil || len(address) != 6 || address[0]&3 != localBit || seen[string(address)] {
			t.Fatalf("got %x, %v", address, err)
		}
		seen[string(address)] = true
	}
}

func TestWithoutMachineID(t *testing.T) {
	m := machine(t, "addr_assign_type=1")
	m.Write("/etc/machine-id", "uninitialized\n")
	var said strings.Builder
	config, i, log := load(m, ""), inspect(m, ""), logger.New(&said, logger.Info)
	for range 2 {
		if address, err := config.Match(i).newAddress(nil, i, scheme(t, "v255"), log); address != nil || err != nil {
			t.Errorf("got %x, %v", address, err)
		}
	}
	if strings.Count(said.String(), "no machine ID") != 1 {
		t.Errorf("the log is %q", said.String())
	}
	if m.Write("/etc/machine-id", machineID); !config.Changed() {
		t.Error("a new machine ID is not noticed")
	}
}

func TestSpecifiers(t *testing.T) {
	m := machine(t, "")
	m.Write("/etc/os-release", "ID=acme\nVERSION_ID=7\n")
	m.Write(etc+"1.link", matchAll+"[Link]\nProperty=OLD=1\nProperty=\nProperty=A=%o-%w \"B=100%% of %m\"")
	if _, got, _ := load(m, "").Match(inspect(m, "")).Properties(); !slices.Equal(got, []string{"A=acme-7", "B=100% of " + machineID}) {
		t.Errorf("got %q", got)
	}
}

func TestWakePasswordSources(t *testing.T) {
	m := machine(t, "")
	m.Write("/secret", "01:01:01:01:01:01\r\n")
	m.Write("/credentials/wol.password", "02:02:02:02:02:02")
	m.Write("/wrong", "hunter2")
	listener, err := net.Listen("unix", m.Roots.Top+"/s")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close() //nolint:errcheck // Nothing depends on it.
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = conn.Write([]byte("03:03:03:03:03:03\n"))
			_ = conn.Close()
		}
	}()
	for source, want := range map[string]string{"4:4:4:4:4:4": "\x04", "/secret": "\x01", "": "\x02", "/s": "\x03", "/wrong": "", "/absent": ""} {
		file := File{Path: "1.link", wakePassword: source, config: &Config{host: Host{Roots: m.Roots, Credentials: m.Roots.Top + "/credentials"}}}
		if got, err := file.readWakePassword(); got != strings.Repeat(want, 6) || (err != nil) != (want == "") {
			t.Errorf("%q gives %x, %v", source, got, err)
		}
	}
}
