package rules_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/defaults"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/rules"
)

// indexedTerms makes a rule that is mostly the tests which the index and a narrow load decide beforehand.
func indexedTerms(random *rand.Rand) (terms []string) {
	for range random.IntN(3) {
		test := [][]string{
			{"ACTION", "add", "ADD", "change", "remove", "bind", "mount"},
			{"KERNEL", "sdb3", "SDB3", "1-2", "eth7", `\sdb?`, "6db3"},
			{"SUBSYSTEM", "block", "BLOCK", "usb", "net", "subsystem", "bus"},
		}[random.IntN(3)]
		terms = append(terms, test[0]+pick(random, "==", "==", "!=")+pick(random, "", "", "", "i")+`"`+randomPattern(random, test[1:]...)+`"`)
	}
	if random.IntN(3) == 0 {
		return append(terms, `GOTO=`+pick(random, `"a"`, `"b"`, `"c"`))
	}
	return append(append(terms, `ENV{SEEN}+="`+fmt.Sprint(random.IntN(1000))+`"`)[:len(terms)+random.IntN(2)], sharedTerms(random)...)
}

func TestTheIndexAndTheTraceChangeNoResult(t *testing.T) {
	b := newBench(t, event.DryRun, rules.Auto)
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 2))
		text := strings.Join(randomRules(random, 1+random.IntN(140), indexedTerms), "\n")
		b.load(text)
		for _, devPath := range []string{partition, stick, card, "/bus/scsi"} {
			action := pick(random, "add", "change", "remove", "bind", "mount")
			b.worker.Trace = nil
			indexed := b.run(action, devPath)
			b.worker.Trace = func(rules.Step) {}
			if traced := b.run(action, devPath); !slices.Equal(indexed, traced) {
				t.Fatalf("seed %d, %s %s: a trace gives %s\n%s", seed, action, devPath, changes(indexed, traced), text)
			}
		}
	}
}

// agreeable lets every program and builtin succeed, so that rules go as far as they can.
type agreeable struct{ rules.Effects }

func (agreeable) Program([]string) (string, bool) { return "A=x", true }
func (agreeable) Builtin([]string) bool           { return true }
func (agreeable) Node(bool) string                { return "node" }

// agree checks that a narrow load fires the same assignments as a whole one.
func agree(t *testing.T, b *bench, files []conffile.File, action, devPath string) {
	t.Helper()
	var fired [2][]string
	d := b.Device(devPath)
	for i, only := range []*rules.Subject{nil, {Action: action, Subsystem: d.Subsystem(), Name: d.SysName()}} {
		set, _ := rules.Load(files, rules.Options{Builtins: event.Builtins(), Only: only})
		w := rules.Event{Previous: b.worker.Previous, Effects: agreeable{b.worker.Effects}, MakesNodes: b.worker.MakesNodes}
		w.StrictNames = b.worker.StrictNames
		w.Device = b.Event(action, devPath)
		w.Trace = func(step rules.Step) {
			if step.Term != nil && step.Term.Key != rules.Action && step.Term.Key != rules.Kernel && step.Term.Key != rules.Subsystem &&
				(step.Kind != rules.Tested || step.Term.Key >= rules.Kernels) {
				fired[i] = append(fired[i], fmt.Sprint(step.Rule.Place(), " ", step.Term, " ", step.Value))
			}
		}
		set.Apply(&w)
	}
	if !slices.Equal(fired[0], fired[1]) {
		t.Fatalf("%s %s: the whole set does\n%s\nbut the narrow one\n%s", action, devPath, strings.Join(fired[0], "\n"), strings.Join(fired[1], "\n"))
	}
}

func TestANarrowLoadChangesNoResult(t *testing.T) {
	b := newBench(t, event.DryRun, rules.Auto)
	b.load("")
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 3))
		var text string
		for range 20 {
			terms := slices.DeleteFunc(indexedTerms(random), func(term string) bool { return strings.HasPrefix(term, "LABEL") })
			rule := strings.Join(terms, ", ")
			if _, findings := rules.Load([]conffile.File{{Builtin: rule + "\n"}}, rules.Options{}); slices.ContainsFunc(findings,
				func(f conffile.Finding) bool { return f.Severity == conffile.Error }) {
				continue
			}
			text += pick(random, "", "", "", "", "LABEL=\"a\"\n", "LABEL=\"b\", ", "LABEL=\"c\"\n# a comment\n") + rule + "\n"
		}
		text += "LABEL=\"a\"\nLABEL=\"b\"\nLABEL=\"c\"\n"
		agree(t, b, []conffile.File{{Path: fmt.Sprint("seed-", seed), Builtin: text}}, pick(random, "add", "remove"), pick(random, partition, stick, card))
	}
}

func TestTheBuiltInRulesSuitANarrowLoad(t *testing.T) {
	for _, file := range defaults.Rules() {
		for line := range strings.Lines(file.Builtin) {
			if strings.Index(line, `LABEL="`) > 0 && !strings.Contains(line, "_LABEL") && line[0] != '#' {
				t.Errorf("%s: LABEL must start its rule: %s", file.Path, line)
			}
		}
	}
	b := newBench(t, event.DryRun, rules.Auto)
	b.load("")
	for i, kind := range strings.Fields("block/sda block/sr0 block/dm-0 block/md0 block/nvme0n1 tty/ttyUSB0 tty/tty1 input/event0 " +
		"input/js0 sound/card0 sound/controlC0 drm/card0 net/eth0 misc/fuse mtd/mtd0 hidraw/hidraw0 scsi_tape/st0 rtc/rtc0 dmi/id") {
		subsystem, _, _ := strings.Cut(kind, "/")
		b.Add(fmt.Sprintf("%s/%s %s MAJOR=61 MINOR=%d DEVTYPE=disk MODALIAS=x", stick, kind, subsystem, i))
		for _, action := range []string{"add", "change", "remove"} {
			agree(t, b, defaults.Rules(), action, stick+"/"+kind)
		}
	}
}

func TestRulesThatDoNotMatchAllocateNothing(t *testing.T) {
	b := newBench(t, event.DryRun, rules.Auto)
	var text string
	for test := range strings.SplitSeq(`ACTION=="remove" KERNEL=="s*x|s[0-9]" KERNEL==i"SDA" SUBSYSTEM!="block" DEVPATH=="*/x" DRIVER=="x" `+
		`ENV{A}=="?*" ENV{DEVTYPE}=="disk" NAME=="x" TAG=="x*" SYMLINK=="x" RESULT=="x" ATTR{size}=="1" ATTR{absent}!="1" `+
		`ATTRS{vendor}=="x" KERNELS=="x" SUBSYSTEMS=="x" DRIVERS=="x" TAGS=="x"`, " ") {
		text += test + `, ENV{B}="%k", RUN+="x"` + "\n"
	}
	b.load(text)
	b.run("add", partition) // It reads sysfs, once.
	if count := testing.AllocsPerRun(10, func() { b.engine.Rules().Apply(&b.worker.Event) }); count != 0 || len(b.worker.Run) != 0 {
		t.Errorf("%v allocations, and %d commands", count, len(b.worker.Run))
	}
}

func TestLimits(t *testing.T) {
	b := newBench(t, event.DryRun, rules.Auto)
	for format, want := range map[string]string{
		"TAG+=\"t%d\"\n": "16384 tags", "SYMLINK+=\"l%d\"\n": "16384 links", "ENV{P%d}=\"1\"\n": "16384 properties", "RUN+=\"/r%d\"\n": "16384 commands",
	} {
		b.load(repeat(format, 16385))
		b.Write("/run/udev/data/b8:16", "")
		b.log.Reset()
		must(t, b.worker.Evaluate(b.Device(disk).Event("add")))
		record := b.worker.Device.Record()
		if count := record.Tags.Len() + record.Links.Len() + record.Properties.Len() + len(b.worker.Run); count != 16384 ||
			strings.Count(b.log.String(), "\n") != 1 || !strings.Contains(b.log.String(), "test.rules:16385: ") || !strings.Contains(b.log.String(), want) {
			t.Errorf("%s: %d entries, and the log %.300q", want, count, &b.log)
		}
	}
	// Each rule doubles the value, which would fill any memory.
	grow := `ENV{A}="xx"` + strings.Repeat("\n"+`ENV{A}="$env{A}$env{A}"`, 60) + "\n"
	for _, key := range []string{`ENV{B}=`, `SYMLINK+=`, `PROGRAM=`, `ATTR{knob}=`, `RUN+=`} {
		b.load(grow + key + `"$env{A}$env{A}$env{A}"`)
		must(t, b.worker.Evaluate(b.Device(partition).Event("add")))
		for _, command := range b.worker.Run {
			b.worker.Argv(command)
		}
		if size := len(b.worker.Device.Property("A")); size != 256<<10 || !strings.Contains(b.log.String(), "test.rules:62: ") {
			t.Errorf("%s: A has %d bytes, and the log ends %q", key, size, b.log.String()[b.log.Len()-200:])
		}
	}
}

func TestThePlan(t *testing.T) {
	b := newBench(t, event.DryRun, rules.Auto)
	for text, want := range map[string]string{
		``: "false [] false",
		`OPTIONS+="watch", OPTIONS+="db_persist"`:                                "true [] true",
		"OPTIONS+=\"watch\"\nOPTIONS+=\"nowatch\"":                               "false [] false",
		"OPTIONS:=\"nowatch\"\nOPTIONS+=\"watch\"":                               "false [] false",
		`SECLABEL{smack}="a%n", SECLABEL{selinux}+="b"`:                          "false [{smack a3} {selinux b}] false",
		`SECLABEL{smack}="a", SECLABEL{selinux}="b"`:                             "false [{selinux b}] false",
		"SECLABEL{smack}:=\"a\"\nSECLABEL{smack}=\"b\", SECLABEL{selinux}=\"c\"": "false [{smack a} {selinux c}] false",
	} {
		b.load(text)
		b.run("add", partition)
		if w := b.worker; fmt.Sprint(w.Watch, w.Labels.Pairs(), w.Device.Record().Persistent) != want {
			t.Errorf("%s: got %v %v %v, want %s", text, w.Watch, w.Labels.Pairs(), w.Device.Record().Persistent, want)
		}
	}
}

func TestWaitFor(t *testing.T) {
	b := newBench(t, event.Real, rules.Auto)
	// The program returns at once, and leaves behind what makes the attribute.
	b.load(`PROGRAM="/bin/sh -c '(sleep 0.1; echo here >%S%p/late) >/dev/null 2>&1 &'"
		WAIT_FOR="late", ENV{A}="$attr{late}"
		OPTIONS+="event_timeout=1"
		WAIT_FOR="never", ENV{B}="wrong"`)
	facts := b.run("add", partition)
	if !slices.Contains(facts, "A=here") || slices.Contains(facts, "B=wrong") || !strings.Contains(b.log.String(), "gave up waiting for") {
		t.Errorf("got %q and the log %q", facts, &b.log)
	}
}

func TestConfidentialVirtualMachines(t *testing.T) {
	for want, file := range map[string][2]string{
		"none": {"/sys/firmware/uv/prot_virt_guest", "0\n"}, "protvirt": {"/sys/firmware/uv/prot_virt_guest", "1\n"},
		"cca": {"/sys/devices/platform/arm-cca-dev/uevent"}, "sev-snp": {"/sys/devices/platform/sev-guest/uevent"},
		"tdx": {"/proc/cpuinfo", "flags\t: fpu hypervisor tdx_guest\n"},
	} {
		b := newBench(t, event.DryRun, rules.Auto)
		b.Write(file[0], file[1])
		b.load(`CONST{cvm}=="` + want + `", ENV{A}="1"`)
		if !slices.Contains(b.run("add", disk), "A=1") {
			t.Errorf("%s does not make CONST{cvm} %s", file[0], want)
		}
	}
}

func TestRunningNamesTheRule(t *testing.T) {
	b := newBench(t, event.DryRun, rules.Auto)
	b.load("\n" + `TEST=="size", TAG+="a"`)
	var during *rules.Rule
	b.worker.Trace = func(rules.Step) { during = b.worker.Running() }
	if b.run("add", disk); during == nil || during.Line != 2 || b.worker.Running() != nil {
		t.Errorf("it is %v during the event, and %v after it", during, b.worker.Running())
	}
}
