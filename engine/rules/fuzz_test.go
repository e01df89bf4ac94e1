package rules_test

import (
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/rules"
)

// FuzzLoad checks that findings point into the text, and that terms print as they read.
func FuzzLoad(f *testing.F) {
	for _, e := range examples(f) {
		f.Add(e.text)
	}
	load := func(text string) (*rules.Set, []conffile.Finding) {
		return rules.Load([]conffile.File{{Builtin: text + "\n"}}, rules.Options{Builtins: event.Builtins(), Resolve: rules.ResolveLate, Notes: true})
	}
	f.Fuzz(func(t *testing.T, text string) {
		text, err := conffile.Decode(text)
		if err != nil {
			return
		}
		set, findings := load(text)
		lines := strings.Split(text+"\n", "\n")
		for _, finding := range findings {
			if finding.Line < 1 || finding.Line > len(lines) || finding.Col < 1 || finding.Col > len(lines[finding.Line-1])+1 {
				t.Errorf("%v is outside the file", finding)
			}
		}
		if again, _ := load(spell(set)); spell(again) != spell(set) {
			t.Errorf("printed as %q, which reads as %q", spell(set), spell(again))
		}
	})
}

// acrossInputs lets a bench outlast one input: a fuzz target may not call its F's Helper.
type acrossInputs struct{ testing.TB }

func (acrossInputs) Helper() {}

// FuzzApply checks that no rules, in any dialect, give a name outside the device directory or a mangled command.
func FuzzApply(f *testing.F) {
	for i, e := range examples(f) {
		f.Add(e.text, uint8(i))
	}
	f.Add(`BUS="usb", ID!="2", SYSFS{size}="1*", ENV{A}="", NAME="%3s{model}%e", SYMLINK=".%e./%b", OPTIONS="last_rule"`, uint8(0))
	var benches [3]*bench
	for dialect := range benches {
		b := newBench(acrossInputs{f}, event.DryRun, rules.Dialect(dialect))
		b.worker.MakesNodes, b.worker.Effects, benches[dialect] = func() bool { return true }, agreeable{b.worker.Effects}, b
	}
	add := benches[0].Device(partition).Event("add")
	f.Fuzz(func(t *testing.T, text string, dialect uint8) {
		if strings.Contains(text, "{file}") || strings.Contains(text, "../..") {
			return // It could open any of this computer's files.
		}
		b := benches[dialect%3]
		b.load(text)
		must(t, b.worker.Evaluate(add))
		for _, name := range append(b.worker.Device.Record().Links.Keys(), b.worker.Name) {
			if strings.HasPrefix(name, "/") || strings.Contains("/"+name+"/", "/../") || strings.ContainsAny(name, "\n\x00") {
				t.Errorf("the name %q", name)
			}
		}
		for _, command := range b.worker.Run {
			if argv := b.worker.Argv(command); strings.Contains(strings.Join(argv, ""), "\x00") {
				t.Errorf("the command %q", argv)
			}
		}
	})
}
