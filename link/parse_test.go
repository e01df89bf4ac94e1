package link

import (
	"compress/gzip"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/initramfs/lab"
)

const matchAll = "[Match]\nOriginalName=*\n"

func parseText(content string) (*File, []string) {
	file, findings := parse(nil, conffile.File{Path: "x.link", Builtin: content}, nil)
	var lines []string
	for _, finding := range findings {
		lines = append(lines, strings.TrimPrefix(finding.String(), "x.link"))
	}
	return file, lines
}

func numbersOf(f *File) string {
	var pairs []string
	for _, n := range f.numbers {
		pairs = append(pairs, fmt.Sprint(n.key.name, "=", n.value))
	}
	return strings.Join(pairs, " ")
}

func TestFindings(t *testing.T) {
	const inLink = matchAll + "[Link]\n"
	for _, c := range []struct {
		content, want string
		dropped       bool
	}{
		{inLink + "MTUbytes=1", `:4:1: warning: unknown key "MTUbytes" in [Link] is ignored; did you mean MTUBytes=?`, false},
		{inLink + "  Driver=x", `:4:3: warning: unknown key "Driver" in [Link] is ignored; it belongs in [Match]`, false},
		{inLink + "Duplex = both", `:4:10: warning: "both" is not valid for Duplex= and is ignored; write one of: half full`, false},
		{inLink + "TransmitQueues=0", `:4:16: warning: "0" is not valid for TransmitQueues= and is ignored; write a number from 1 to 16384`, false},
		{inLink + "MTUBytes=4G", `:4:10: warning: "4G" is not valid`, false},
		{inLink + "RxCoalesceSec=infinity", `:4:15: warning: "infinity" is not valid`, false},
		{inLink + "Name=a/b", `:4:6: warning: "a/b" is not valid for Name=`, false},
		{inLink + "Name=sixteen-letters-", `:4:6: warning: "sixteen-letters-" is longer than 15 characters`, false},
		{inLink + "NamePolicy=path \\\n# why\n  pathh", `:4:12: warning: "pathh" is not valid`, false},
		{inLink + "AlternativeNamesPolicy=keep", `:4:24: warning: "keep" is not valid`, false},
		{inLink + "Advertise=10baset", `:4:11: warning: "10baset" is not valid`, false},
		{inLink + "Property=ACTION=add", `:4:10: warning: "ACTION=add" is not valid`, false},
		{inLink + "Property=A=%z", `:4:10: warning: "A=%z" is not valid`, false},
		{inLink + "Property=\"A=b", `:4:10: warning: the end of Property= is ignored`, false},
		{inLink + "WakeOnLanPassword=secret", `:4:19: warning: WakeOnLanPassword= is not valid and is ignored`, false},
		{inLink + "MACAddress=02:00:00:00:00:01\nMACAddressPolicy=random", `:4:12: warning: MACAddress= is ignored because`, false},
		{inLink + "Duplex=full\nAutoNegotiation=yes", `:4:8: warning: speed, duplex and port are ignored`, false},
		{inLink + `Name="wan0"`, `:4:6: warning: the quotes are a part of the value of Name=; write Name=wan0`, false},
		{inLink + `Alias='up link'`, `:4:7: warning: the quotes are a part of the value of Alias=; write Alias=up link`, false},
		{matchAll + `Host=!"gw"`, `:3:6: warning: the quotes are a part of the value of Host=; write Host=!gw`, false},
		{matchAll + "Driver=igb # not e1000", `:3:8: warning: "# not e1000" is not a comment, but a part of the value of Driver=; put the comment on a line of its own`, false},
		{matchAll + "Path=pci-*\t;old", `:3:6: warning: ";old" is not a comment`, false},
		{inLink + "Alias=uplink # to the modem", `:4:7: warning: "# to the modem" is not a comment`, false},
		{inLink + "IRQAffinityPolicy=all", `:4:19: warning: "all" is not valid for IRQAffinityPolicy= and is ignored; write one of: single spread`, false},
		{inLink + "IRQAffinity=all", `:4:13: warning: "all" is not valid`, false},
		{inLink + "IRQAffinityNUMA=-1", `:4:17: warning: "-1" is not valid for IRQAffinityNUMA= and is ignored; write local, or`, false},
		{matchAll + "Version=glibc >= 2", `:3:9: warning: "glibc >= 2" is not valid for Version=, so the file matches nothing`, false},
		{inLink + "Name", `:4:1: warning: "Name" has no "="`, false},
		{inLink + "[SR-IOV]\nTrust=yes", `:4:1: warning: [SR-IOV] is ignored because it names no function`, false},
		{inLink + "SR-IOVVirtualFunctions=1\n[SR-IOV]\nVirtualFunction=1", `:5:1: warning: [SR-IOV] is ignored because its function`, false},
		{"Name=a\n" + matchAll, `:1:1: warning: this line is in no section`, false},
		{matchAll + "[link]\nName=a", `:3:1: warning: unknown section "link" is ignored; did you mean [Link]?`, false},
		{matchAll + "Firmware=bios", `:3:10: warning: "bios" is not valid for Firmware=, so the file matches nothing`, false},
		{"[Match]\n[Link]\nName=a", `:1:1: warning: [Match] is empty, so the file applies to every interface`, false},
		{"[Link]\nName=a", `: error: there is no [Match] section`, true},
		{"[Match]\nMACAddress=\n", `:1:1: error: [Match] has no valid setting`, true},
		{matchAll + "[Link\nName=a", `:3:1: error: "[Link" is not a section header`, true},
		{matchAll + "Path=" + strings.Repeat("a", 1<<20), `:3:1: error: the line is longer than the limit`, true},
		{matchAll + "Path=" + strings.Repeat("a ", maxWords), `:3:6: error: there are more than 65536 values`, true},
	} {
		if edition.Small && (strings.Contains(c.want, "the quotes are") || strings.Contains(c.want, "is not a comment")) {
			continue
		}
		file, findings := parseText(c.content)
		if len(findings) != 1 || !strings.HasPrefix(findings[0], c.want) || (file == nil) != c.dropped {
			t.Errorf("%.80q gives %q, dropped %t; want %q, dropped %t", c.content, findings, file == nil, c.want, c.dropped)
		}
	}
}

func TestWhatIsNoCommentAndNeedsItsQuotes(t *testing.T) {
	const content = "[Match]\nDriver=\"igb\" a#b\nKernelVersion=\">= 5\"\n[Link]\nDescription=a # b\nAlias=port #2\nProperty=\"A=b # c\"\n"
	if _, findings := parseText(content); findings != nil {
		t.Errorf("got %q", findings)
	}
}

func TestAMistypedMatchDoesNotClaimEveryInterface(t *testing.T) {
	for _, line := range []string{"MACAddress=00:11:22", "Name=eth0", "OriginalName eth0", "Property=NOVALUE"} {
		if file, _ := parseText("[Match]\n" + line + "\n[Link]\nName=lan0\n"); file != nil {
			t.Errorf("a file that matches only by %q is kept", line)
		}
	}
}

func TestFindingsAreBounded(t *testing.T) {
	if file, findings := parseText(matchAll + strings.Repeat("Odd=1\n", 1000)); file == nil || len(findings) != maxFindings+1 {
		t.Errorf("%d findings", len(findings))
	}
}

func TestNumbers(t *testing.T) {
	for lines, want := range map[string]string{
		"MTUBytes=1.5K":                           "MTUBytes=1536",
		"MTUBytes=1K 24":                          "MTUBytes=1048",
		"MTUBytes=9000\nMTU=1400":                 "MTU=1400",
		"MTUBytes=9000\nMTUBytes=":                "",
		"BitsPerSecond=2.5G":                      "BitsPerSecond=2500",
		"SpeedMBytes=100":                         "SpeedMBytes=100",
		"TransmitQueueLength=0x10":                "TransmitQueueLength=16",
		"RxBufferSize=max":                        "RxBufferSize=4294967295",
		"RxCoalesceSec=1ms 5us":                   "RxCoalesceSec=1005",
		"WakeOnLan=phy\nWakeOnLan=magic arp":      "WakeOnLan=49",
		"WakeOnLan=phy\nWakeOnLan=off":            "WakeOnLan=0",
		"NTupleFilter=on\nReceiveAll=no":          "NTupleFilter=1 ReceiveAll=0",
		"X-Mine=1\nDescription=a\n[X-Own]\nA=b":   "",
		"CoalescePacketRateSampleIntervalSec=1.1": "CoalescePacketRateSampleIntervalSec=2",
		"[EnergyEfficientEthernet]\nEnable=yes\nLinkMode=100baset-full\nLinkMode=1000baset-full": "Enable=1 LinkMode=40",
	} {
		file, findings := parseText(matchAll + "[Link]\n" + lines)
		if got := numbersOf(file); got != want || findings != nil {
			t.Errorf("%q gives %q and %q, want %q", lines, got, findings, want)
		}
	}
}

func TestLinkModes(t *testing.T) {
	for name, want := range map[string]int{
		"10baset-half": 0, "10000baset-full": 12, "25000basecr-full": 31, "2500baset-full": 47, "10baset1l-full": 92,
		"10baset1s-p2mp-half": 101, "200000basevr-full": 108, "1600000basedr8-2-full": 124, "": -1, "tp aui": -1,
	} {
		if got := linkMode(name); got != want {
			t.Errorf("%q is bit %d, want %d", name, got, want)
		}
	}
}

func TestAddressSpellings(t *testing.T) {
	for written, want := range map[string]string{
		"12:34:56:78:90:AB": "12:34:56:78:90:ab", "12-34-56-78-90-ab": "12:34:56:78:90:ab", "1234.5678.90ab": "12:34:56:78:90:ab",
		"2:0:0:0:0:1": "02:00:00:00:00:01", "192.168.0.1": "c0:a8:00:01", "::1": strings.Repeat("00:", 15) + "01",
		"::ffff:10.0.0.1": strings.Repeat("00:", 10) + "ff:ff:0a:00:00:01", "1::2::3": "", "1:2:3:4:5:6:7::8": "", "1.2.3.256": "",
		"12:34:56:78:90": "", "12:34-56:78:90:ab": "", "012:34:56:78:90:ab": "", "12:34:56:78:90:ab:": "", "": "",
	} {
		if got, ok := parseAddress(written); formatAddress([]byte(got)) != want || ok != (want != "") {
			t.Errorf("%q gives %x, %t", written, got, ok)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		length := rapid.SampledFrom([]int{ethernetLength, infinibandLength}).Draw(t, "length")
		address := rapid.SliceOfN(rapid.Byte(), length, length).Draw(t, "address")
		if got, _ := parseAddress(net.HardwareAddr(address).String()); got != string(address) {
			t.Fatalf("got %x", got)
		}
		ip := netip.AddrFrom16([16]byte(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 0, 0, 1, 0xff}), 16, 16).Draw(t, "IPv6")))
		if got, _ := parseAddress(ip.String()); got != string(ip.AsSlice()) {
			t.Fatalf("%s gives %x", ip, got)
		}
	})
}

func TestSteeringMask(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var s cpuSet
		want := new(big.Int)
		for range rapid.IntRange(1, 4).Draw(t, "assignments") {
			first := rapid.IntRange(0, 100).Draw(t, "first")
			last, single := rapid.IntRange(first, 200).Draw(t, "last"), rapid.IntRange(0, 200).Draw(t, "single")
			s.add(fmt.Sprintf("%d-%d, %d", first, last, single))
			for want.SetBit(want, single, 1); first <= last; first++ {
				want.SetBit(want, first, 1)
			}
		}
		got := new(big.Int)
		for group := range strings.SplitSeq(s.String(), ",") {
			word, _ := new(big.Int).SetString(group, 16)
			got.Lsh(got, 32).Or(got, word)
		}
		if got.Cmp(want) != 0 {
			t.Fatalf("got %x, want %x", got, want)
		}
	})
	for _, bad := range []string{"3-1", "8192", "a", "1-", ","} {
		if new(cpuSet).add(bad) {
			t.Errorf("%q is accepted", bad)
		}
	}
}

func TestWords(t *testing.T) {
	got, complete := splitWords(`A=1 "B=two words" 'C=\"q\"\x41\s' D=\u00e9`, true)
	if want := []string{"A=1", "B=two words", `C="q"A `, "D=é"}; !complete || !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestVersionConditions(t *testing.T) {
	for list, want := range map[string]bool{
		">=5.10 <6.2": true, ">= 6.2": false, "6.1.*": true, "!$=*-rt*": true, "==6.01.0-18-amd64": true,
		"=6.01.0-18-amd64": false, "<>6.1": true, `"<= 6.1"`: false,
	} {
		if got, ok := versionHolds("6.1.0-18-amd64", list); got != want || !ok {
			t.Errorf("%q is %t", list, got)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "[Match]\nDriver=a \\\n b\n[Link]\nName=lan0\nMTUBytes=9K\n"
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(clean, "\n", "\r\n"))) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, content := range map[string]string{
		"clean": clean, "CRLF": strings.ReplaceAll(clean, "\n", "\r\n"), "BOM": "\ufeff" + clean, "UTF-16": string(wide),
		"Latin-1": "# caf\xe9\n" + clean, "no last newline": strings.TrimSpace(clean),
		"tabs":                      "\t" + strings.NewReplacer("=", "\t=\t", "]\n", "] \n\t", "0\n", "0\t\n").Replace(clean),
		"space after the backslash": strings.ReplaceAll(clean, "\\\n", "\\ \n"),
	} {
		path := t.TempDir() + "/x.link"
		if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
		file, findings := parse(nil, conffile.File{Path: path}, nil)
		if name == "space after the backslash" { // As in systemd, that ends the line, and the next one is reported.
			if len(findings) != 1 || findings[0].Line != 3 {
				t.Errorf("%s: %v", name, findings)
			}
			continue
		}
		got := fmt.Sprint(file.match.lists[driverGlobs], file.name, " ", numbersOf(file), findings)
		if diff := cmp.Diff("[+a +b]lan0 MTUBytes=9216[]", got); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestDebian(t *testing.T) {
	for _, suite := range []lab.Suite{lab.Debian13, lab.Sid} {
		t.Run(string(suite), func(t *testing.T) { checkPackage(t, suite.Udev(t)) })
	}
}

func checkPackage(t *testing.T, tree string) {
	if findings := Check(tree + "/lib/systemd/network/99-default.link"); findings != nil {
		t.Errorf("Debian's default file gives %v", findings)
	}
	packed, err := os.Open(tree + "/usr/share/man/man5/systemd.link.5.gz")
	if err != nil {
		t.Fatal(err)
	}
	defer packed.Close() //nolint:errcheck // It is only read.
	reader, err := gzip.NewReader(packed)
	if err != nil {
		t.Fatal(err)
	}
	manual, err := io.ReadAll(reader)
	if err != nil {
		t.Fatal(err)
	}
	count := 0
	for _, heading := range regexp.MustCompile(`(?m)^\.PP\n(\\fI.*=\\fR)\n\.RS`).FindAllStringSubmatch(string(manual), -1) {
		for _, name := range regexp.MustCompile(`\\fI([^=]+)=`).FindAllStringSubmatch(strings.ReplaceAll(heading[1], `\-`, "-"), -1) {
			if count++; !strings.HasPrefix(keyHint(noSection, name[1]), "it belongs in") {
				t.Errorf("%s= of systemd.link(5) is unknown", name[1])
			}
		}
	}
	for _, mode := range regexp.MustCompile(`(?m)^\\fB(\d+base\S+)\\fR$`).FindAllStringSubmatch(string(manual), -1) {
		if count++; linkMode(strings.ReplaceAll(mode[1], `\-`, "-")) < 0 {
			t.Errorf("the link mode %s of systemd.link(5) is unknown", mode[1])
		}
	}
	if count < 180 {
		t.Errorf("only %d keys and modes were found in the manual", count)
	}
}

func TestEveryKeyIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../docs/link-files.md")
	if err != nil {
		t.Fatal(err)
	}
	for s := matchSection; s < foreignSection; s++ {
		for _, k := range keysOf(s) {
			if !strings.Contains(string(page), "`"+k.name+"`") {
				t.Errorf("%s is not in docs/link-files.md", k.name)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(defaultText)
	for s := matchSection; s < foreignSection; s++ {
		seed := matchAll + "[" + sectionNames[s] + "]\n"
		for i, k := range keysOf(s) {
			seed += k.name + "=" + []string{"1", `!"A=%m\n" >=1.5K`, "02:00:00:00:00:01", "smbios-field(a $= b)", "0-3"}[i%5] + "\n"
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		if content == "" {
			return
		}
		file, findings := parse(nil, conffile.File{Path: "x.link", Builtin: content}, nil)
		failed := false
		for _, finding := range findings {
			if failed = failed || finding.Severity == conffile.Error; finding.Line > 1+strings.Count(content, "\n") || finding.Cause == "" {
				t.Errorf("bad finding %v", finding)
			}
		}
		if failed != (file == nil) {
			t.Fatalf("dropped %t, with %v", file == nil, findings)
		}
		if file != nil && len(file.name) > 15 {
			t.Errorf("the name %q is too long", file.name)
		}
	})
}
