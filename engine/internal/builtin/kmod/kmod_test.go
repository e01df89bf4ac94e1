package kmod

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/index"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

const modules = "/lib/modules/1.0"

// bench is a Loader whose kernel and programs only keep a list.
type bench struct {
	*Loader
	*devicetest.Machine
	log   strings.Builder
	fails map[string]error

	listMu sync.Mutex
	did    []string
}

func newBench(t testing.TB, files map[string]string) *bench {
	b := &bench{Machine: devicetest.New(t, "/devices/card bus/pci MODALIAS=pci:v01d02\n/devices/plain bus/pci")}
	b.Write("/proc/sys/kernel/osrelease", "1.0\n")
	b.Write(modules+"/modules.dep", "k/top-half_a.ko.xz: k/middle.ko k/base.ko\nk/middle.ko: k/base.ko\nk/base.ko:\nk/other.ko:\n/opt/extra.ko:\n")
	b.Write(modules+"/modules.alias", "alias pci:v01d* top-half_a\nalias both-* other\nalias both-* extra\n")
	b.Write(modules+"/modules.builtin", "k/in-side.ko\n")
	b.Write(modules+"/modules.builtin.modinfo", "in_side.license=GPL\x00in_side.alias=fs-inner\x00")
	for path, content := range files {
		b.Write(path, content)
	}
	system := builtintest.System(t, b.Machine)
	system.Log = logger.New(&b.log, logger.Info)
	b.Loader = New(system)
	b.insert = func(_ *builtin.System, path, options string) error {
		name := index.ModuleName(path)
		b.note(strings.TrimSpace(name + " " + options))
		if b.fails[name] == nil {
			b.Write("/sys/module/"+name+"/initstate", "live\n")
		}
		return b.fails[name]
	}
	return b
}

func (b *bench) note(action string) {
	b.listMu.Lock()
	defer b.listMu.Unlock()
	b.did = append(b.did, action)
}

func (b *bench) run(args ...string) error {
	return b.Run(&builtin.Call{
		System: b.system, Device: b.Event("add", "/devices/card"), Args: args, Log: b.system.Log,
		Spawn: func(argv []string) error { b.note(strings.Join(argv, "|")); return nil },
	})
}

// expect loads the aliases and compares what that did.
func (b *bench) expect(t *testing.T, aliases string, want ...string) {
	t.Helper()
	b.did = nil
	if err := b.run(strings.Fields("load " + aliases)...); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want, b.did); diff != "" {
		t.Errorf("load %s (-want +got):\n%s%s", aliases, diff, &b.log)
	}
}

func TestLoad(t *testing.T) {
	for name, c := range map[string]struct{ conf, cmdline, aliases, want string }{
		"modalias":            {want: "base,middle,top_half_a"},
		"name":                {aliases: "top_half-a", want: "base,middle,top_half_a"},
		"every match":         {aliases: "both_x", want: "other,extra"},
		"nothing":             {aliases: "pci:v09 in-side ../base"},
		"alias wins":          {conf: "alias pci:v01* other", want: "other"},
		"alias off":           {conf: "alias pci:v01* off"},
		"blacklist":           {conf: "blacklist top-half-a\nblacklist other", aliases: "pci:v01d other both-1", want: "extra"},
		"needed anyway":       {conf: "blacklist base", aliases: "middle", want: "base,middle"},
		"blacklist at boot":   {cmdline: "modprobe.blacklist=x,top-half_a modprobe.blacklist=other", aliases: "pci:v01d both-1", want: "extra"},
		"options":             {conf: "options base a=1\tb\noptions base c", cmdline: `base.d="x y" base.e root=/a.b`, aliases: "base", want: `base a=1 b c d="x y" e`},
		"options of an alias": {conf: "alias nic middle\noptions nic a=1", aliases: "nic", want: "base,middle a=1"},
		"continued":           {conf: "options base a \\\nb", aliases: "base", want: "base a b"},
		"softdep":             {conf: "softdep mid* pre: both-1 absent in-side post: top-half-a", aliases: "middle", want: "base,other,extra,middle,top_half_a"},
		"softdep loop":        {conf: "softdep base pre: other\nsoftdep other pre: base", aliases: "base", want: "other,base"},
		"install": {
			conf: "install middle up $CMDLINE_OPTS\noptions middle a=1",
			want: `base,/bin/sh|-c|export MODPROBE_MODULE="$0"; up a=1|middle,top_half_a`,
		},
		"install alone":       {conf: "install magic up", aliases: "magic", want: `/bin/sh|-c|export MODPROBE_MODULE="$0"; up|magic`},
		"install, built in":   {conf: "install in-side up", aliases: "in_side"},
		"softdep, built in":   {conf: "install base up\nsoftdep base pre: in-side", aliases: "base", want: "base"},
		"softdep, its alias":  {conf: "install base up\nsoftdep base pre: fs-inner", aliases: "base", want: "base"},
		"softdep, unknown":    {conf: "install base up\nsoftdep base pre: absent", aliases: "base", want: `/bin/sh|-c|export MODPROBE_MODULE="$0"; up|base`},
		"pre needs its owner": {conf: "softdep base pre: middle other", want: "other,base,middle,top_half_a"},
		"post needs the goal": {conf: "softdep base post: top_half_a\nsoftdep middle pre: other", aliases: "middle", want: "base,other,middle,top_half_a"},
		"apostrophe at boot":  {cmdline: "label=Bob's modprobe.blacklist=other extra.a='b'", aliases: "both-1", want: "extra a='b'"},
		"softdep and install": {conf: "install base up\nsoftdep base post: other", aliases: "base", want: "base,other"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, map[string]string{"/etc/modprobe.d/a.conf": c.conf, "/proc/cmdline": c.cmdline})
			var want []string
			if c.want != "" {
				want = strings.Split(c.want, ",")
			}
			b.expect(t, c.aliases, want...)
			if b.log.Len() > 0 {
				t.Errorf("logged %s", &b.log)
			}
		})
	}
}

func TestArguments(t *testing.T) {
	b := newBench(t, nil)
	if b.run() == nil || b.run("unload", "base") == nil {
		t.Error("only load is a verb")
	}
	if _, err := builtintest.Run(b.system, b.Run, b.Event("add", "/devices/plain"), "load"); !errors.Is(err, builtin.ErrNoResult) {
		t.Errorf("without MODALIAS: %v", err)
	}
}

func TestNoAnswerGoesStale(t *testing.T) {
	b := newBench(t, nil)
	b.fails = map[string]error{"middle": unix.EINVAL}
	b.expect(t, "", "base", "middle")
	if want := "cannot load module middle: invalid argument"; !strings.Contains(b.log.String(), want) {
		t.Errorf("logged %q", &b.log)
	}
	b.fails = nil
	b.expect(t, "", "middle", "top_half_a")
	b.expect(t, "")
	b.Write("/sys/module/top_half_a/initstate", "going\n")
	b.expect(t, "", "top_half_a")
}

func TestFailuresThatStopNothing(t *testing.T) {
	b := newBench(t, map[string]string{modules + "/modules.softdep": "softdep middle pre: other\n"})
	b.fails = map[string]error{"other": unix.EINVAL, "base": unix.EEXIST}
	b.expect(t, "", "base", "other", "middle", "top_half_a")
}

func TestTheKernelsBlacklistIsNoWarning(t *testing.T) {
	b := newBench(t, map[string]string{"/proc/cmdline": "module_blacklist=x,middle"})
	b.fails = map[string]error{"middle": unix.EPERM, "other": unix.EPERM}
	b.expect(t, "top_half_a other", "base", "middle", "other")
	if want := "cannot load module other: operation not permitted\n"; b.log.String() != want {
		t.Errorf("logged %q", &b.log)
	}
}

func TestModulesWithoutAnIndexAreReportedOnce(t *testing.T) {
	for file, warnings := range map[string]int{"/kernel/net/a.ko.xz": 1, "/kernel/net/README": 0} {
		b := newBench(t, map[string]string{"/proc/sys/kernel/osrelease": "2.0", "/lib/modules/2.0" + file: ""})
		b.expect(t, "pci:v01d02 base pci:v09")
		if log := b.log.String(); strings.Count(log, "run depmod\n") != warnings || strings.Count(log, "\n") != warnings {
			t.Errorf("with %s: logged %q", file, log)
		}
	}
}

func TestAFailureIsRememberedUntilALoadSucceeds(t *testing.T) {
	b := newBench(t, map[string]string{modules + "/k/base.ko": "", modules + "/k/middle.ko": ""})
	b.fails = map[string]error{"base": unix.ENOEXEC}
	b.expect(t, "middle", "base")
	if d := New(b.system).Diagnose("middle"); d.State != Failed || d.Culprit != "base" || !strings.Contains(d.Detail, "another kernel") {
		t.Errorf("after the failure: %+v", d)
	}
	b.fails = nil
	b.expect(t, "base", "base")
	b.Write("/sys/module/base/initstate", "going\n")
	if d := b.Diagnose("middle"); d.State != NotLoaded {
		t.Errorf("after the success: %+v", d)
	}
}

func TestDryRun(t *testing.T) {
	b := newBench(t, map[string]string{"/sys/module/base/initstate": "live\n", "/etc/modprobe.d/a.conf": "install middle up"})
	b.system.DryRun = true
	b.expect(t, "")
	if got := b.Resolve("pci:v01d02"); !slices.Equal(got, []string{"middle", "top_half_a"}) {
		t.Errorf("Resolve gives %q", got)
	}
}

func TestAnotherRootNeverReachesTheKernel(t *testing.T) {
	b := newBench(t, map[string]string{modules + "/k/base.ko": "no module"})
	b.insert = insert
	if b.expect(t, "base"); !strings.Contains(b.log.String(), "belongs to another system") {
		t.Errorf("logged %q", &b.log)
	}
}

func TestRefresh(t *testing.T) {
	b := newBench(t, nil)
	b.system.DryRun = true
	check := func(want ...string) {
		t.Helper()
		b.Refresh()
		if got := b.Resolve("new:1"); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	check()
	b.Write(modules+"/modules.alias", "alias new:* other\n")
	check("other")
	b.Write("/run/modprobe.d/a.conf", "alias new:1 base\n")
	check("base")
	b.Write("/run/modprobe.d/a.conf", "alias new:1 extra\n")
	check("extra")
	b.Symlink("/dev/null", "/etc/modprobe.d/a.conf")
	check("other")

	b.Write("/proc/sys/kernel/osrelease", "2.0\n")
	b.Loader = New(b.system)
	check()
	b.Write("/usr/lib/modules/2.0/modules.alias", "alias new:1 late\n")
	b.Write("/usr/lib/modules/2.0/modules.dep", "late.ko:\n")
	check("late")
}

func TestIndexCutShortWhileMapped(t *testing.T) {
	b := newBench(t, nil)
	b.expect(t, "both-1", "other", "extra")
	if err := os.Truncate(b.Roots.Top+modules+"/modules.alias", 0); err != nil {
		t.Fatal(err)
	}
	if b.expect(t, ""); !strings.Contains(b.log.String(), "was rewritten") {
		t.Errorf("logged %q", &b.log)
	}
	b.Write(modules+"/modules.alias", "alias pci:* base\n")
	b.expect(t, "", "base")
}

func TestDamagedBinaryIndexGivesWayToText(t *testing.T) {
	for _, content := range []string{"", "garbage of some length", "\xb0\x07\xf4\x57\x00\x02\x00\x01\x2f\xff\xff\xff"} {
		b := newBench(t, map[string]string{modules + "/modules.alias.bin": content})
		if b.expect(t, "", "base", "middle", "top_half_a"); strings.Count(b.log.String(), "modules.alias.bin: the index is damaged") != 1 {
			t.Errorf("%q: logged %q", content, &b.log)
		}
	}
}

func TestParallelLoadsWaitForEachOther(t *testing.T) {
	b := newBench(t, nil)
	record := b.insert
	b.insert = func(system *builtin.System, path, options string) error {
		time.Sleep(2 * time.Millisecond)
		b.Write("/etc/modprobe.d/a.conf", "# "+path)
		b.Refresh()
		return record(system, path, options)
	}
	var group sync.WaitGroup
	for range 8 {
		call := &builtin.Call{System: b.system, Args: []string{"load", "pci:v01d02"}}
		group.Go(func() {
			if err := b.Run(call); err != nil || !b.isLive("top_half_a") {
				t.Errorf("returned %v before the module was loaded", err)
			}
		})
	}
	group.Wait()
	if !slices.Equal(b.did, []string{"base", "middle", "top_half_a"}) {
		t.Errorf("loaded %q", b.did)
	}
}

func TestDepthLimit(t *testing.T) {
	var chain strings.Builder
	for i := range maxDepth {
		fmt.Fprintf(&chain, "m%d.ko: m%d.ko\n", i, i+1)
	}
	b := newBench(t, map[string]string{modules + "/modules.dep": chain.String()})
	if got := b.Resolve("m1"); len(got) != maxDepth {
		t.Errorf("at the limit: %d modules", len(got))
	}
	if b.expect(t, "m0"); !strings.Contains(b.log.String(), "more than 64 modules deep") {
		t.Errorf("logged %q", &b.log)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "blacklist other\noptions extra a=1 \\\nb=2\n"
	wide := []byte("\xff\xfe")
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(clean, "\n", "\r\n"))) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, content := range []string{
		clean, "\xef\xbb\xbf" + clean, strings.ReplaceAll(clean, "\n", "\r\n"), string(wide),
		"  # caf\xe9\n\tblacklist\t other \noptions  extra\ta=1 b=2  ",
	} {
		b := newBench(t, map[string]string{"/etc/modprobe.d/a.conf": content})
		if b.expect(t, "both-1", "extra a=1 b=2"); b.log.Len() > 0 {
			t.Errorf("%q: logged %s", content, &b.log)
		}
	}
}

func TestBadLinesAreNamedAndTheRestApplies(t *testing.T) {
	b := newBench(t, map[string]string{"/etc/modprobe.d/a.conf": "options base \\\n a\n  blaklist x\nalias x\nblacklist other\n"})
	b.expect(t, "both-1", "extra")
	for _, want := range []string{`a.conf:3:3: error: unknown command "blaklist"`, `write "blacklist"`, `a.conf:4:1: error: "alias" lacks an argument`} {
		if !strings.Contains(b.log.String(), want) {
			t.Errorf("no %q in %q", want, &b.log)
		}
	}
}

func TestStaticNodes(t *testing.T) {
	b := newBench(t, map[string]string{modules + "/modules.devname": "# nodes\ntun net/tun c10:200\nx ../out c1:1\ny y c1\nz disk b7:0"})
	if diff := cmp.Diff([]StaticNode{{"net/tun", false, 10, 200}, {"disk", true, 7, 0}}, b.StaticNodes()); diff != "" {
		t.Error(diff)
	}
	if log := b.log.String(); !strings.Contains(log, "modules.devname:3:1") || !strings.Contains(log, "modules.devname:4:1") {
		t.Errorf("logged %q", log)
	}
}

func FuzzText(f *testing.F) {
	f.Add("alias a* b\noptions b c=\\\n1\nsoftdep b pre: a post: c\ninstall c d\nblacklist e\ntun net/tun c10:200\n")
	f.Fuzz(func(t *testing.T, content string) {
		var c config
		for _, finding := range c.parse("file", content) {
			if finding.Line < 1 || finding.Line > strings.Count(content, "\n")+1 {
				t.Errorf("%v is outside the file", finding)
			}
		}
		c.softdepsOf("b")
		nodes, _ := parseStaticNodes("file", content)
		for _, node := range nodes {
			if node.Name[0] == '/' || slices.Contains(strings.Split(node.Name, "/"), "..") {
				t.Errorf("%q leaves the device directory", node.Name)
			}
		}
	})
}
