package rules_test

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// reference is Debian's "udevadm test", on the sysfs of a bench.
type reference struct {
	*bench
	udevadm  string
	hasNodes bool // a user namespace cannot make them, and then permissions are not compared
}

// withReference runs body in private namespaces, where the bench stands in for the host's files.
func withReference(t *testing.T, body func(*reference)) {
	if testing.Short() {
		t.Skip("runs Debian's udevadm some hundred times")
	}
	udevadm := lab.PackagedTool(t, "udevadm", "udev")
	lab.Isolate(t, func() {
		r := &reference{bench: newBench(t, event.Real, rules.Modern), udevadm: udevadm}
		for _, path := range []string{"/sys", "/etc/passwd", "/etc/group"} {
			must(t, unix.Mount(r.Roots.Top+path, path, "", unix.MS_BIND, ""))
		}
		for _, dir := range []string{"/etc/udev", "/usr/local/lib/udev", "/usr/lib/udev", "/lib/udev"} {
			if _, err := os.Stat(dir); err == nil {
				must(t, unix.Mount("none", dir, "tmpfs", 0, ""))
			}
		}
		r.hasNodes = unix.Mknod("/dev/sdb3", unix.S_IFBLK, int(unix.Mkdev(8, 19))) == nil
		body(r)
	})
}

// theirs returns the facts of an event under systemd.
func (r *reference) theirs(text, action, devPath string) []string {
	t := r.t
	must(t, os.RemoveAll("/run/udev"))
	must(t, os.MkdirAll("/run/udev/rules.d", 0o755))
	must(t, os.MkdirAll("/run/udev/data", 0o755))
	must(t, os.WriteFile("/run/udev/rules.d/test.rules", []byte(text), 0o644))
	for id, content := range records() {
		must(t, os.WriteFile("/run/udev/data/"+id, []byte(content), 0o644))
	}
	r.Write("/sys"+partition+"/knob", "0\n")
	if r.hasNodes {
		must(t, os.Chown("/dev/sdb3", 0, 0))
		must(t, os.Chmod("/dev/sdb3", 0o600))
	}
	cmdline, err := os.ReadFile(r.Roots.Proc + "/cmdline")
	must(t, err)
	command := exec.Command(r.udevadm, "test", "--action="+action, "/sys"+devPath)
	command.Env = []string{"SYSTEMD_DEVICE_VERIFY_SYSFS=0", "SYSTEMD_PROC_CMDLINE=" + string(cmdline), "PATH=" + os.Getenv("PATH")}
	out, err := command.Output()
	if err != nil {
		return nil
	}
	var o outcome
	_, report, _ := strings.Cut(string(out), "\n\n")
	for line := range strings.SplitSeq(report, "\n") {
		if run, isRun := strings.CutPrefix(line, "run: '"); isRun {
			o.run = append(o.run, strings.TrimSuffix(run, "'"))
		} else if strings.Contains(line, "=") {
			o.properties = append(o.properties, line)
		}
	}
	var stat unix.Stat_t
	if o.Mode = rules.Unset; unix.Stat("/dev/sdb3", &stat) == nil {
		o.Permissions = rules.Permissions{Owner: int32(stat.Uid), Group: int32(stat.Gid), Mode: int32(stat.Mode & 0o7777)}
	}
	record, _ := os.ReadFile("/run/udev/data/b8:19")
	if found := regexp.MustCompile(`(?m)^L:(.*)`).FindSubmatch(record); found != nil {
		priority, _ := strconv.Atoi(string(found[1]))
		o.priority = int32(priority)
	}
	return o.facts()
}

// comparable drops from a line of changes what cannot be seen of systemd's.
func (r *reference) comparable(line string) string {
	if !r.hasNodes {
		line = regexp.MustCompile(`\[(owner|group|mode) \d+\] ?|nothing`).ReplaceAllString(line, "")
	}
	return strings.TrimSpace(line)
}

func TestLanguageIsSystemds(t *testing.T) {
	withReference(t, func(r *reference) {
		without := make(map[string][]string)
		for _, e := range examples(t) {
			if without[e.action+e.devPath] == nil {
				without[e.action+e.devPath] = r.theirs("", e.action, e.devPath)
			}
			got := changes(without[e.action+e.devPath], r.theirs(e.text, e.action, e.devPath))
			if r.comparable(got) != r.comparable(e.systemd) {
				t.Errorf("testdata/language.txt:%d:\n%ssystemd gives: %s\nthe file says: %s", e.line, e.text, got, e.systemd)
			}
		}
	})
}

func TestRandomRulesAgreeWithSystemd(t *testing.T) {
	withReference(t, func(r *reference) {
		files := uint64(100)
		if os.Getenv("UDEVBOX_TEST_ALL") == "1" {
			files = 2000
		}
		for seed := range files {
			random := rand.New(rand.NewPCG(seed, 1))
			action, devPath := pick(random, "add", "add", "change"), pick(random, partition, partition, partition, stick)
			differ := func(lines []string) string {
				// With a tag that stays, since systemd's CURRENT_TAGS goes stale once the last one is removed.
				text := "TAG+=\"base\"\n" + strings.Join(lines, "\n") + "\n"
				r.load(text)
				ours, theirs := r.run(action, devPath), r.theirs(text, action, devPath)
				if devPath != partition { // What only a node has cannot be seen of systemd's.
					ours = slices.DeleteFunc(ours, regexp.MustCompile(`^(owner|group|mode|priority) `).MatchString)
				}
				if a, b := r.comparable(changes(nil, ours)), r.comparable(changes(nil, theirs)); a != b {
					return "only here: " + changes(theirs, ours) + "\nonly systemd: " + changes(ours, theirs)
				}
				return ""
			}
			lines := randomRules(random, 40, sharedTerms)
			if differ(lines) == "" {
				continue
			}
			for i := len(lines) - 1; i >= 0; i-- {
				if fewer := slices.Delete(slices.Clone(lines), i, i+1); differ(fewer) != "" {
					lines = fewer
				}
			}
			t.Fatalf("seed %d, %s %s:\n%s\n%s", seed, action, devPath, strings.Join(lines, "\n"), differ(lines))
		}
	})
}
