package daemon

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// spareMajor is a number that no driver has, so a node in a fake machine opens nothing real.
const spareMajor = 4001

// rig is a daemon on a fake machine. The test plays the kernel.
type rig struct {
	*devicetest.Machine
	t      testing.TB
	daemon *Daemon
	log    transcript
	seqnum int
}

type transcript struct {
	mu   sync.Mutex
	text []byte
}

func (l *transcript) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, line...)
	return len(line), nil
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.text)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newRig returns a rig whose daemon is not started. TOP in the rules stands for the machine's directory.
func newRig(t testing.TB, rules string) *rig {
	r := &rig{Machine: devicetest.New(t, ""), t: t}
	probe := r.Roots.Dev + "/probe"
	if err := unix.Mknod(probe, unix.S_IFCHR, int(unix.Mkdev(spareMajor, 0))); err != nil {
		lab.Unavailable(t, "the right to make device nodes")
	}
	must(t, os.Remove(probe))
	r.Write("/etc/udev/udev.conf", "udev_defaults=no\n")
	r.setRules(rules)
	t.Cleanup(r.stop)
	return r
}

func (r *rig) setRules(rules string) {
	r.Write("/etc/udev/rules.d/50-test.rules", strings.ReplaceAll(rules, "TOP", r.Roots.Top))
}

func startAt(where roots.Roots, log logger.Logger) (*Daemon, error) {
	getenv := func(string) string { return "" }
	settings, _ := config.Load(where, getenv)
	engine, err := event.New(event.Options{Config: settings, Log: log, Getenv: getenv})
	if err != nil {
		return nil, err
	}
	return Start(Options{Engine: engine}), nil
}

func (r *rig) start() *rig {
	var err error
	r.daemon, err = startAt(r.Roots, logger.New(&r.log, logger.Info))
	must(r.t, err)
	return r
}

func (r *rig) stop() {
	if r.daemon != nil {
		r.daemon.Close()
		r.daemon = nil
	}
}

// event returns what the kernel would send now.
func (r *rig) event(action, devPath string) string {
	r.seqnum++
	return r.Tree.At(devPath).Event(action) + fmt.Sprintf("SEQNUM=%d\x00", r.seqnum)
}

func (r *rig) send(action, devPath string) { r.daemon.Submit(r.event(action, devPath)) }

// plug adds a character device below /devices/virtual/toy, and returns its path.
func (r *rig) plug(name string, minor int, attributes string) string {
	devPath := "/devices/virtual/toy/" + name
	r.Add(fmt.Sprintf("%s toy MAJOR=%d MINOR=%d DEVNAME=%s %s", devPath, spareMajor, minor, filepath.Base(name), attributes))
	return devPath
}

// unplug returns the event of the removal.
func (r *rig) unplug(devPath string) string {
	text := r.event("remove", devPath)
	r.Remove(devPath)
	return text
}

func (r *rig) coldplug() {
	for _, devPath := range r.Tree.Scan(nil) {
		r.send("add", devPath)
	}
	r.daemon.Settle()
}

func (r *rig) read(path string) string {
	content, _ := os.ReadFile(r.Roots.Top + path)
	return string(content)
}

func (r *rig) target(link string) string {
	target, _ := os.Readlink(r.Roots.Dev + "/" + link)
	return target
}

func (r *rig) await(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("gave up waiting for %s; the log:\n%s", what, r.log.String())
		}
	}
}

func (r *rig) awaitLink(link string) {
	r.t.Helper()
	r.await(link, func() bool { return r.target(link) != "" })
}

func (r *rig) expectLog(parts ...string) {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(r.log.String(), part) {
			r.t.Errorf("the log lacks %q:\n%s", part, r.log.String())
		}
	}
}

var timestamp = regexp.MustCompile(`(?m)^I:\d+\n`)

// state lists every node, link, record, claim and tag, without what tells one boot from another.
func (r *rig) state() []string {
	var lines []string
	for _, dir := range []string{r.Roots.Dev, r.Roots.Run + "/data", r.Roots.Run + "/links", r.Roots.Run + "/tags"} {
		_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return nil
			}
			detail, _ := os.Readlink(path)
			var stat unix.Stat_t
			if entry.Type().IsRegular() {
				content, _ := os.ReadFile(path)
				detail = timestamp.ReplaceAllString(string(content), "")
			} else if detail == "" && unix.Stat(path, &stat) == nil {
				detail = fmt.Sprintf("%x %o", stat.Rdev, stat.Mode)
			}
			lines = append(lines, strings.ReplaceAll(fmt.Sprintf("%s %q", path, detail), r.Roots.Top, ""))
			return nil
		})
	}
	return lines
}

// expectFreshState compares the present state with freshState.
func (r *rig) expectFreshState(when string) {
	r.t.Helper()
	got := r.state()
	if lines := difference(r.freshState(), got); lines != "" {
		r.t.Errorf("%s, beside a first boot:%s\n%s", when, lines, r.log.String())
	}
}

// freshState wipes the device directory and the database, and returns what a coldplug then gives.
func (r *rig) freshState() []string {
	r.stop()
	for _, dir := range []string{r.Roots.Dev, r.Roots.Run} {
		must(r.t, os.RemoveAll(dir))
	}
	r.start().coldplug()
	return r.state()
}

func difference(want, got []string) (lines string) {
	for _, line := range want {
		if !slices.Contains(got, line) {
			lines += "\n- " + line
		}
	}
	for _, line := range got {
		if !slices.Contains(want, line) {
			lines += "\n+ " + line
		}
	}
	return lines
}
