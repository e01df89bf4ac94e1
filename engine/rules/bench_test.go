package rules_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/defaults"
	"github.com/udevbox/udevbox/engine/rules"
)

func BenchmarkLoadDefaults(b *testing.B) {
	for name, only := range map[string]*rules.Subject{
		"all":  nil,
		"tty":  {Action: "add", Subsystem: "tty", Name: "tty9"},
		"disk": {Action: "add", Subsystem: "block", Name: "sda"},
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				rules.Load(defaults.Rules(), rules.Options{Builtins: event.Builtins(), Only: only})
			}
		})
	}
}

// BenchmarkMany compiles and applies many entries on one device. The time for each must not grow with their number.
func BenchmarkMany(b *testing.B) {
	for _, c := range []struct{ name, format string }{
		{"tags", "TAG!=\"t%d\", TAG+=\"t%[1]d\"\n"},
		{"tags-in-one-rule", "TAG+=\"t%d\",\\\n"},
		{"links", "SYMLINK+=\"l%d\"\n"},
		{"properties", "ENV{P%d}=\"x\"\n"},
		{"jumps", "GOTO=\"l%d\"\nLABEL=\"l%[1]d\"\n"},
	} {
		for _, count := range []int{1000, 10000} {
			b.Run(fmt.Sprint(c.name, "-", count), func(b *testing.B) {
				machine := newBench(b, event.DryRun, rules.Auto)
				machine.load(repeat(c.format, count))
				text := machine.Device(partition).Event("add")
				for b.Loop() {
					machine.engine.Refresh(true)
					must(b, machine.worker.Evaluate(text))
					machine.worker.Device.Record().Append(nil)
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*count), "ns/entry")
			})
		}
	}
}

func repeat(format string, count int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, format, i)
	}
	return text.String()
}
