package mdev

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/rules"
)

// Rules give each of these a link, and none has to be opened for it.
const linked = `/devices/flash/mtd/mtd0 mtd MAJOR=61 MINOR=0 DEVNAME=mtd0 name=boot
	/devices/flash/mtd/mtd1 mtd MAJOR=61 MINOR=1 DEVNAME=mtd1 name=data
	/devices/flash/mtd/mtd2 mtd MAJOR=61 MINOR=2 DEVNAME=mtd2 name=secret
	/devices/clock/rtc/rtc0 rtc MAJOR=61 MINOR=3 DEVNAME=rtc0
	/devices/card/net/eth0 net INTERFACE=eth0 IFINDEX=2`

const removeMTD0 = "ACTION=remove DEVPATH=/devices/flash/mtd/mtd0 SUBSYSTEM=mtd DEVNAME=mtd0 MAJOR=61 MINOR=0"

func TestLinksAndRecordsFollowTheNode(t *testing.T) {
	m := newMachine(t, linked, "mtd0 0:6 640 =flash/\nmtd2 0:0 600 !\n")
	m.Write("/lib/udev/rules.d/50-stray.rules", `MODE="0777", SYMLINK+="stray"`)
	m.quietly("-s")
	expect(t, "the moved node's link", m.link("mtd/by-name/boot"), "../../flash/mtd0")
	expect(t, "another's", m.link("mtd/by-name/data"), "../../mtd1")
	expect(t, "that of a device with no node", m.link("mtd/by-name/secret")+m.link("char/61:2"), "")
	expect(t, "that of a package's rule", m.link("stray"), "")
	expect(t, "the node", slices.Contains(m.listing(), "flash/mtd0 20640 0:6 61,0"), true)
	expect(t, "the record", strings.Contains(m.read("/run/udev/data/c61:0"), "S:mtd/by-name/boot\n"), true)
	expect(t, "the interface's record", m.Tree.Store.Has("n2"), true)

	m.Remove("/devices/flash/mtd/mtd0")
	m.quietly(removeMTD0)
	m.Remove("/devices/flash/mtd/mtd1") // Only the next scan sees this.
	m.quietly("-s")
	expect(t, "links of what has gone", m.link("mtd/by-name/boot")+m.link("mtd/by-name/data"), "")
	expect(t, "records of what has gone", m.Tree.Store.Has("c61:0") || m.Tree.Store.Has("c61:1"), false)
}

func TestUdevConfChoosesTheRules(t *testing.T) {
	m := newMachine(t, linked, "")
	m.Write("/etc/udev/udev.conf", sample(t, "mdev.md", "udev_rules="))
	m.Write("/etc/udev/rules.d/90-own.rules", `KERNEL=="mtd1", SYMLINK+="own", MODE="0777"`)
	m.Symlink("/dev/null", "/etc/udev/rules.d/50-mdev-links.rules")
	m.quietly("-s")
	expect(t, "links", m.link("own")+" "+m.link("mtd/by-name/data")+" "+m.link("rtc"), "mtd1 ../../mtd1 ")
	expect(t, "the node", slices.Contains(m.listing(), "mtd1 20660 0:0 61,1"), true)
}

func TestScriptsKeepTheirLinks(t *testing.T) {
	// Plain ln fails if the link is there already.
	m := newMachine(t, linked, `mtd0 0:0 600 @mkdir -p mtd/by-name && ln -s ../../$MDEV mtd/by-name/boot && ln -s ../../$MDEV mtd/by-name/data`)
	m.quietly("-s")
	expect(t, "the link that both make", m.link("mtd/by-name/boot"), "../../mtd0")
	expect(t, "the link on which they disagree", m.link("mtd/by-name/data"), "../../mtd0")
	m.quietly("ACTION=remove DEVPATH=/devices/flash/mtd/mtd1")
	expect(t, "the same, when our device has gone", m.link("mtd/by-name/data"), "../../mtd0")
}

func TestAnExtraLinkMakesWayForANode(t *testing.T) {
	m := newMachine(t, linked, "rtc0 0:0 600\nrtc1 5:5 666 =rtc\n")
	m.quietly("-s")
	expect(t, "the link", m.link("rtc"), "rtc0")
	m.Add("/devices/clock/rtc/rtc1 rtc MAJOR=61 MINOR=4 DEVNAME=rtc1")
	m.quietly("ACTION=add DEVPATH=/devices/clock/rtc/rtc1")
	m.quietly("-s")
	if got := m.listing(); !slices.Contains(got, "rtc 20666 5:5 61,4") || !slices.Contains(got, "rtc0 20600 0:0 61,3") {
		t.Errorf("got %q", got)
	}
}

// A new built-in rule must not make mdev change what busybox left alone.
func TestTheBuiltInRulesOnlyDescribe(t *testing.T) {
	m := newMachine(t, "", "")
	settings, _ := config.Load(m.Roots, func(string) string { return "" })
	options := engineOptions(settings, logger.Logger{}, nil)
	builtin, _ := settings.RulesFiles()
	files, _ := options.Stage.Rules(builtin)
	set, findings := rules.Load(files, event.RuleOptions(&settings))
	if len(findings) > 0 || len(files) < 12 {
		t.Errorf("%d files, with %v", len(set.Files), findings)
	}
	for _, file := range files {
		for line := range strings.Lines(file.Builtin) {
			for _, effect := range []string{"RUN", " NAME=\"", "SYSCTL", "--lock-media", "kmod", "keyboard", "net_setup_link"} {
				if line[0] != '#' && line != firmwareRule && strings.Contains(line, effect) {
					t.Errorf("%s: %s", file.Name, line)
				}
			}
		}
	}
}

func TestADevicesTextStaysText(t *testing.T) {
	m := newMachine(t, `/devices/a misc MAJOR=61 MINOR=0 DEVNAME=console
		/devices/net/console net INTERFACE=console IFINDEX=2`, `bad( 0:0 600
-$LABEL=(.*) 0:0 640 =by-label/%1 *echo "$MDEV $LABEL" >>../tmp/calls
console 0:0 600`)
	m.Write("/etc/udev/udev.conf", "udev_defaults=no\n")
	const bad = "mdev: /etc/mdev.conf:1:5: error: bad regular expression \"bad(\": a ( is not closed\n"
	expect(t, "a name that leaves /dev", m.mdev("ACTION=add DEVPATH=/devices/a LABEL=../../out"),
		bad+"mdev: /etc/mdev.conf:2: the name by-label/../../out would leave /dev, so console keeps its own\n")
	expect(t, "a kernel name that does", m.mdev("ACTION=remove DEVPATH=/devices/a DEVNAME=../tmp/calls"),
		bad+"mdev: the name ../tmp/calls would leave /dev, so the event is refused\n")
	expect(t, "a path that leaves sysfs", strings.Contains(m.mdev("ACTION=add DEVPATH=/../dev"), "is not a path inside sysfs"), true)
	m.mdev("ACTION=change DEVPATH=/devices/a LABEL=$(reboot);`x`")
	m.mdev("ACTION=remove DEVPATH=/devices/net/console SUBSYSTEM=net")
	expect(t, "commands", m.read("/tmp/calls"), "console ../../out\nby-label/$(reboot);`x` $(reboot);`x`\n")
	expect(t, "/dev", fmt.Sprint(m.listing()), "[by-label 40755 0:0 0,0 console 20600 0:0 61,0]")
}

func TestHelpersKeepTheOrderOfMdevSeq(t *testing.T) {
	m := newMachine(t, board, "zero 0:0 600 *echo $SEQNUM >>../tmp/calls")
	m.Write("/dev/mdev.seq", "\n")
	m.Write("/dev/mdev.log", "")
	const event = "ACTION=add DEVPATH=/devices/mem/zero SEQNUM="
	m.quietly(event + "98")
	later := m.command(event + "100")
	must(t, later.Start())
	m.await("the later helper to wait", func() bool { return strings.Contains(m.read("/dev/mdev.log"), "mdev[100]: waiting") })
	m.quietly(event + "99")
	must(t, later.Wait())
	if log := m.read("/dev/mdev.log"); !strings.Contains(log, "mdev[100]: timed out") { // On a loaded machine it may.
		expect(t, "the order", m.read("/tmp/calls"), "98\n99\n100\n")
	}
	m.quietly(event + "102") // 101 never comes.
	m.quietly(event + "50")
	expect(t, "mdev.seq", m.read("/dev/mdev.seq"), "103")
	for _, want := range []string{
		" ACTION:add SEQNUM:98 DEVPATH:/devices/mem/zero\n", "mdev[98]: zero: rule matched, line 1\n",
		"mdev[98]: mknod zero (61,1) 0:0 0600\n", "mdev[50]: running: echo", "mdev[102]: timed out",
	} {
		if log := m.read("/dev/mdev.log"); !strings.Contains(log, want) {
			t.Errorf("mdev.log lacks %q:\n%s", want, log)
		}
	}
}

func TestFirmwareIsServed(t *testing.T) {
	m := newMachine(t, "/devices/card/firmware/blob firmware loading=waiting data=", "")
	m.Write("/etc/udev/udev.conf", "udev_defaults=no\n")
	m.Write("/lib/firmware/vendor/blob", "bits")
	const request = "/devices/card/firmware/blob"
	m.quietly("ACTION=add SUBSYSTEM=firmware FIRMWARE=vendor/blob DEVPATH=" + request)
	expect(t, "the answer", m.read("/sys"+request+"/data")+" "+m.read("/sys"+request+"/loading"), "bits 0")
	m.mdev("ACTION=add SUBSYSTEM=firmware FIRMWARE=absent DEVPATH=" + request)
	expect(t, "the refusal", m.read("/sys"+request+"/loading"), "-1")
}

func TestDryRun(t *testing.T) {
	m := newMachine(t, linked, "-mtd0 0:6 640 >flash/ @mount $MDEV\nmtd2 0:0 600 !\n")
	const want = `DEVICE  LINE  NODE             OWNER  MODE  LINKS
rtc0    -     /dev/rtc0        0:0    0660
                                            /dev/rtc
mtd0    1     /dev/flash/mtd0  0:6    0640  /dev/mtd0
mtd0    -     /dev/mtd0        0:0    0660
                                            /dev/mtd/by-name/boot
mtd1    -     /dev/mtd1        0:0    0660
                                            /dev/mtd/by-name/data
mtd2    2     (none)

DEVICE  LINE  WOULD RUN
mtd0    1     mount $MDEV

4 devices, 2 lines in /etc/mdev.conf. This was a dry run: nothing was changed.
`
	expect(t, "the report", m.mdev("--dry-run"), want)
	expect(t, "changes", len(m.listing())+len(m.Tree.Store.IDs()), 0)

	m.Write("/snapshot", "P: /devices/a/mtd0\nN: mtd0\nE: DEVNAME=/dev/mtd0\nE: MAJOR=90\nE: MINOR=0\nE: SUBSYSTEM=mtd\nA: name=rom\n")
	out := m.mdev("--dry-run --snapshot " + m.Roots.Top + "/snapshot")
	if !strings.Contains(out, "/dev/flash/mtd0") || !strings.Contains(out, "/dev/mtd/by-name/rom") || !strings.Contains(out, "\n1 devices") {
		t.Errorf("on a snapshot:\n%s", out)
	}
}

func TestMistakesInTheCall(t *testing.T) {
	m := newMachine(t, "", "")
	for line, want := range map[string]string{
		"":                         "ACTION is not set",
		"ACTION=add SUBSYSTEM=mem": "DEVPATH is not set",
		"-s --root /":              "need --dry-run",
		"-s":                       "is sysfs mounted?",
	} {
		if out := m.mdev(line); !strings.Contains(out, want) || !strings.HasSuffix(out, "exit status 1") {
			t.Errorf("%q: %s", line, out)
		}
	}
}

func TestTheManualsSamplesAreGood(t *testing.T) {
	m := newMachine(t, "", "")
	count := 0
	for _, name := range []string{"mdev.md", "firmware.md", "hotplug.md"} {
		page, err := os.ReadFile("../../docs/" + name)
		must(t, err)
		for _, block := range strings.Split(string(page), "\n```")[1:] {
			var findings []conffile.Finding
			switch kind, content, _ := strings.Cut(block+"\n", "\n"); kind {
			case "mdev":
				m.Write("/sample", content)
				findings = mdevconf.Check(m.Roots.Top+"/sample", &m.Roots, true)
				count++
			case "sh":
				if out, err := exec.Command("sh", "-nc", content).CombinedOutput(); err != nil {
					t.Errorf("%s: %s", name, out)
				}
			}
			if findings != nil {
				t.Errorf("%s: %v", name, findings)
			}
		}
	}
	if count < 3 {
		t.Errorf("only %d samples", count)
	}
}
