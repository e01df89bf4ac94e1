package rules_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/defaults"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// BenchmarkLoadForOneEvent compiles the built-in rules as the hotplug helper does.
func BenchmarkLoadForOneEvent(b *testing.B) {
	for name, only := range map[string]*rules.Subject{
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

// forEachRuleSet runs a benchmark on the built-in rules, on Debian 13's and, in the full run of the tests, on sid's.
func forEachRuleSet(b *testing.B, body func(*testing.B, []conffile.File)) {
	b.Run("built-in", func(b *testing.B) { body(b, defaults.Rules()) })
	for name, suite := range map[string]lab.Suite{"257": lab.Debian13, "262": lab.Sid} {
		b.Run(name, func(b *testing.B) {
			files, _ := conffile.List([]string{suite.Udev(b) + "/usr/lib/udev/rules.d"}, ".rules")
			body(b, files)
		})
	}
}

func liveBytes() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

// BenchmarkLoad also reports the memory that the compiled rules keep.
func BenchmarkLoad(b *testing.B) {
	forEachRuleSet(b, func(b *testing.B, files []conffile.File) {
		options := rules.Options{Builtins: event.Builtins(), Resolve: rules.ResolveNever}
		liveBytes()
		before := liveBytes()
		set, _ := rules.Load(files, options)
		kept := liveBytes() - before
		b.ReportAllocs()
		for b.Loop() {
			rules.Load(files, options)
		}
		b.ReportMetric(float64(kept), "kept-B")
		b.ReportMetric(float64(len(set.Rules)), "rules")
	})
}

// BenchmarkApply runs the rules for 100 devices in the proportions of a small computer. Sysfs is read only the first
// time, and programs and builtins do nothing, so what it measures is the evaluator.
func BenchmarkApply(b *testing.B) {
	forEachRuleSet(b, func(b *testing.B, files []conffile.File) {
		machine := newBench(b, event.DryRun, rules.Auto)
		machine.load("")
		machine.run("add", disk)
		var devices []*device.Device
		for kind, count := range map[string]int{
			"tty/tty": 20, "vc/vcs": 4, "misc/misc": 4, "block/sd": 6, "input/event": 2, "net/eth": 2, "usb/1-": 2,
			"acpi/PNP0A0": 12, "pci/0000:00:0": 6, "platform/serial": 4, "memory/memory": 8, "module/m": 15, "drivers/d": 15,
		} {
			subsystem, _, _ := strings.Cut(kind, "/")
			extra := map[string]string{"block": "MAJOR=8 MINOR=1 DEVTYPE=disk", "net": "IFINDEX=9", "acpi": "MODALIAS=x", "pci": "MODALIAS=x"}[subsystem]
			if strings.Contains("tty vc misc input usb", subsystem) {
				extra = "MAJOR=61 MINOR=1"
			}
			for i := range count {
				devPath := fmt.Sprint(controller, "/", kind, i)
				machine.Add(devPath + " " + subsystem + " " + extra)
				devices = append(devices, machine.Event("add", devPath))
			}
		}
		set, _ := rules.Load(files, rules.Options{Builtins: event.Builtins(), Resolve: rules.ResolveNever})
		w := machine.worker
		e := rules.Event{Previous: w.Previous, Effects: agreeable{w.Effects}, MakesNodes: w.MakesNodes, StrictNames: w.StrictNames}
		b.ReportAllocs()
		for b.Loop() {
			for _, e.Device = range devices {
				e.Device.Record().Reset()
				set.Apply(&e)
			}
		}
	})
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
