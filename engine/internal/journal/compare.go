package journal

import (
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/uevent"
)

// Replayed ends the text of an event that a comparison made up. It is no property.
const Replayed = ".REPLAYED=1\x00"

// Scope says what a comparison does for the devices that show no difference.
type Scope uint8

const (
	// Differences leaves them alone.
	Differences Scope = iota + 1
	// LostEvents gives each a change, since one may have been lost, or an add if it never had one.
	LostEvents
	// Coldplug gives each an add.
	Coldplug
)

// Result is what it takes to bring the database in line with sysfs.
type Result struct {
	// Events are the removals, children first, and then the events of present devices, parents first.
	Events []string
	// Superseded are removals that must only be noted: another device has the number by now, and has had its add.
	Superseded []string
}

// Number returns the entries that an event's database ID is made from, or "" if it is made from the name.
func Number(event string) string {
	if index := uevent.Value(event, "IFINDEX"); index != "" {
		return index
	} else if major := uevent.Value(event, "MAJOR"); major != "" {
		return uevent.Value(event, "SUBSYSTEM") + " " + major + ":" + uevent.Value(event, "MINOR")
	}
	return ""
}

// comparison is one pass over sysfs.
type comparison struct {
	tree       *device.Tree
	scope      Scope
	missing    map[string]sighting // the devices of the journal that the pass has not met yet
	interfaces map[string]string   // their paths, by index
	taken      map[string]bool     // the numbers of the devices that stayed
	gone       []sighting
}

// Compare walks sysfs once. It uses the State up. Each event ends with suffix.
func (s *State) Compare(tree *device.Tree, scope Scope, suffix string) (result Result) {
	c := comparison{tree: tree, scope: scope, missing: s.devices, interfaces: make(map[string]string), taken: make(map[string]bool)}
	for devPath, device := range c.missing {
		if device.action == "remove" && device.status == kindQueued {
			delete(c.missing, devPath)
		} else if index := device.value("IFINDEX"); index != "" {
			c.interfaces[index] = devPath
		}
	}
	var present []string
	tree.EachEvent("add", nil, func(add string) {
		if event := c.review(add); event != "" {
			present = append(present, event+suffix)
		}
	})
	for devPath, device := range c.missing {
		// An object that has events but is in no bus or class is still there if its directory is. One with a number
		// is always in one, so such a directory is of a device that is being made or taken apart.
		if Number(device.facts) != "" || !tree.Sys().Exists(devPath[1:]) || tree.Sys().Exists(devPath[1:], "/subsystem") {
			c.gone = append(c.gone, device)
		}
	}
	for _, device := range c.gone {
		if removal := "ACTION=remove\x00" + device.facts + suffix; c.taken[Number(removal)] || device.status == kindUnannounced {
			result.Superseded = append(result.Superseded, removal)
		} else {
			result.Events = append(result.Events, removal)
		}
	}
	text.Sort(result.Events, func(a, b string) int {
		return device.Compare(uevent.Value(b, "DEVPATH"), uevent.Value(a, "DEVPATH"))
	})
	result.Events = append(result.Events, present...)
	return result
}

// review returns the event that a present device is to get, or "". It is given the device's add event.
func (c *comparison) review(add string) string {
	if len(c.missing) == 0 {
		return add
	}
	devPath := uevent.Value(add, "DEVPATH")
	formerPath := devPath
	if path, known := c.interfaces[uevent.Value(add, "IFINDEX")]; known {
		formerPath = path
	} else if uevent.Value(add, "IFINDEX") != "" {
		return add // One that had this name before has gone, or is found under its new name.
	}
	before, known := c.missing[formerPath]
	if !known {
		return add
	}
	delete(c.missing, formerPath)
	now, _ := parseFacts(string(appendFacts(nil, c.tree, add)), 0)
	if before.action == "remove" || Number(before.facts) != Number(add) || before.inode != now.inode && before.inode != "" && now.inode != "" {
		c.gone = append(c.gone, before)
		return add
	}
	if number := Number(add); number != "" {
		c.taken[number] = true
	}
	action := c.actionFor(before, now)
	if formerPath != devPath && action != "add" {
		action = "move"
	} else if action == "" {
		return ""
	}
	event := "ACTION=" + action + strings.TrimPrefix(add, "ACTION=add")
	if formerPath != devPath {
		event += "DEVPATH_OLD=" + formerPath + "\x00"
	}
	return event
}

// actionFor returns the action for a device that stayed, or "".
func (c *comparison) actionFor(before, now sighting) string {
	switch {
	case c.scope == Coldplug, before.status == kindOwed && before.action == "add", before.status == kindUnannounced && c.scope == LostEvents:
		return "add"
	case before.status == kindUnannounced:
		return ""
	case c.scope == LostEvents, before.status == kindOwed, before.value("DISKSEQ") != now.value("DISKSEQ"):
		return "change"
	}
	return ""
}

// TakeStock adds the present devices that the journal lacks, so that the next comparison does not take them for new.
// One that has a record counts as announced, by another device manager.
func (s *State) TakeStock(tree *device.Tree) {
	tree.EachEvent("add", func(devPath string) bool {
		_, known := s.devices[devPath]
		return known
	}, func(add string) {
		found, _ := parseFacts(string(appendFacts(nil, tree, add)), kindUnannounced)
		if d, err := tree.FromEvent(add, nil); err == nil && tree.Store.Has(d.ID()) {
			found.status = 0
		}
		s.note(found, "")
	})
}
