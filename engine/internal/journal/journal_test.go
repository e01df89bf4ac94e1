package journal

import (
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/uevent"
)

func event(words string) string { return strings.ReplaceAll(words+" ", " ", "\x00") }

func open(t testing.TB, m *devicetest.Machine) (*Journal, *State) {
	m.Write("/run/udev/data/.keep", "")
	j, state, _ := Open(m.Tree, "boot")
	t.Cleanup(j.Close)
	return j, state
}

func summary(events []string) string {
	var words []string
	for _, text := range events {
		words = append(words, uevent.Value(text, "ACTION")+" "+uevent.Value(text, "DEVPATH")[len("/devices/"):])
	}
	return strings.Join(words, ", ")
}

func TestWhatACrashLeftUnfinishedIsOwed(t *testing.T) {
	m := devicetest.New(t, "/devices/done bus/platform\n/devices/queued bus/platform\n/devices/removed bus/platform")
	j, _ := open(t, m)
	j.Queued(m.Device("/devices/done").Event("add"))
	j.Queued(m.Device("/devices/removed").Event("add"))
	j.Checkpoint()
	j.Queued(m.Device("/devices/queued").Event("add"))
	j.Queued(m.Device("/devices/removed").Event("remove"))
	m.Remove("/devices/removed")
	if got := summary(j.Load().Compare(m.Tree, Differences, "").Events); got != "" {
		t.Errorf("the daemon that has them in its queue would replay %q", got)
	}
	j.Close()
	if _, state := open(t, m); summary(state.Compare(m.Tree, Differences, "").Events) != "remove removed, add queued" {
		t.Errorf("the next daemon has %+v", state)
	}
}

func TestARemovalSparesTheNextOwnerOfItsNumber(t *testing.T) {
	m := devicetest.New(t, "/devices/old block MAJOR=8 MINOR=0 DEVNAME=sda")
	j, _ := open(t, m)
	j.Queued(m.Device("/devices/old").Event("add"))
	m.Remove("/devices/old")
	m.Add("/devices/new block MAJOR=8 MINOR=0 DEVNAME=sda")
	if got := summary(j.Load().Compare(m.Tree, Differences, "").Events); got != "remove old, add new" {
		t.Errorf("with both events lost: %q", got)
	}
	j.Queued(m.Device("/devices/new").Event("add"))
	if result := j.Load().Compare(m.Tree, Differences, ""); result.Events != nil || summary(result.Superseded) != "remove old" {
		t.Errorf("with the removal lost: %q", result)
	}
}

func TestOnlyOneProcessWritesTheFile(t *testing.T) {
	m := devicetest.New(t, "")
	first, _ := open(t, m)
	second, _ := open(t, m)
	second.Queued(event("ACTION=add DEVPATH=/devices/a SUBSYSTEM=toy"))
	if second.Checkpoint(); len(first.Load().devices) != 0 || len(second.Load().devices) != 1 {
		t.Errorf("first %+v, second %+v", first.Load(), second.Load())
	}
}

// A long random history must fit in a bounded file, and read the same after every compaction.
func TestCompactionKeepsTheState(t *testing.T) {
	m := devicetest.New(t, "")
	j, _ := open(t, m)
	random, model := rand.New(rand.NewPCG(1, 0)), parse("")
	for step := range 30000 {
		action := []string{"add", "remove", "move", "change"}[random.IntN(4)]
		text := event(fmt.Sprintf("ACTION=%s DEVPATH=/devices/d%d SUBSYSTEM=toy", action, random.IntN(20)))
		if action == "move" {
			text += event(fmt.Sprint("DEVPATH_OLD=/devices/d", random.IntN(20)))
		}
		switch random.IntN(200) {
		case 0:
			j.Owe(text, nil)
			model.note(parseFacts(text, kindOwed))
		case 1, 2, 3:
			j.Checkpoint()
			for devPath := range model.devices {
				model.finish(devPath)
			}
		default:
			j.Queued(text)
			model.note(parseFacts(text, kindQueued))
		}
		if step%3000 == 0 && !reflect.DeepEqual(j.Load().devices, model.devices) {
			t.Fatalf("step %d: %v, want %v", step, j.Load().devices, model.devices)
		}
	}
	if content, _ := os.ReadFile(m.Roots.Run + "/" + database.JournalName); len(content) == 0 || len(content) > slack+4*bufferSize {
		t.Errorf("the file has %d bytes", len(content))
	}
}

func FuzzParse(f *testing.F) {
	state := parse("")
	state.note(parseFacts(event("ACTION=add DEVPATH=/devices/a SUBSYSTEM=toy INODE=5"), kindOwed))
	state.Pending, state.Properties, state.Strays, state.Lost = []string{event("ACTION=bind A=\n")}, []string{"A=b"}, []string{"disk/x"}, true
	f.Add(string(state.render()))
	f.Fuzz(func(t *testing.T, content string) {
		first := parse(content)
		if slices.ContainsFunc(first.Strays, func(link string) bool { return strings.Contains("/"+link+"/", "/../") }) {
			t.Errorf("a link leaves its directory: %q", first.Strays)
		}
		second := parse(string(first.render()))
		if len(second.devices) != len(first.devices) || !slices.Equal(second.Pending, first.Pending) || second.Lost != first.Lost {
			t.Errorf("%+v reads back as %+v", first, second)
		}
	})
}
