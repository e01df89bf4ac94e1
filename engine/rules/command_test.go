package rules_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/rules"
)

// arguments runs an event, stores its record, and returns the words of its first command.
func (b *bench) arguments(action, devPath, extra string) []string {
	w := b.worker
	must(b.t, w.Evaluate(b.Device(devPath).Event(action)+extra))
	b.Write("/run/udev/data/"+w.Device.ID(), string(w.Device.Record().Append(nil)))
	return w.Argv(w.Run[0])
}

func TestAPropertySplitsAlikeInEveryEvent(t *testing.T) {
	b := newBench(t, event.Real, rules.Auto)
	b.engine.SetGlobal("GLOBAL", "-g 1")
	for setting, want := range map[string]string{
		`ENV{V}="-a -b"`:                                   `["-a" "-b"]`,
		`ENV{V}="-a", ENV{V}+="'b c\d'"`:                   `["-a" "b c\\d"]`,
		`ENV{V}="$env{GLOBAL}"`:                            `["-g" "1"]`,
		`ENV{V}="$env{LABEL}"`:                             `["it's \\ -f"]`,
		`ENV{V}="-L $env{LABEL} '$env{LABEL}'"`:            `["-L" "it's \\ -f" "it's \\ -f"]`,
		`ENV{V}="$env{LABEL}", ENV{V}+="-x"`:               `["it's \\ -f" "-x"]`,
		`ENV{V}="-l $attr{[block/sdb3]lines}"`:             `["-l" "one two"]`,
		`IMPORT{file}="%S/imports", ENV{V}="$env{DOUBLE}"`: `["a" "b"]`,
		`IMPORT{cmdline}="words", ENV{V}="$env{words}"`:    `["a" "b"]`,
		`IMPORT{program}="/bin/echo V=a b"`:                `["a b"]`,
		"ENV{V}=\"a b\"\n" + `KERNEL=="sdb", ACTION=="add", IMPORT{program}="/bin/echo V=a b"`: `["a b"]`,
	} {
		b.load(`KERNEL=="sdb", ACTION=="add", ` + setting + `
			ACTION=="change", IMPORT{db}="V"
			KERNEL=="sdb3", IMPORT{parent}="V"
			RUN+="/x $env{V}"`)
		for _, e := range [][3]string{{"add", disk, "LABEL=it's \\ -f\x00"}, {"change", disk}, {"add", partition}, {"remove", disk}} {
			if got := fmt.Sprintf("%q", b.arguments(e[0], e[1], e[2])[1:]); got != want {
				t.Errorf("%s\ngives %s on %s of %s, want %s", setting, got, e[0], e[1], want)
			}
		}
	}
}

func TestTextFromADeviceStaysOneArgument(t *testing.T) {
	b := newBench(t, event.DryRun, rules.Auto)
	b.load(`ACTION=="add", ENV{COMMAND}="/x -L=$env{LABEL} last"` + "\n" + `RUN+="$env{COMMAND}"`)
	for seed := range uint64(200) {
		random, label := rand.New(rand.NewPCG(seed, 4)), ""
		for range random.IntN(8) {
			label += pick(random, " ", "\t", `"`, "'", `\`, "a", "0", "%k", "$$")
		}
		want := []string{"/x", "-L=" + label, "last"}
		if added, removed := b.arguments("add", disk, "LABEL="+label+"\x00"), b.arguments("remove", disk, ""); !slices.Equal(added, want) || !slices.Equal(removed, want) {
			t.Fatalf("the label %q gives %q and then %q", label, added, removed)
		}
	}
}
