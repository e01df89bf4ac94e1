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
	udevadm string
	suite   lab.Suite
}

// withReferences runs body for udev 252, 257 and 262, in private namespaces where the bench stands in for the host's files.
func withReferences(t *testing.T, body func(*reference)) {
	if testing.Short() {
		t.Skip("runs Debian's udevadm some hundred times")
	}
	for name, suite := range map[string]lab.Suite{"252": lab.Debian12, "257": lab.Debian13, "262": lab.Sid} {
		t.Run(name, func(t *testing.T) {
			udevadm := suite.Tool(t, "udevadm", "udev")
			lab.Isolate(t, func() {
				r := &reference{bench: newBench(t, event.Real, rules.Modern), udevadm: udevadm, suite: suite}
				for _, path := range []string{"/sys", "/etc/passwd", "/etc/group"} {
					must(t, unix.Mount(r.Roots.Top+path, path, "", unix.MS_BIND, ""))
				}
				for _, dir := range []string{"/etc/udev", "/usr/local/lib/udev", "/usr/lib/udev", "/lib/udev"} {
					if _, err := os.Stat(dir); err == nil {
						must(t, unix.Mount("none", dir, "tmpfs", 0, ""))
					}
				}
				body(r)
			})
		})
	}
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
	cmdline, err := os.ReadFile(r.Roots.Proc + "/cmdline")
	must(t, err)
	command := exec.Command(r.udevadm, "test", "--action="+action, "/sys"+devPath)
	command.Env = []string{"SYSTEMD_DEVICE_VERIFY_SYSFS=0", "SYSTEMD_PROC_CMDLINE=" + string(cmdline), "PATH=" + os.Getenv("PATH")}
	out, err := command.Output()
	if err != nil {
		return nil
	}
	if r.suite == lab.Debian12 {
		return parseOldReport(string(out)).facts()
	}
	return parseReport(string(out)).facts()
}

// parseOldReport reads the properties and commands that udev 252 prints.
func parseOldReport(report string) outcome {
	o := outcome{Permissions: rules.Permissions{Mode: rules.Unset}}
	_, report, _ = strings.Cut(report, "\n\n")
	for line := range strings.SplitSeq(report, "\n") {
		if run, isRun := strings.CutPrefix(line, "run: '"); isRun {
			o.run = append(o.run, strings.TrimSuffix(run, "'"))
		} else if strings.Contains(line, "=") {
			o.properties = append(o.properties, line)
		}
	}
	return o
}

// canShow reports whether this release is the one to ask about some rules. After 252, "udevadm test" runs no program.
func (r *reference) canShow(text string) bool {
	runsProgram := regexp.MustCompile(`(?m)(^|[\s,])(PROGRAM|IMPORT\{program\})[=!]`).MatchString(text)
	return runsProgram == (r.suite == lab.Debian12)
}

// parseReport reads what "udevadm test" prints: headings, each with indented lines below it.
func parseReport(report string) outcome {
	o := outcome{Permissions: rules.Permissions{Mode: rules.Unset}}
	number := func(s string, base int) int32 {
		n, _ := strconv.ParseInt(strings.TrimSuffix(s[strings.LastIndexByte(s, '=')+1:], ")"), base, 64)
		return int32(n)
	}
	heading := ""
	for line := range strings.SplitSeq(report, "\n") {
		line, isEntry := strings.CutPrefix(line, "  ")
		switch {
		case !isEntry:
			if heading = line; strings.Contains(line, "(priority=") {
				o.priority = number(line, 10)
			}
		case heading == "Properties:" && line != "ID_PROCESSING=1":
			o.properties = append(o.properties, line)
		case heading == "Queued commands:":
			_, command, _ := strings.Cut(line, " : ")
			o.run = append(o.run, command)
		case strings.Contains(line, "uid="):
			o.Owner = number(line, 10)
		case strings.Contains(line, "gid="):
			o.Group = number(line, 10)
		case heading == "Device node permission:":
			o.Mode = number(line, 8)
		}
	}
	if o.Mode == rules.Unset && o.Group != 0 {
		o.Mode = 0o660 // The report leaves out the mode that a group implies.
	}
	return o
}

func TestLanguageIsSystemds(t *testing.T) {
	withReferences(t, func(r *reference) {
		t := r.t
		without := make(map[string][]string)
		for _, e := range examples(t) {
			if !r.canShow(e.text) {
				continue
			} else if without[e.action+e.devPath] == nil {
				without[e.action+e.devPath] = r.theirs("", e.action, e.devPath)
			}
			got := changes(without[e.action+e.devPath], r.theirs(e.text, e.action, e.devPath))
			if r.suite == lab.Debian13 && e.systemd257 != "" {
				e.systemd = e.systemd257
			}
			if got != e.systemd {
				t.Errorf("testdata/language.txt:%d:\n%ssystemd gives: %s\nthe file says: %s", e.line, e.text, got, e.systemd)
			}
		}
	})
}

func TestRandomRulesAgreeWithSystemd(t *testing.T) {
	withReferences(t, func(r *reference) {
		t, files := r.t, uint64(100)
		if r.suite == lab.Debian12 {
			t.Skip("the later releases are the reference")
		}
		if os.Getenv("UDEVBOX_TEST_ALL") == "1" {
			files = 1000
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
					ours = slices.DeleteFunc(ours, regexp.MustCompile(`^(owner|group|mode) `).MatchString)
				}
				if !slices.ContainsFunc(ours, regexp.MustCompile(`^link `).MatchString) { // Nor a priority with no link.
					ours = slices.DeleteFunc(ours, regexp.MustCompile(`^priority `).MatchString)
				}
				if changes(nil, ours) != changes(nil, theirs) {
					return "only here: " + changes(theirs, ours) + "\nonly systemd: " + changes(ours, theirs)
				}
				return ""
			}
			lines := randomRules(random, 40, sharedTerms)
			lines = slices.DeleteFunc(lines, func(line string) bool { return !r.canShow(line) })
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
