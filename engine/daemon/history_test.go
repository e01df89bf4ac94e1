package daemon

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const slots = 12

// historyRules make devices contest a few links. Each slot has its own priority, so there are no ties.
func historyRules() string {
	rules := `ACTION=="remove", GOTO="end"
ENV{SEEN_AS}="%k", ENV{LABEL}="$attr{label}", TAG+="seen"
SUBSYSTEM=="toy", SYMLINK+="by-label/is-$attr{label} by-name/deep/%k", MODE="0640"
`
	for slot := range slots {
		rules += fmt.Sprintf("ATTR{slot}==\"%d\", OPTIONS+=\"link_priority=%d\"\n", slot, slot*7%slots-4)
	}
	return rules + `LABEL="end"`
}

// world changes a fake machine at random. Its slots hold nodes, interfaces and devices that are neither.
type world struct {
	*rig
	random  *rand.Rand
	present [slots]string
	serial  int
}

func newWorld(t testing.TB, seed uint64) *world {
	return &world{rig: newRig(t, historyRules()), random: rand.New(rand.NewPCG(seed, 0))}
}

// step makes one change, and returns the kernel's event for it.
func (w *world) step() string {
	slot, label := w.random.IntN(slots), fmt.Sprint("l", w.random.IntN(3))
	devPath := w.present[slot]
	w.serial++
	switch choice := w.random.IntN(4); {
	case devPath == "":
		w.present[slot] = w.add(slot, fmt.Sprint("slot=", slot, " label=", label))
		return w.event("add", w.present[slot])
	case choice == 0:
		w.present[slot] = ""
		return w.unplug(devPath)
	case choice == 1 && !strings.Contains(devPath, "/toy/"):
		w.present[slot] = w.rename(devPath)
		return w.event("move", w.present[slot]) + "DEVPATH_OLD=" + devPath + "\x00"
	}
	w.Write("/sys"+devPath+"/label", label)
	return w.event("change", devPath)
}

func (w *world) add(slot int, attributes string) (devPath string) {
	switch slot % 4 {
	case 0:
		devPath = fmt.Sprint("/devices/virtual/net/port", slot)
		w.Add(fmt.Sprint(devPath, " net IFINDEX=", w.serial, " ", attributes))
	case 1:
		devPath = fmt.Sprint("/devices/platform/part", slot)
		w.Add(devPath + " bus/platform " + attributes)
	default: // The kernel gives names and numbers out again, and not always together.
		devPath = w.plug(fmt.Sprint("toy", slot), slot+slots*w.random.IntN(2), attributes)
	}
	return devPath
}

func (w *world) rename(devPath string) string {
	name, members := fmt.Sprint("renamed", w.serial), "/sys/class/net/"
	if strings.HasPrefix(devPath, "/devices/platform") {
		members = "/sys/bus/platform/devices/"
	}
	old := w.Roots.Top + members + filepath.Base(devPath)
	target, err := os.Readlink(old)
	must(w.t, err)
	moved := filepath.Dir(devPath) + "/" + name
	must(w.t, os.Rename(w.Roots.Sys+devPath, w.Roots.Sys+moved))
	w.Symlink(filepath.Dir(target)+"/"+name, members+name)
	must(w.t, os.Remove(old))
	return moved
}

func TestAnyHistoryEndsAsAColdplugWould(t *testing.T) {
	seeds := uint64(60)
	if testing.Short() {
		seeds = 8
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			w := newWorld(t, seed)
			w.start()
			for range 70 {
				switch choice := w.random.IntN(20); choice {
				case 0, 1, 2:
					for range 1 + w.random.IntN(6) {
						w.step()
					}
					w.daemon.Overflowed()
				case 3:
					w.stop()
					for range w.random.IntN(6) {
						w.step()
					}
					w.start().coldplug()
				case 4:
					w.daemon.Settle()
				default:
					w.daemon.Submit(w.step())
				}
			}
			w.daemon.Settle()
			got := w.state()
			if want := w.freshState(); len(want) < 10 || difference(want, got) != "" {
				t.Errorf("beside the %d lines of a coldplug:%s\n%s", len(want), difference(want, got), w.log.String())
			}
		})
	}
}
