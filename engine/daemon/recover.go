package daemon

import (
	"slices"
	"strconv"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/uevent"
)

// synthesise returns an event for a device, numbered like the kernel's latest: libudev refuses one with no number.
func (d *Daemon) synthesise(device *device.Device, action string) string {
	return device.Event(action) + d.seqnumEntry()
}

func (d *Daemon) seqnumEntry() string {
	return "SYNTH_UUID=0\x00SEQNUM=" + strconv.FormatUint(max(d.latestSeqnum(), 1), 10) + "\x00"
}

// startRecovery makes up for lost events. It does not wait for stuck ones, so a second pass
// looks for removals again once the queue is empty.
func (d *Daemon) startRecovery() {
	everything := d.lost
	d.lost, d.recheck = false, everything
	d.chores++
	d.comparing = true // An event that started now could be for a device that the scan has passed.
	go func() {
		events := d.compare(everything)
		if !everything && len(events) == 0 {
			d.Engine.ForgetGone() // Those that an earlier daemon recorded.
		}
		d.mu.Lock()
		defer d.mu.Unlock()
		d.chores--
		d.comparing = false
		if !d.closing {
			d.recheck = d.recheck || len(events) > 0
			d.replay(events)
		}
		d.advance()
	}()
}

// compare returns a removal for each device that has gone, children first, and with everything
// then a review of each device that is there, parents first.
func (d *Daemon) compare(everything bool) []string {
	tree, seqnum := d.Engine.Tree, d.seqnumEntry()
	d.Engine.RememberAncestors()
	present := make(map[uint64]bool)
	var reviews []string
	action := review
	if d.Guest { // It cannot tell what it has seen, and a coldplug may be repeated.
		action = "add"
	}
	tree.EachEvent(action, nil, func(text string) {
		key, _ := identify(text, nil)
		if present[key] = true; everything {
			reviews = append(reviews, text+seqnum)
		}
	})
	var removals []string
	for _, gone := range d.seen.missing(present) {
		// An object that has events but is in no bus or class is still there if its directory is.
		if devPath := uevent.Value(gone.facts, "DEVPATH"); tree.Sys().Exists(devPath[1:]) && !tree.Sys().Exists(devPath[1:], "/subsystem") {
			continue
		}
		removals = append(removals, removal(gone, uevent.Value(seqnum, "SEQNUM")))
	}
	slices.SortFunc(removals, func(a, b string) int {
		return device.Compare(uevent.Value(b, "DEVPATH"), uevent.Value(a, "DEVPATH"))
	})
	return append(removals, reviews...)
}
