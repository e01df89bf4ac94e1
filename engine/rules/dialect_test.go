package rules_test

import (
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/rules"
)

func TestWhatMakesAFileClassic(t *testing.T) {
	for text, want := range map[string]bool{
		`BUS=="usb"`: true, `ID=="1"`: true, `SYSFS{a}=="1"`: true, `KERNEL="a"`: true, `OPTIONS="last_rule"`: true,
		`SYMLINK="a%e"`: true, `NAME="%3s{a}"`: true,
		`BUS=="usb", RUN+="/bin/sh -c 'echo $HOME | cat'"`: true, `BUS="usb", ENV{A}="1", MODE="0600"`: true, `BUS=="usb", NAME=="a%n"`: true,
		`NAME="a"`: false, `DRIVER=="a"`: false, `RUN+="/bin/date +%e"`: false, `RUN+="/bin/printf %2d"`: false, `# BUS=="usb"`: false,
	} {
		if set, _ := compile(t, "MODE=\"0600\"\n"+text, rules.Auto); set.Files[0].Classic != want {
			t.Errorf("%s: classic is %v", text, !want)
		}
	}
}

func TestWhatMakesAFileModern(t *testing.T) {
	for text, want := range map[string]string{
		`ATTRS{a}=="1"`: "ATTRS", `LABEL="a"`: "LABEL", `RUN{program}+="a"`: "RUN{program}", `SYMLINK-="a"`: "SYMLINK-=",
		`KERNEL=="a", ENV{A}="1", MODE="0600"`: "ENV=", `ENV{A}+="1"`: "ENV+=", `NAME=="a"`: "NAME==", `SYMLINK!="a"`: "SYMLINK!=",
		`KERNEL==i"a"`: `i"..."`, `OPTIONS="watch"`: "the option watch", `KERNEL=="a|b"`: "the alternatives",
		`RUN+="a $env{B}"`: "$env{B}", `PROGRAM=="a %% %E{B}"`: "%E{B}",
	} {
		set, findings := compile(t, "KERNEL==\"a\", OPTIONS=\"last_rule\"\n"+text, rules.Auto)
		if f := findings[0]; set.Files[0].Classic || f.Severity != conffile.Warning || !strings.HasSuffix(f.Cause, "(it has "+want+" on line 2)") {
			t.Errorf("%s: got %v", text, findings)
		}
	}
}

func TestA2005KeyInAModernFileChangesOnlyItsOwnRule(t *testing.T) {
	b := newBench(t, event.DryRun, rules.Auto)
	b.load("")
	without := b.run("add", partition)
	for text, want := range map[string]string{
		`BUS=="scsi", DRIVER=="sd", SYSFS{size}=="100", SYMLINK+="%b"`: "[link 2:0:0:0]",
		`KERNEL="sdb3", SYMLINK+="%2s{size}-%3k"`:                      "[link 10-sdb]",
		`SYMLINK+="a%e"`: "[link a]",
		"BUS==\"x\", MODE=\"0666\"\n" + `DRIVER=="sd", SYMLINK+="a"`:              "nothing",
		"BUS==\"x\", MODE=\"0666\"\n" + `ENV{A}="1", SYMLINK+="a"`:                "[A=1] [link a]",
		"BUS==\"x\", MODE=\"0666\"\n" + `ENV{A}="%2d %e"`:                         "[A=%2d %e]",
		"BUS==\"scsi\", NAME=\"a\"\n" + `NAME="b", ENV{A}="$name"`:                "[A=sdb3]",
		"OPTIONS:=\"last_rule\", GOTO=\"a\"\nTAG+=\"a\"\nLABEL=\"a\", TAG+=\"b\"": "[tag b]",
	} {
		b.load("LABEL=\"modern\"\n" + text)
		if got := changes(without, b.run("add", partition)); got != want {
			t.Errorf("%s\n got: %s\nwant: %s", text, got, want)
		}
	}
}

func TestA2005OptionOfAModernFileWorksOnlyWithoutADevtmpfs(t *testing.T) {
	b := newBench(t, event.DryRun, rules.Auto)
	b.load(`KERNELS=="sdb3", OPTIONS="ignore_remove, all_partitions, ignore_device"` + "\n" + `ENV{LATER}="1"`)
	for _, makesNodes := range []bool{false, true} {
		w := b.worker
		w.MakesNodes = func() bool { return makesNodes }
		b.run("add", partition)
		got := [...]bool{w.Ignore, w.AllPartitions, w.Device.Record().IgnoreRemove, w.Device.Property("LATER") == ""}
		if got != [...]bool{makesNodes, makesNodes, makesNodes, makesNodes} {
			t.Errorf("where making nodes is %v, the options give %v", makesNodes, got)
		}
	}
}
