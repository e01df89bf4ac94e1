package config

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/rules"
)

func environment(pairs ...string) func(string) string {
	return func(key string) string {
		for i := 0; i < len(pairs); i += 2 {
			if pairs[i] == key {
				return pairs[i+1]
			}
		}
		return ""
	}
}

func TestEveryKey(t *testing.T) {
	const clean = "# Größe\nudev_log=debug\nchildren_max = 3\nexec_delay=\"2\"\nevent_timeout='2min' # long\nresolve_names=late # why\n" +
		"timeout_signal=TERM\nudev_root=\"/my #dev/\"\nudev_db=@udevdir@/.db\nudev_rules=/r\nudev_defaults=no\nudev_dialect=classic\n" +
		"keep_processes=yes\nquiet_time=500ms\n"
	wide := "\xff\xfe"
	for _, r := range clean {
		wide += string([]byte{byte(r), 0})
	}
	for name, content := range map[string]string{
		"clean": clean, "BOM and CRLF": "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"), "UTF-16": wide,
		"Latin-1, tabs and no last newline": strings.NewReplacer("ö", "\xf6", "\n", "\t\n\t").Replace(strings.TrimSpace(clean)),
	} {
		m := devicetest.New(t, "")
		m.Write("/etc/udev/udev.conf", content)
		got, findings := Load(m.Roots, environment())
		want := Config{
			Roots: m.Roots, LogLevel: logger.Debug, HasLogLevel: true, ChildrenMax: 3, ExecDelay: 2 * time.Second, EventTimeout: 2 * time.Minute,
			TimeoutSignal: unix.SIGTERM, Resolve: rules.ResolveLate, Dialect: rules.Classic, RulesPath: m.Roots.Top + "/r", NoDefaults: true, system: m.Roots,
			KeepProcesses: true, QuietTime: 500 * time.Millisecond,
		}
		want.Roots.Dev, want.Roots.Run = m.Roots.Top+"/my #dev", m.Roots.Dev+"/.db"
		if fmt.Sprint(got) != fmt.Sprint(want) || findings != nil {
			t.Errorf("%s:\n got %+v and %v\nwant %+v", name, got, findings, want)
		}
	}
}

func TestABadValueChangesNothing(t *testing.T) {
	for _, line := range []string{
		"udev_log=8", "udev_log=", "children_max=-1", "exec_delay=soon", "event_timeout=0", "timeout_signal=SIGFOO", "timeout_signal=0",
		"timeout_signal=99", "resolve_names=now", "udev_root=/", "udev_root=dev", "udev_db=", "udev_defaults=maybe", "udev_dialect=old",
		"udev_log", "UDEV_LOG=info", `udev_root="/dev`, "udev_log=“info”",
	} {
		var c Config
		findings := c.parse("f", "\n"+line)
		if len(findings) != 1 || !strings.HasPrefix(findings[0].String(), "f:2:1: warning: ") || fmt.Sprint(c) != fmt.Sprint(Config{}) {
			t.Errorf("%s: got %+v and %v", line, c, findings)
		}
	}
}

func TestWhichFileCounts(t *testing.T) {
	m := devicetest.New(t, "")
	check := func(getenv func(string) string, level logger.Level, children int) {
		t.Helper()
		if c, findings := Load(m.Roots, getenv); c.LogLevel != level || c.ChildrenMax != children || findings != nil {
			t.Errorf("got the level %v, %d children and %v, want %v and %d", c.LogLevel, c.ChildrenMax, findings, level, children)
		}
	}
	check(environment(), logger.Info, 0)
	m.Write("/usr/lib/udev/udev.conf", "udev_log=err\nchildren_max=1")
	check(environment(), logger.Error, 1)
	m.Write("/etc/udev/udev.conf", "udev_log=notice")
	check(environment(), logger.Notice, 0)
	m.Write("/usr/lib/udev/udev.conf.d/b.conf", "children_max=3")
	m.Write("/run/udev/udev.conf.d/a.conf", "children_max=2\nudev_log=4")
	check(environment(), logger.Warning, 3)
	m.Symlink("/dev/null", "/etc/udev/udev.conf.d/b.conf")
	check(environment("SYSTEMD_LOG_LEVEL", "err", "UDEV_LOG", "7"), logger.Debug, 2)
	check(environment("UDEV_CONFIG_FILE", m.Roots.UsrLib("udev/udev.conf")), logger.Error, 1)
}

func TestKernelOptions(t *testing.T) {
	m := devicetest.New(t, "")
	m.Write("/etc/initrd-release", "")
	for line, want := range map[string]string{
		"quiet udevx=1": "info 0 3m0s",
		"udev.log-priority=3 udev.children_max=2":    "err 2 3m0s",
		"udev.log_level=err rd.udev.event-timeout=9": "err 0 9s",
		"udev.trace":                                    "debug 0 3m0s",
		"udev.trace=0 udev.blockdev_read_only":          "info 0 3m0s",
		"udev.children_max=many udev.udev_root=/remote": "info 0 3m0s kernel option udev.children_max cannot be \"many\"; give a number\nunknown kernel option udev.udev_root is ignored",
	} {
		c, _ := Load(m.Roots, environment())
		var log strings.Builder
		c.ApplyKernelOptions(cmdline.Parse(line), logger.New(&log, logger.Info))
		if got := strings.TrimSpace(fmt.Sprintln(c.LogLevel, c.ChildrenMax, c.EventTimeout, &log)); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func FuzzConfig(f *testing.F) {
	f.Add("udev_root=\"@udevdir@/x\" # y\nevent_timeout=1.5h\ntimeout_signal=9\nudev_db='/a'\nexec_delay=infinity")
	f.Fuzz(func(t *testing.T, content string) {
		c := Config{Roots: roots.Host(), system: roots.Host(), EventTimeout: 1, TimeoutSignal: 1}
		c.parse("f", content)
		for _, dir := range []string{c.Roots.Dev, c.Roots.Run} {
			if !strings.HasPrefix(dir, "/") || strings.HasSuffix(dir, "/") {
				t.Errorf("the directory %q", dir)
			}
		}
		if c.EventTimeout <= 0 || c.ExecDelay < 0 || c.TimeoutSignal <= 0 || c.TimeoutSignal > 64 {
			t.Errorf("got %+v", c)
		}
	})
}
