// Package identtest runs the identifying builtins and helpers beside Debian's, for this project's tests.
package identtest

import (
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// Outcome is how a helper ended.
type Outcome struct {
	Output string
	Exit   int
}

// Run runs a helper on a machine that has no files, and returns its messages too.
func Run(helper builtin.Helper, args ...string) (Outcome, string) {
	var messages strings.Builder
	p := builtin.Program{
		System: &builtin.System{Roots: roots.Under("/nonexistent"), Getenv: func(string) string { return "" }},
		Args:   args, Log: logger.New(&messages, logger.Info),
	}
	exit := helper(&p)
	return Outcome{string(p.Output), exit}, messages.String()
}

// Reference returns the suite to compare with: Debian 13, and sid in the long run of the tests.
func Reference() lab.Suite {
	if os.Getenv("UDEVBOX_TEST_ALL") == "1" {
		return lab.Sid
	}
	return lab.Debian13
}

// DebianPath returns the path of one of Debian's helpers.
func DebianPath(t testing.TB, name string) string {
	t.Helper()
	path := Reference().Udev(t) + "/usr/lib/udev/" + name
	if _, err := os.Stat(path); err != nil {
		lab.Unavailable(t, "Debian's udev has no %s", name)
	}
	return path
}

// Debian returns the command for one of Debian's helpers.
func Debian(t testing.TB, name string, args ...string) *exec.Cmd {
	t.Helper()
	argv := append(lab.Command(t, DebianPath(t, name)), args...)
	return exec.Command(argv[0], argv[1:]...)
}

// Finish runs a command to its end. What it printed to standard error is dropped.
func Finish(t testing.TB, command *exec.Cmd) Outcome {
	t.Helper()
	command.Env = append(command.Env, "SYSTEMD_DEVICE_VERIFY_SYSFS=0", "SYSTEMD_LOG_TARGET=null", "PATH="+os.Getenv("PATH"))
	output, err := command.Output()
	if exit := new(exec.ExitError); err != nil && !errors.As(err, &exit) {
		t.Fatal(err)
	}
	return Outcome{string(output), command.ProcessState.ExitCode()}
}

// Same fails the test if our outcome differs from Debian's.
func Same(t testing.TB, what string, debian, ours Outcome) {
	t.Helper()
	if debian != ours {
		t.Errorf("%s: exit %d, Debian's %d; output (-Debian +ours):\n%s", what, ours.Exit, debian.Exit,
			cmp.Diff(strings.Split(debian.Output, "\n"), strings.Split(ours.Output, "\n")))
	}
}

// Isolated runs body in private namespaces, with an empty fake machine whose sysfs is at /sys there.
func Isolated(t *testing.T, body func(*devicetest.Machine)) {
	t.Helper()
	lab.Isolate(t, func() {
		m := devicetest.New(t, "")
		if err := unix.Mount(m.Roots.Sys, "/sys", "", unix.MS_BIND, ""); err != nil {
			t.Fatal(err)
		}
		body(m)
	})
}

// CompareBuiltin checks that a builtin sets the same properties as Debian's of that name,
// for each device that fill adds and returns.
func CompareBuiltin(t *testing.T, name string, f builtin.Func, fill func(*devicetest.Machine) []string) {
	t.Helper()
	udevadm := Reference().Tool(t, "udevadm", "udev")
	Isolated(t, func(m *devicetest.Machine) {
		answered := 0
		for _, devPath := range fill(m) {
			debian := Finish(t, exec.Command(udevadm, "test-builtin", name, "/sys"+devPath))
			output, err := builtintest.Run(builtintest.System(t, m), f, m.Event("add", devPath))
			debian.Output = strings.ReplaceAll(debian.Output, " (removed)\n", "=\n") // how it shows an empty value
			ours := Outcome{Output: output}
			if err != nil {
				ours.Exit = 1
			}
			Same(t, devPath+"\n"+m.Device(devPath).Attr("uevent"), debian, ours)
			if debian.Output != "" {
				answered++
			}
		}
		if answered == 0 {
			t.Error("Debian's builtin answered for no device")
		}
	})
}

// Dice make the choices of a generated case.
type Dice struct{ *rand.Rand }

// Cases calls body for n seeded cases, or for 20 times as many in the long run of the tests.
func Cases(t testing.TB, n int, body func(name string, d Dice)) {
	if os.Getenv("UDEVBOX_TEST_ALL") == "1" && !testing.Short() {
		n *= 20
	}
	for seed := 0; seed < n && !t.Failed(); seed++ {
		body(strconv.Itoa(seed), Dice{rand.New(rand.NewPCG(uint64(seed), 0))})
	}
}

// OneIn is true once in n times.
func (d Dice) OneIn(n int) bool { return d.IntN(n) == 0 }

// Bytes returns n random bytes.
func (d Dice) Bytes(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(d.Uint32())
	}
	return b
}

// Text returns n bytes such as careless firmware gives, with no line end or NUL.
func (d Dice) Text(n int) string {
	s := ""
	for len(s) < n {
		s += Pick(d, "ACME", "Disk", "42", "x", " ", "   ", "-", "_", "1.0")
		if d.OneIn(12) {
			s += Pick(d, "/", "..", "\t", "é", "\xff", "\\", "\\x", ",", "\"", "%", "$", "=", "\x01")
		}
	}
	return s[:n]
}

// Pick returns one of the choices.
func Pick[T any](d Dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// OnlyProperties fails the test unless each line of output sets a property with the prefix.
func OnlyProperties(t testing.TB, output, prefix string) {
	t.Helper()
	for line := range strings.Lines(output) {
		if !strings.HasPrefix(line, prefix) || !strings.Contains(line, "=") || strings.ContainsAny(line, "\x00\r") {
			t.Fatalf("%q is not a property of its own", line)
		}
		key, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "=")
		if (key == "ID_SERIAL" || key == "ID_SERIAL_SHORT" || key == "ID_MODEL") && strings.ContainsAny(value, "/ \t") {
			t.Fatalf("%q cannot be a part of a link's name", line)
		}
	}
}
