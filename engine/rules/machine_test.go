package rules_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/rules"
)

const (
	controller = "/devices/pci0000:00/0000:00:0b.0"
	stick      = controller + "/usb1/1-2"
	disk       = stick + "/2:0:0:0/block/sdb"
	partition  = disk + "/sdb3"
	card       = controller + "/net/eth7"
)

const hardware = `
` + controller + ` bus/pci DRIVER=xhci_hcd vendor=0x8086 label=board
` + controller + `/usb1 bus/usb DRIVER=usb idVendor=1d6b serial=hub
` + stick + ` bus/usb DRIVER=usb DEVTYPE=usb_device idVendor=0781 serial=S123 product="Fast  Stick "
` + stick + `/2:0:0:0 bus/scsi DRIVER=sd MODALIAS=scsi:t-0x00 vendor="IBM     " model=ST336
` + disk + ` block MAJOR=8 MINOR=16 DEVNAME=sdb DEVTYPE=disk size=4096 device->../../../2:0:0:0
` + partition + ` block MAJOR=8 MINOR=19 DEVNAME=sdb3 DEVTYPE=partition PARTN=3 PARTNAME="my  data"
	size=100 empty= padded=" a b  " lines="one\ntwo" odd="a'b\"c;d*e\\f$g%h/i,j?k\x01\xffé" climb=../../x
	queue/depth=32 holder->../../../../2:0:0:0 knob=0
` + card + ` net IFINDEX=7 INTERFACE=eth7 address=02:00:00:00:00:07
/bus/scsi - X=1
`

// imports is a file for IMPORT{file}, in sysfs so that a rule can name it with %S.
const imports = `# a comment
PLAIN=1
  SPACED  =  two words  
DOUBLE="a b"
SINGLE='c d'
INNER=a"b"c
OPEN="never closed
MIXED="a'
EMPTY=
QUOTED_EMPTY=""
no equals sign
=nameless
EQUALS=a=b
BACKSLASH=a\nb
`

// records is what earlier events left in the database.
func records() map[string]string {
	return map[string]string{
		"b8:16": "S:disk/whole\nE:ID_MODEL=big disk\nE:ID_SERIAL=77\nE:OTHER=x\nG:upper\nG:stale\nQ:upper\nV:1\n",
		"b8:19": "S:before\nI:5\nE:KEPT=old value\nG:sticky\nQ:sticky\nV:1\n",
	}
}

// bench runs rules on a fake machine, through the real effects.
type bench struct {
	*devicetest.Machine
	t      testing.TB
	worker *event.Worker
	engine *event.Engine
	log    strings.Builder
}

func newBench(t testing.TB, mode event.Mode, dialect rules.Dialect) *bench {
	t.Helper()
	b := &bench{Machine: devicetest.New(t, hardware), t: t}
	b.Write("/sys/imports", imports)
	b.Write("/proc/cmdline", "quiet mode=fast mode=slow dash-ed=1 words=\"a b\" blank=\n")
	b.Write("/proc/sys/kernel/ostype", "Linux\n")
	b.Write("/etc/passwd", "root:x:0:0::/:/bin/sh\ndaemon:x:1:1::/:/bin/sh\n")
	b.Write("/etc/group", "root:x:0:\ndisk:x:6:\n")
	for id, content := range records() {
		b.Write("/run/udev/data/"+id, content)
	}
	getenv := func(string) string { return "" }
	settings, _ := config.Load(b.Roots, getenv)
	settings.RulesPath, settings.Dialect = b.Roots.Top+"/test.rules", dialect
	var err error
	b.engine, err = event.New(event.Options{Config: settings, Getenv: getenv, Mode: mode, Log: logger.New(&b.log, logger.Info)})
	must(t, err)
	t.Cleanup(b.engine.Close)
	b.worker = b.engine.NewWorker()
	b.worker.MakesNodes = func() bool { return false }
	return b
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (b *bench) load(text string) {
	b.log.Reset()
	b.Write("/test.rules", text)
	b.engine.Refresh(true)
}

// run returns the facts of an event under the loaded rules.
func (b *bench) run(action, devPath string) []string {
	b.t.Helper()
	b.Write("/sys"+partition+"/knob", "0\n")
	w := b.worker
	must(b.t, w.Evaluate(b.Device(devPath).Event(action)))
	o := outcome{properties: w.Device.Environ(), Permissions: w.Access(), priority: w.Device.Record().LinkPriority}
	for _, command := range w.Run {
		o.run = append(o.run, w.CommandLine(command))
	}
	facts := o.facts()
	for i := range facts {
		facts[i] = strings.ReplaceAll(facts[i], b.Roots.Top, "")
	}
	return facts
}

// outcome is what an event came to, here or under systemd.
type outcome struct {
	properties, run []string
	priority        int32
	rules.Permissions
}

// facts lists an outcome in a form that two implementations can agree on.
func (o outcome) facts() (facts []string) {
	for _, property := range o.properties {
		key, value, _ := strings.Cut(property, "=")
		if kind := map[string]string{"DEVLINKS": "link", "TAGS": "had", "CURRENT_TAGS": "tag"}[key]; kind != "" {
			separator := map[bool]string{true: " ", false: ":"}[kind == "link"]
			for member := range strings.SplitSeq(strings.Trim(value, separator), separator) {
				if _, name, found := strings.Cut(member, "/dev/"); found {
					member = name
				}
				facts = append(facts, kind+" "+member)
			}
		} else if key != "USEC_INITIALIZED" && key != "SEQNUM" && key != "SUBSYSTEM" && key != "UDEV_DATABASE_VERSION" && key[0] != '.' {
			facts = append(facts, property)
		}
	}
	// "had" is for the tags that are no longer current.
	all := slices.Clone(facts)
	facts = slices.DeleteFunc(facts, func(fact string) bool {
		name, isOld := strings.CutPrefix(fact, "had ")
		return isOld && slices.Contains(all, "tag "+name)
	})
	slices.Sort(facts)
	for _, number := range []struct {
		format       string
		value, usual int32
	}{{"owner %d", o.Owner, 0}, {"group %d", o.Group, 0}, {"mode %04o", o.Mode, 0o600}} {
		if number.value != number.usual && number.value != rules.Unset {
			facts = append(facts, fmt.Sprintf(number.format, number.value))
		}
	}
	if o.priority != 0 {
		facts = append(facts, fmt.Sprint("priority ", o.priority))
	}
	for _, command := range o.run {
		facts = append(facts, "run "+command)
	}
	return facts
}

// changes describes on one line how facts differ from those that an event has with no rules.
func changes(without, with []string) string {
	if with == nil {
		return "fails"
	}
	var list []string
	for _, fact := range without {
		key, _, _ := strings.Cut(fact, "=")
		if !slices.ContainsFunc(with, func(other string) bool { return other == fact || strings.HasPrefix(other, key+"=") }) {
			list = append(list, "no "+key)
		}
	}
	for _, fact := range with {
		if !slices.Contains(without, fact) {
			quoted := fmt.Sprintf("%q", fact)
			list = append(list, "["+strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(quoted[1:len(quoted)-1])+"]")
		}
	}
	if list == nil {
		return "nothing"
	}
	return strings.Join(list, " ")
}

// compile compiles one file's text, with notes.
func compile(t testing.TB, text string, dialect rules.Dialect) (*rules.Set, []conffile.Finding) {
	t.Helper()
	path := t.TempDir() + "/x.rules"
	must(t, os.WriteFile(path, []byte(text), 0o644))
	return rules.Load([]conffile.File{{Name: "x.rules", Path: path}}, rules.Options{Dialect: dialect, Builtins: event.Builtins(), Notes: true})
}
