package rules_test

import (
	"os"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/rules"
)

// example is a paragraph of testdata/language.txt, which describes the format.
type example struct {
	line                  int
	action, devPath, text string
	want, systemd         string
	systemd257            string // where that release differs from 262
}

func examples(t testing.TB) (all []example) {
	content, err := os.ReadFile("testdata/language.txt")
	must(t, err)
	devices := map[string]string{"disk": disk, "partition": partition, "card": card, "stick": stick, "bus": "/bus/scsi"}
	e := example{action: "add", devPath: partition}
	for i, line := range strings.Split(string(content), "\n") {
		switch word, rest, _ := strings.Cut(line, " "); {
		case word == "on":
			action, name, _ := strings.Cut(rest, " ")
			e.action, e.devPath = action, devices[name]
		case word == "=>":
			e.line, e.want, e.systemd = i+1, rest, rest
			all, e = append(all, e), example{action: "add", devPath: partition}
		case word == "systemd:":
			all[len(all)-1].systemd = rest
		case word == "257:":
			all[len(all)-1].systemd257 = rest
		case line != "" && word != "##":
			e.text += line + "\n"
		}
	}
	return all
}

func TestLanguage(t *testing.T) {
	b := newBench(t, event.Real, rules.Modern)
	for _, e := range examples(t) {
		b.load("")
		without := b.run(e.action, e.devPath)
		b.load(e.text)
		if got := changes(without, b.run(e.action, e.devPath)); got != e.want {
			t.Errorf("testdata/language.txt:%d:\n%s got: %s\nwant: %s\n%s", e.line, e.text, got, e.want, &b.log)
		}
	}
}
