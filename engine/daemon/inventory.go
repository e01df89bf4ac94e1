package daemon

import (
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/siphash"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/uevent"
)

// review is the action of an event that only says that a device is there. What that means is settled when
// its turn comes, after the device's earlier events.
const review = "review"

// inventory is the devices that events have announced. The database cannot serve as that: most devices have
// no record, and a record does not say where its device was, which a replayed removal must.
type inventory struct {
	mu      sync.Mutex
	devices map[uint64]sighting // by identity
}

type sighting struct {
	facts string // the properties that say which device it is
	inode uint32 // of its directory, which tells a device from a new one in the same place
}

// identify returns a key that stands for the same device as its database ID does, and its facts appended to into.
// Objects that a scan of sysfs would not find have no key.
func identify(event string, into []byte) (key uint64, facts []byte) {
	var devPath, subsystem, major, minor, index string
	for event != "" {
		var entry string
		entry, event, _ = text.CutByte(event, 0)
		switch name, value, _ := text.CutByte(entry, '='); name {
		case "DEVPATH":
			devPath = value
		case "SUBSYSTEM":
			subsystem = value
		case "MAJOR":
			major = value
		case "MINOR":
			minor = value
		case "IFINDEX":
			index = value
		case "DEVNAME", "DEVTYPE", "INTERFACE":
		default:
			continue
		}
		into = append(append(into, entry...), 0)
	}
	if !strings.HasPrefix(devPath, "/devices/") || subsystem == "queues" {
		return 0, nil
	}
	var scratch [160]byte
	identity := append(scratch[:0], devPath...)
	if major != "" || index != "" {
		identity = append(append(append(append(append(scratch[:0], subsystem...), major...), ':'), minor...), index...)
	}
	return siphash.Sum64([16]byte{}, identity) | 1, into
}

// note takes in an event that is about to run, and returns the event to run. For a review that is an add,
// a change or a move. If the device took another's place, gone is the removal to run first.
func (v *inventory) note(tree *device.Tree, text string) (gone, event string) {
	var scratch [256]byte
	key, facts := identify(text, scratch[:0])
	action := uevent.Value(text, "ACTION")
	if key == 0 && action == review {
		return "", withAction("change", text)
	} else if key == 0 {
		return "", text
	}
	v.mu.Lock()
	old, known := v.devices[key]
	if action == "remove" {
		delete(v.devices, key)
	}
	if oldPath := uevent.Value(text, "DEVPATH_OLD"); action == "move" && !known {
		oldKey, _ := identify("DEVPATH="+oldPath+"\x00", nil)
		old, known = v.devices[oldKey]
		delete(v.devices, oldKey)
	}
	v.mu.Unlock()
	if action != "add" && action != review && (action != "move" || !known) {
		return "", text
	}
	now := sighting{facts: old.facts}
	if string(facts) != old.facts {
		now.facts = string(facts)
	}
	devPath := uevent.Value(text, "DEVPATH")
	if uevent.Value(text, "IFINDEX") == "" { // An interface's index is not given out again.
		var stat unix.Stat_t
		if unix.Fstatat(int(tree.Sys()), devPath[1:], &stat, 0) != nil && action == review {
			return "", ""
		}
		now.inode = uint32(stat.Ino)
	}
	v.mu.Lock()
	if v.devices == nil {
		v.devices = make(map[uint64]sighting)
	}
	v.devices[key] = now
	v.mu.Unlock()

	switch oldPath := uevent.Value(old.facts, "DEVPATH"); {
	case action != review:
		return "", text
	case !known:
		return "", withAction("add", text)
	case old.inode != now.inode:
		return removal(old, uevent.Value(text, "SEQNUM")), withAction("add", text)
	case oldPath != devPath:
		return "", withAction("move", text) + "DEVPATH_OLD=" + oldPath + "\x00"
	}
	return "", withAction("change", text)
}

// withAction replaces the first entry of an event, which is its action.
func withAction(action, text string) string {
	return "ACTION=" + action + text[strings.IndexByte(text, 0):]
}

func removal(s sighting, seqnum string) string {
	return "ACTION=remove\x00" + s.facts + "SEQNUM=" + seqnum + "\x00"
}

// missing returns the devices that were seen and are not among those present.
func (v *inventory) missing(present map[uint64]bool) []sighting {
	v.mu.Lock()
	defer v.mu.Unlock()
	var missing []sighting
	for key, s := range v.devices {
		if !present[key] {
			missing = append(missing, s)
		}
	}
	return missing
}
