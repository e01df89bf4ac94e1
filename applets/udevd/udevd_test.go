package udevd

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/devicetest"
)

func runOn(m *devicetest.Machine, args string) (output string, exit int) {
	var out strings.Builder
	exit = run(&cli.Process{Stdout: &out, Stderr: &out, Roots: m.Roots}, strings.Fields(args))
	return strings.ReplaceAll(out.String(), m.Roots.Top, ""), exit
}

func TestBadCommandLines(t *testing.T) {
	m := devicetest.New(t, "")
	for args, want := range map[string]string{
		"--deamon":              "--daemon",
		"now":                   `unexpected argument "now"`,
		"--once --daemon":       "cannot go with --daemon",
		"--dry-run":             "needs --once",
		"--once --root=/":       "need --once --dry-run",
		"--children-max=many":   "--children-max",
		"--resolve-names=later": "early, late or never",
		"--timeout-signal=BANG": "--timeout-signal",
		"--time=BANG":           "--timeout-signal cannot be",
		"--s=file":              "--snapshot and --root need",
		"--su":                  "--summary needs",
		"--d":                   "is ambiguous",
	} {
		if out, exit := runOn(m, args); exit != 1 || !strings.Contains(out, want) || strings.Count(out, "\n") != 1 {
			t.Errorf("udevd %s: exit %d, %q; want one line with %q", args, exit, out, want)
		}
	}
}

func TestTimeoutWithoutUntilIsShortForTimeoutSignal(t *testing.T) {
	m := devicetest.New(t, "")
	if out, exit := runOn(m, "--once --dry-run --timeout=SIGTERM"); exit != 0 || !strings.Contains(out, "short for --timeout-signal") {
		t.Errorf("with a signal: exit %d, %q", exit, out)
	}
	if out, exit := runOn(m, "--once --dry-run --timeout=2min"); exit != 1 || !strings.Contains(out, "--timeout-signal") {
		t.Errorf("with a time: exit %d, %q", exit, out)
	}
}

// squeezed hides the width of columns, which the fake machine's path changes.
func squeezed(s string) string { return regexp.MustCompile(" +").ReplaceAllString(s, " ") }

func TestADryRunPrintsAndChangesNothing(t *testing.T) {
	m := devicetest.New(t, `
		/devices/virtual/toy/toy0 toy MAJOR=4001 MINOR=0 DEVNAME=toy0 serial="a\x1b[2J"
		/devices/virtual/net/eth0 net IFINDEX=2 INTERFACE=eth0`)
	m.Write("/etc/group", "dialout:x:20:\n")
	m.Write("/etc/udev/udev.conf", "udev_defaults=no\n")
	m.Write("/etc/udev/rules.d/1.rules", `PROGRAM="/bin/sh -c ': >`+m.Roots.Dev+`/ran'"
KERNEL=="toy0", GROUP="dialout", SYMLINK+="toys/$attr{serial} first", ATTR{serial}="written", RUN+="/bin/greet %k"
KERNEL=="eth0", NAME="lan"`)
	const want = `NODE       OWNER  GROUP    MODE  LINKS
/dev/toy0  -      dialout  0660  /dev/first
                                 /dev/toys/a__2J

INTERFACE  NAME  LINK FILE
eth0       lan

DEVICE  WOULD RUN
toy0    /bin/greet toy0

2 devices, 3 rules. This was a dry run: nothing was changed.
`
	if out, exit := runOn(m, "--once --dry-run"); exit != 0 || squeezed(out) != squeezed(want) {
		t.Errorf("exit %d:\n%s\nwant:\n%s", exit, out, want)
	}
	for _, dir := range []string{m.Roots.Dev, m.Roots.Run} {
		if made, _ := os.ReadDir(dir); len(made) > 0 {
			t.Errorf("%s has %v", dir, made)
		}
	}
	if serial := m.Device("/devices/virtual/toy/toy0").Attr("serial"); serial == "written" {
		t.Error("an attribute was written")
	}
}

func TestOnceRepeatsUntilNothingIsNew(t *testing.T) {
	m := devicetest.New(t, "/devices/platform/first bus/platform\n/devices/platform/second bus/platform DRIVER=toy")
	member := m.Roots.Sys + "/bus/platform/devices/second"
	if err := os.Rename(member, m.Roots.Top+"/hidden"); err != nil {
		t.Fatal(err)
	}
	m.Write("/sys/module/wanted/uevent", "")
	m.Write("/sys/module/other/uevent", "")
	m.Write("/etc/udev/udev.conf", "udev_defaults=no\n")
	m.Write("/etc/udev/rules.d/1.rules", `KERNEL=="first", RUN+="/bin/mv `+m.Roots.Top+`/hidden `+member+`"
SUBSYSTEM=="module", KERNEL=="wanted", ENV{ASKED}="1"
ENV{SEEN}="1"`)
	if out, exit := runOn(m, "--once"); exit != 0 || out != "" {
		t.Errorf("exit %d: %s", exit, out)
	}
	for id, want := range map[string]bool{
		"+platform:first": true, "+platform:second": true, "+module:wanted": true, "+module:other": false, "+drivers:platform:toy": false,
	} {
		if m.Tree.Store.Has(id) != want {
			t.Errorf("a record for %s: %v", id, !want)
		}
	}
}
