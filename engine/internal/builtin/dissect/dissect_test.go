package dissect

import (
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/initramfs/lab"
)

const (
	diskPath = "/devices/virtual/block/sda"
	// varUUID is what systemd-id128 derives from machineID for a /var partition.
	machineID, varUUID = "0123456789abcdef0123456789abcdef", "c0c46eff-e386-4746-a2bd-0962cd326ea2"
)

func typeOf(t *testing.T, r role, architecture string) string {
	for _, a := range architectures {
		if a.name == architecture {
			return a.types[r]
		}
	}
	t.Skip("no partition types for " + architecture)
	return ""
}

func newMachine(t *testing.T, partitions ...string) (m *devicetest.Machine, image string) {
	if edition.Small {
		t.Skip("not in the small build")
	}
	table := "label: gpt\n"
	for i, fields := range partitions {
		table += "size=1M,uuid=" + lab.UUID(i+1) + ",type=" + fields + "\n"
	}
	image = lab.Image(t, 16, table)
	m = devicetest.New(t, diskPath+" block MAJOR=8 MINOR=0 DEVNAME=sda DEVTYPE=disk DISKSEQ=7")
	m.Symlink(image, "/dev/sda")
	m.Write("/etc/initrd-release", "")
	m.Write("/etc/machine-id", machineID+"\n")
	return m, image
}

func write(t *testing.T, image string, partition int64, content string) {
	file, err := os.OpenFile(image, os.O_WRONLY, 0)
	if err == nil {
		defer func() { _ = file.Close() }()
		_, err = file.WriteAt([]byte(content), partition<<20)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// roles returns the result of a probe as "1=esp 2=root", or its error.
func roles(t *testing.T, m *devicetest.Machine, commandLine string) (summary, properties string) {
	m.Write("/proc/cmdline", commandLine)
	out, err := builtintest.Run(builtintest.System(t, m), Run, m.Event("add", diskPath), "probe")
	if err != nil {
		return err.Error(), out
	}
	for _, match := range regexp.MustCompile(`PART(\d+)_DESIGNATOR(=.*)`).FindAllStringSubmatch(out, -1) {
		summary += " " + match[1] + match[2]
	}
	return strings.TrimSpace(summary), out
}

func TestChoiceOfPartitions(t *testing.T) {
	native := typeOf(t, root, host.NativeArchitecture())
	m, image := newMachine(t, "U", native+",name=os_9", native+",name=os_10", native+",name=_empty", native+`,name=os_11,attrs="GUID:63"`,
		typeOf(t, root, "alpha")+",name=os_12", "H", "H", typeVariable, typeVariable+",uuid="+varUUID, "L")
	write(t, image, 7, "LUKS\xba\xbe")
	for commandLine, want := range map[string]string{
		"":                               "3=root 7=home 1=esp 10=var",
		"systemd.image_filter=root=*_9":  "2=root 7=home 1=esp 10=var",
		"systemd.image_policy=root=open": "3=root",
		"systemd.image_policy=home=encrypted:esp=":           "7=home 1=esp",
		"systemd.image_policy=home=unprotected:=open":        "",
		"systemd.image_policy=root=verity:=open":             "",
		"systemd.image_policy=srv=unprotected:=open":         "",
		"systemd.image_policy=root=unprotected+read-only-on": "",
		"systemd.image_policy=root=unprotected+growfs-off":   "3=root",
		"systemd.image_policy=~":                             "",
		"systemd.image_policy=root=veriy":                    `systemd.image_policy= on the kernel's command line: unknown state "veriy"`,
		"systemd.image_filter=rot=x":                         `systemd.image_filter= on the kernel's command line: "rot=x" is not ROLE=PATTERN`,
		"usrhash=xyz":                                        "usrhash= on the kernel's command line is not a hash in hex digits",
		"roothash=" + strings.Repeat("1", 64):                "the partitions get no roles: no pair of root and root-verity partitions fits roothash=",
	} {
		if got, _ := roles(t, m, commandLine); got != want {
			t.Errorf("%s: got %q, want %q", commandLine, got, want)
		}
	}
	if err := os.Remove(m.Roots.Etc("initrd-release")); err != nil {
		t.Fatal(err)
	}
	if got, _ := roles(t, m, "systemd.image_policy=root=verity:home=open"); got != "7=home" {
		t.Errorf("after the initramfs: got %q", got)
	}
}

func TestVerityReachesThePartition(t *testing.T) {
	m, image := newMachine(t, typeOf(t, usr, "arm64"), typeOf(t, usrVerity, "arm64"), typeOf(t, usrSignature, "arm64"))
	if got, _ := roles(t, m, ""); !strings.Contains(got, `signature in partition 3: it has no "rootHash"`) {
		t.Errorf("with a blank signature: got %q", got)
	}
	hash := digitsOf(lab.UUID(1) + lab.UUID(2))
	if _, out := roles(t, m, "systemd.image_policy=usr=verity"); !strings.Contains(out, "PART1_ROOTHASH="+hash+"\n") || strings.Contains(out, "_SIG") {
		t.Errorf("from the UUIDs: got %q", out)
	}
	write(t, image, 3, `{ "signature" : "c2ln\/w==", "rootHash":"`+strings.ToUpper(hash)+`"}`)
	_, out := roles(t, m, "usrhash="+hash)
	m.Write("/run/udev/data/b8:0", "E:"+strings.ReplaceAll(strings.TrimSpace(out), "\n", "\nE:")+"\n")
	m.Add(diskPath + "/sda1 block MAJOR=8 MINOR=1 DEVNAME=sda1 DEVTYPE=partition PARTN=1 partition=1")
	system := builtintest.System(t, m)
	got, err := builtintest.Run(system, Run, m.Event("add", diskPath+"/sda1"), "copy")
	link := m.Roots.Dev + "/disk/by-diskseq/7-part"
	want := "_DESIGNATOR=usr _ARCHITECTURE=arm64 _HAS_VERITY=1 _HAS_VERITY_SIG=1 _ROOTHASH=" + hash +
		" _ROOTHASH_SIG=c2ln/w== _VERITY_DEVICE=" + link + "2 _VERITY_SIG_DEVICE=" + link + "3"
	if got = strings.Join(strings.Fields(strings.ReplaceAll(got, partPrefix, "")), " "); got != want || err != nil {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
	write(t, image, 0, strings.Repeat("\x00", 512))
	system.DryRun, system.Replay = true, true
	if got, err := builtintest.Run(system, Run, m.Event("add", diskPath), "probe"); !strings.Contains(got, "PART1_DESIGNATOR=usr") || err != nil {
		t.Errorf("a replay: got %q and %v", got, err)
	}
}

func TestTypesAgreeWithLibfdisk(t *testing.T) {
	byName := map[string]role{
		"root": root, "/usr": usr, "root verity": rootVerity, "/usr verity": usrVerity, "root verity sign.": rootSignature, "/usr verity sign.": usrSignature,
	}
	rows := regexp.MustCompile(`(\S+) +Linux (.*) \(`).FindAllStringSubmatch(lab.Run(t, lab.Tool(t, "sfdisk", "fdisk"), "-T", "-X", "gpt"), -1)
	for _, row := range rows {
		if got, _, known := classify(strings.ToLower(row[1])); !known || got != byName[row[2]] {
			t.Errorf("%s: got %v, %v", row[0], got, known)
		}
	}
	if len(rows) < 100 {
		t.Errorf("sfdisk lists only %d types", len(rows))
	}
}

// checkText checks what must hold for any command line and any content of a signature's partition.
func checkText(t *testing.T, s string) {
	if w, err := readWishes(cmdline.Parse(s)); err == nil {
		for r, allowed := range w.policy {
			if allowed&anyUse == 0 {
				t.Fatalf("%q leaves %v no state", s, role(r))
			}
		}
	}
	if hash, signature, err := parseSignature(s); err == nil && strconv.Quote(hash+signature) != `"`+hash+signature+`"` {
		t.Fatalf("%q gave %q and %q", s, hash, signature)
	}
}

func seedTexts() []string {
	return []string{
		"systemd.image_policy=" + usualPolicy, "systemd.image_filter=root=a*:usr= roothash=" + machineID,
		`{"rootHash":"` + machineID + `","signature":"c2ln\/w=="}`,
	}
}

func TestDamagedText(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	for range 1000 {
		for _, seed := range seedTexts() {
			damaged := []byte(seed)
			damaged[random.IntN(len(damaged))] = "=:+\"\\\n\x00\xff"[random.IntN(8)]
			checkText(t, string(damaged))
		}
	}
}

func FuzzText(f *testing.F) {
	for _, seed := range seedTexts() {
		f.Add(seed)
	}
	f.Fuzz(checkText)
}
