package mdev

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/initramfs/lab"
)

const topVariable = "UDEVBOX_TEST_TOP"

// TestMain lets the test's program be the applet, on a fake machine.
func TestMain(m *testing.M) {
	if top := os.Getenv(topVariable); top != "" {
		p := cli.Host()
		p.Roots = roots.Under(top)
		os.Exit(run(p, os.Args[1:]))
	}
	os.Exit(m.Run())
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// machine is a fake one in which nodes can be made. Its devices have the majors 60 and 61, which no driver takes.
type machine struct {
	*devicetest.Machine
	t testing.TB
}

func newMachine(t testing.TB, devices, conf string) machine {
	t.Helper()
	m := machine{devicetest.New(t, devices), t}
	if err := unix.Mknod(m.Roots.Top+"/probe", unix.S_IFCHR, int(unix.Mkdev(61, 0))); err != nil {
		t.Skip("only root can make device nodes: ", err)
	}
	groups := ""
	for id, name := range strings.Fields(lab.Groups) {
		groups += fmt.Sprintf("%s:x:%d:\n", name, id)
	}
	m.Write("/etc/group", groups)
	m.Write("/etc/passwd", "root:x:0:0::/:/bin/sh\nann:x:1000:9::/:/bin/sh\n")
	m.Write("/etc/mdev.conf", conf)
	m.Write("/tmp/calls", "")
	return m
}

// split parts a command line into its variables and its arguments.
func split(line string) (environ, args []string) {
	environ = []string{"PATH=/usr/bin:/bin"}
	for word := range strings.FieldsSeq(line) {
		if strings.Contains(word, "=") {
			environ = append(environ, word)
		} else {
			args = append(args, word)
		}
	}
	return environ, args
}

func (m machine) command(line string) *exec.Cmd {
	self, err := os.Executable()
	must(m.t, err)
	environ, args := split(line)
	command := exec.CommandContext(m.t.Context(), self, args...)
	command.Env = append(environ, topVariable+"="+m.Roots.Top, "GORACE=atexit_sleep_ms=0") // Or each call takes a second under -race.
	return command
}

// install copies a static program into the machine, with links beside it.
func (m machine) install(from, path string, links ...string) {
	program, err := os.ReadFile(from)
	must(m.t, err)
	for _, name := range links {
		m.Symlink(filepath.Base(path), filepath.Dir(path)+"/"+name)
	}
	must(m.t, os.WriteFile(m.Roots.Top+path, program, 0o755))
}

// inside returns a command that has the machine as its root directory.
func (m machine) inside(line string) *exec.Cmd {
	environ, args := split(line)
	return &exec.Cmd{Path: args[0], Args: args, Env: environ, Dir: "/", SysProcAttr: &syscall.SysProcAttr{Chroot: m.Roots.Top}}
}

// mdev runs the applet, and returns what it printed and any exit code.
func (m machine) mdev(line string) string {
	out, err := m.command(line).CombinedOutput()
	if err != nil {
		out = append(out, err.Error()...)
	}
	return strings.ReplaceAll(string(out), m.Roots.Top, "")
}

// quietly runs the applet, which must print nothing.
func (m machine) quietly(line string) {
	m.t.Helper()
	if out := m.mdev(line); out != "" {
		m.t.Errorf("%s: %s", line, out)
	}
}

func (m machine) read(path string) string {
	content, _ := os.ReadFile(m.Roots.Top + path)
	return string(content)
}

func (m machine) link(name string) string {
	target, _ := os.Readlink(m.Roots.Dev + "/" + name)
	return target
}

// listing describes all that is in /dev.
func (m machine) listing() (lines []string) {
	must(m.t, filepath.WalkDir(m.Roots.Dev, func(path string, _ fs.DirEntry, err error) error {
		var stat unix.Stat_t
		if err != nil || path == m.Roots.Dev || unix.Lstat(path, &stat) != nil {
			return err
		}
		name, number := path[len(m.Roots.Dev)+1:], uint64(stat.Rdev) //nolint:unconvert // Rdev is narrower on MIPS.
		lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s %o %d:%d %d,%d %s",
			name, stat.Mode, stat.Uid, stat.Gid, unix.Major(number), unix.Minor(number), m.link(name))))
		return nil
	}))
	return lines
}

func (m machine) await(what string, holds func() bool) {
	m.t.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			m.t.Fatal("gave up waiting for ", what)
		}
	}
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %#v\nwant %#v", what, got, want)
	}
}

// sample returns the block of a page that starts with some text.
func sample(t testing.TB, page, start string) string {
	content, err := os.ReadFile("../../docs/" + page)
	must(t, err)
	_, block, found := strings.Cut(string(content), "\n"+start)
	if !found {
		t.Fatalf("docs/%s has no %q", page, start)
	}
	block, _, _ = strings.Cut(block, "```")
	return start + block
}
