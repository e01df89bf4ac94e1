package udev

import (
	"flag"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/rogpeppe/go-internal/txtar"
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/daemon"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/initramfs/lab"
)

var update = flag.Bool("update", false, "write what the scenarios give into their files")

// TestScenarios plays the files of the top testdata directory, whose README describes them.
func TestScenarios(t *testing.T) {
	if *update {
		t.Setenv("UDEVBOX_UPDATE", "1") // Flags do not reach the namespaces.
	}
	// An interface's name goes to the real kernel, so the network must be a private one.
	lab.Isolate(t, func() {
		unix.Umask(0o022)
		paths, err := filepath.Glob("../../testdata/*.txt")
		if len(paths) == 0 {
			t.Fatal("no scenarios: ", err)
		}
		for _, path := range paths {
			t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) { play(t, path) })
		}
	})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newMachine returns a fake machine in which nodes can be made.
func newMachine(t testing.TB, description string) *devicetest.Machine {
	t.Helper()
	m := devicetest.New(t, description)
	if err := unix.Mknod(m.Roots.Top+"/probe", unix.S_IFCHR, int(unix.Mkdev(61, 0))); err != nil {
		t.Skip("only root can make device nodes: ", err)
	}
	m.Write("/etc/passwd", "root:x:0:0::/:/bin/sh\nann:x:1000:1000::/:/bin/sh\n")
	m.Write("/etc/group", "root:x:0:\ntty:x:5:\ndisk:x:6:\ndialout:x:20:\naudio:x:29:\n")
	return m
}

type scenario struct {
	*devicetest.Machine
	t     *testing.T
	paths map[string]string // DEVPATH by kernel name, also of devices that have gone
	out   strings.Builder
}

func play(t *testing.T, path string) {
	archive, err := txtar.ParseFile(path)
	must(t, err)
	s := &scenario{Machine: newMachine(t, ""), t: t, paths: make(map[string]string)}
	s.Write("/etc/udev/udev.conf", "udev_defaults=no\nudev_log=warning\n")
	session := &archive.Files[len(archive.Files)-1]
	if session.Name != "session" {
		t.Fatal("the last part must be the session")
	}
	for _, file := range archive.Files[:len(archive.Files)-1] {
		content := string(file.Data)
		if content == "@HOTPLUG.MD@\n" {
			content = fromManual(t, "# ttyS")
		}
		if content = strings.ReplaceAll(content, "@TOP@", s.Roots.Top); file.Name == "sysfs" {
			s.plug(content)
		} else {
			s.Write(file.Name, content)
		}
	}
	for line := range strings.Lines(string(session.Data)) {
		command, isCommand := strings.CutPrefix(line, "$ ")
		if isCommand || line[0] == '#' || line == "\n" {
			s.out.WriteString(line)
		}
		if isCommand {
			s.do(strings.ReplaceAll(strings.TrimSpace(command), "@TOP@", s.Roots.Top))
		}
	}
	got := strings.ReplaceAll(s.out.String(), s.Roots.Top, "")
	if os.Getenv("UDEVBOX_UPDATE") != "" {
		session.Data = []byte(got)
		must(t, os.WriteFile(path, txtar.Format(archive), 0o644))
	} else if diff := cmp.Diff(strings.Split(string(session.Data), "\n"), strings.Split(got, "\n")); diff != "" {
		t.Errorf("%s (-want +got):\n%s", path, diff)
	}
}

func (s *scenario) plug(description string) {
	s.Add(description)
	for _, found := range regexp.MustCompile(`(?m)^/\S+`).FindAllString(description, -1) {
		s.paths[filepath.Base(found)] = found
	}
}

func (s *scenario) do(command string) {
	verb, rest, _ := strings.Cut(command, " ")
	args, top := text.SplitQuoted(rest), s.Roots.Top
	switch verb {
	case "add", "change", "remove":
		devPath := s.paths[args[0]]
		if verb == "remove" {
			s.Remove(devPath)
		}
		s.udev(append([]string{"ACTION=" + verb, "DEVPATH=" + devPath}, args[1:]...))
	case "udev":
		s.udev(args)
	case "once":
		options := event.Options{Config: s.settings(), Log: logger.New(&s.out, logger.Warning), Getenv: func(string) string { return "" }}
		must(s.t, daemon.Once(nil, options))
	case "verify":
		s.verify()
	case "plug":
		s.plug(rest)
	case "unplug":
		s.Remove(s.paths[args[0]])
	case "write":
		s.Write(args[0], strings.Join(args[1:], "\n")+"\n")
	case "link":
		s.Symlink(args[0], args[1])
	case "ls":
		s.list(top + append(args, "/dev")[0])
	case "cat", "take":
		content, err := os.ReadFile(top + args[0])
		if err != nil {
			content = []byte("(no such file)")
		}
		s.out.WriteString(regexp.MustCompile(`(?m)^I:\d+\n`).ReplaceAllString(strings.TrimSuffix(string(content), "\n")+"\n", ""))
		if verb == "take" && err == nil {
			must(s.t, os.Remove(top+args[0]))
		}
	case "interfaces":
		all, err := net.Interfaces()
		must(s.t, err)
		s.out.WriteString(all[0].Name + "\n")
	default:
		s.t.Fatal("unknown command: ", command)
	}
}

// udev runs the applet. Words with a "=" are its environment.
func (s *scenario) udev(words []string) {
	p := &cli.Process{Stdout: &s.out, Stderr: &s.out, Roots: s.Roots}
	var args []string
	for _, word := range words {
		if strings.Contains(word, "=") {
			p.Environ = append(p.Environ, strings.ReplaceAll(word, `\n`, "\n"))
		} else {
			args = append(args, word)
		}
	}
	if exit := run(p, args); exit != 0 {
		fmt.Fprintln(&s.out, "exit", exit)
	}
}

func (s *scenario) settings() config.Config {
	settings, _ := config.Load(s.Roots, func(string) string { return "" })
	return settings
}

func (s *scenario) verify() {
	settings := s.settings()
	files, _ := settings.RulesFiles()
	files = slices.DeleteFunc(files, func(file conffile.File) bool { return file.Builtin != "" })
	options := event.RuleOptions(&settings)
	options.Notes = true
	_, findings := rules.Load(files, options)
	for _, finding := range findings {
		finding.File = filepath.Base(finding.File)
		s.out.WriteString(finding.String() + "\n")
	}
}

// list prints a directory's tree, without the database and the links that every machine or node has.
func (s *scenario) list(dir string) {
	must(s.t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		name := strings.TrimPrefix(path, dir+"/")
		var stat unix.Stat_t
		if err != nil || path == dir || unix.Lstat(path, &stat) != nil {
			return err
		}
		inside, _ := os.ReadDir(path)
		switch target, _ := os.Readlink(path); {
		case entry.IsDir() && len(inside) == 0:
			name += "/"
		case entry.IsDir() && slices.Contains([]string{"block", "char", ".udevdb"}, name):
			return fs.SkipDir
		case entry.IsDir() || strings.HasPrefix(target, "/proc/self/fd"):
			return nil
		case target != "":
			name += " -> " + target
		case entry.Type()&fs.ModeDevice != 0:
			kind, number := map[bool]string{true: "c", false: "b"}[entry.Type()&fs.ModeCharDevice != 0], uint64(stat.Rdev) //nolint:unconvert // It is narrower on MIPS.
			name += fmt.Sprintf(" %s%d:%d %04o", kind, unix.Major(number), unix.Minor(number), stat.Mode&0o7777)
			if stat.Uid != 0 || stat.Gid != 0 {
				name += " " + strconv.Itoa(int(stat.Uid)) + ":" + strconv.Itoa(int(stat.Gid))
			}
		}
		s.out.WriteString(name + "\n")
		return nil
	}))
}
