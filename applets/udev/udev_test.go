package udev

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

const topVariable = "UDEVBOX_TEST_TOP"

// TestMain lets the test's program be the applet, on a fake machine. It waits for the end of its input, so that many start at once.
func TestMain(m *testing.M) {
	if top := os.Getenv(topVariable); top != "" {
		p := cli.Host()
		p.Roots = roots.Under(top)
		_, _ = os.Stdout.WriteString(".")
		_, _ = os.Stdin.Read(make([]byte, 1))
		os.Exit(run(p, nil))
	}
	os.Exit(m.Run())
}

// race runs a process for each event, all at once and in a shuffled order. An event is its variables, with spaces between.
func race(t *testing.T, m *devicetest.Machine, events []string) {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	gate, opener, err := os.Pipe()
	must(t, err)
	defer func() { _, _ = gate.Close(), opener.Close() }()
	commands := make([]*exec.Cmd, len(events))
	for i, which := range rand.New(rand.NewPCG(1, 2)).Perm(len(events)) {
		command := exec.CommandContext(t.Context(), self)
		command.Env = append(strings.Fields(events[which]), topVariable+"="+m.Roots.Top)
		command.Stdin, command.Stderr, commands[i] = gate, new(strings.Builder), command
		ready, err := command.StdoutPipe()
		must(t, err)
		must(t, command.Start())
		_, err = ready.Read(make([]byte, 1))
		must(t, err)
	}
	must(t, opener.Close())
	for _, command := range commands {
		if err := command.Wait(); err != nil || fmt.Sprint(command.Stderr) != "" {
			t.Errorf("%s: %v: %s", command.Env, err, command.Stderr)
		}
	}
}

// crowd returns a machine with the devices d0, d1 and so on, and the add events of those.
func crowd(t *testing.T, count int, rules string) (m *devicetest.Machine, adds []string) {
	m = newMachine(t, "")
	m.Write("/etc/udev/udev.conf", "udev_defaults=no\n")
	m.Write("/etc/udev/rules.d/10.rules", strings.ReplaceAll(rules, "@TOP@", m.Roots.Top))
	for i := range count {
		m.Add(fmt.Sprintf("/devices/a/d%d misc MAJOR=61 MINOR=%[1]d DEVNAME=d%[1]d", i))
		adds = append(adds, fmt.Sprint("ACTION=add DEVPATH=/devices/a/d", i))
	}
	return m, adds
}

func TestRacingHelpersGetDifferentNumbers(t *testing.T) {
	m, adds := crowd(t, 32, `NAME="nodes/n%e", SYMLINK+="links/l%e"`)
	race(t, m, adds)
	for _, prefix := range []string{"/nodes/n", "/links/l"} {
		minors := make(map[uint32]bool)
		for i := range len(adds) {
			var stat unix.Stat_t
			must(t, unix.Stat(m.Roots.Dev+prefix+strings.TrimPrefix(strconv.Itoa(i), "0"), &stat))
			minors[unix.Minor(uint64(stat.Rdev))] = true //nolint:unconvert // It is narrower on MIPS.
		}
		if all, _ := filepath.Glob(m.Roots.Dev + prefix + "*"); len(minors) != len(adds) || len(all) != len(adds) {
			t.Errorf("%s: %d names lead to %d devices, want %d of each", prefix, len(all), len(minors), len(adds))
		}
	}
}

func TestRacingHelpersLeaveALinkWithItsOwner(t *testing.T) {
	rules := `SYMLINK+="by/shared"` + "\n"
	for i := range 32 {
		rules += fmt.Sprintf("KERNEL==\"d%d\", OPTIONS+=\"link_priority=%[1]d\"\n", i)
	}
	m, adds := crowd(t, 32, rules)
	removes := make([]string, len(adds))
	for i := range adds {
		removes[i] = strings.Replace(adds[i], "add", "remove", 1)
	}
	for _, round := range []struct {
		events []string
		want   string
	}{
		{adds[16:], "../d31"},
		{slices.Concat(removes[16:], adds[:16]), "../d15"},
		{removes[:16], ""},
	} {
		race(t, m, round.events)
		if got, _ := os.Readlink(m.Roots.Dev + "/by/shared"); got != round.want {
			t.Errorf("the link leads to %q, want %q", got, round.want)
		}
	}
	if left, _ := filepath.Glob(m.Roots.Dev + "/*"); left != nil {
		t.Errorf("left behind: %q", left)
	}
}

func TestRacingHelpersKeepTheOrderOfEachDevice(t *testing.T) {
	m, _ := crowd(t, 3, `RUN+="/bin/sh -c 'echo $env{SEQNUM} >>@TOP@/%k.log'"`)
	var events []string
	want := make(map[string]string)
	// The first number is not 1, and one is missing: neither is unusual.
	for i, seqnum := 0, 700; i < 45; i, seqnum = i+1, seqnum+1+i/20%2*(i%20/19) {
		name := fmt.Sprint("d", i%3)
		events = append(events, fmt.Sprint("ACTION=", []string{"add", "change", "remove"}[i/3%3], " DEVPATH=/devices/a/", name, " SEQNUM=", seqnum))
		want[name] += fmt.Sprintln(seqnum)
	}
	race(t, m, events)
	for name, want := range want {
		if got, _ := os.ReadFile(m.Roots.Top + "/" + name + ".log"); string(got) != want {
			t.Errorf("%s had the events %q, want %q", name, got, want)
		}
	}
	// One that comes after its successors would bring back a device that has gone.
	race(t, m, []string{"ACTION=add DEVPATH=/devices/a/d0 SEQNUM=699"})
	if left, _ := filepath.Glob(m.Roots.Dev + "/*"); left != nil {
		t.Errorf("left behind: %q", left)
	}
}

func TestChildWaitsForItsParentButFirmwareDoesNot(t *testing.T) {
	m, _ := crowd(t, 1, `KERNEL=="d0", RUN+="probe"`+"\n"+`SUBSYSTEM=="firmware", RUN{builtin}+="firmware"`+"\n"+`KERNEL=="child", TEST=="@TOP@/probed", SYMLINK+="after-parent"`)
	m.Add(`/devices/a/d0/child misc MAJOR=61 MINOR=9
		/devices/a/d0/firmware/request firmware loading=waiting data=`)
	m.Write("/etc/udev/udev.conf", "udev_defaults=no\nudev_log=warning\nevent_timeout=20\n")
	m.Write("/lib/firmware/blob", "bits")
	// As a driver's probe does, it ends only once the firmware has come.
	m.Write("/lib/udev/probe", "#!/bin/sh\ncd "+m.Roots.Top+"\nuntil [ -s sys$DEVPATH/firmware/request/loading ] &&"+
		" [ \"$(cat sys$DEVPATH/firmware/request/loading)\" = 0 ]; do sleep 0.05; done\n: >probed\n")
	race(t, m, []string{
		"ACTION=add DEVPATH=/devices/a/d0 SEQNUM=1",
		"ACTION=add DEVPATH=/devices/a/d0/child SEQNUM=2",
		"ACTION=add DEVPATH=/devices/a/d0/firmware/request FIRMWARE=blob SEQNUM=3",
	})
	if _, err := os.Stat(m.Roots.Dev + "/after-parent"); err != nil {
		t.Error(err)
	}
}

func TestLogGoesToSyslogOrElseToTheKernel(t *testing.T) {
	m := devicetest.New(t, "/devices/a/x bus/platform")
	m.Write("/dev/kmsg", "")
	call := func() {
		environ := []string{"ACTION=add", "DEVPATH=/devices/a/x", "UDEV_LOG=info"}
		if exit := run(&cli.Process{Stderr: new(strings.Builder), Roots: m.Roots, Environ: environ}, nil); exit != 0 {
			t.Error("exit ", exit)
		}
	}
	want := fmt.Sprintf("<30>udev[%d]: add /devices/a/x", os.Getpid()) // The facility "daemon", at "info".
	call()
	if got, _ := os.ReadFile(m.Roots.Dev + "/kmsg"); string(got) != want+"\n" {
		t.Errorf("the kernel got %q, want %q", got, want)
	}
	syslog, err := net.ListenPacket("unixgram", m.Roots.Dev+"/log")
	must(t, err)
	defer func() { _ = syslog.Close() }()
	call()
	must(t, syslog.SetDeadline(time.Now().Add(time.Minute)))
	got := make([]byte, 200)
	if n, _, err := syslog.ReadFrom(got); string(got[:n]) != want {
		t.Errorf("syslog got %q, %v, want %q", got[:n], err, want)
	}
}
