package journal

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/uevent"
)

// State is what the entries of a journal add up to.
type State struct {
	// Pending are the events that are left for the next daemon, in order.
	Pending []string
	// Properties are KEY=VALUE, for the rules of every event.
	Properties []string
	// Strays are links that may exist though no record lists them.
	Strays []string
	// Lost says that events were lost, and that sysfs has not been compared since.
	Lost bool

	boot, root string
	devices    map[string]sighting // by DEVPATH
}

// sighting is the latest that is known of a device.
type sighting struct {
	facts  string // the entries of an event that say which device it is, without the action
	inode  string // of its directory, which tells it from a new device in the same place; "" if not known
	action string // of the event that is queued or owed
	status byte   // kindQueued, kindOwed, kindUnannounced, or 0 if it is up to date
}

// appendFacts appends what the journal keeps of an event, and with a tree the device's inode.
// It returns nil for objects that a scan of sysfs does not find.
func appendFacts(out []byte, tree *device.Tree, event string) []byte {
	var devPath string
	hasInode := tree != nil
	for event != "" {
		var entry string
		entry, event, _ = text.CutByte(event, 0)
		switch name, value, _ := text.CutByte(entry, '='); name {
		case "DEVPATH":
			devPath = value
		case "SUBSYSTEM":
			if value == "queues" {
				return nil
			}
		case "ACTION":
			hasInode = hasInode && value != "remove"
		case "IFINDEX": // It is not given out again, so it does the inode's job.
			hasInode = false
		case "DEVPATH_OLD", "MAJOR", "MINOR", "DEVNAME", "DEVTYPE", "INTERFACE", "DISKSEQ":
		default:
			continue
		}
		out = append(append(out, entry...), 0)
	}
	if !strings.HasPrefix(devPath, "/devices/") {
		return nil
	}
	var stat unix.Stat_t
	if hasInode && unix.Fstatat(int(tree.Sys()), devPath[1:], &stat, 0) == nil {
		out = append(strconv.AppendUint(append(out, "INODE="...), stat.Ino, 10), 0)
	}
	return out
}

// parseFacts undoes appendFacts.
func parseFacts(payload string, status byte) (s sighting, oldPath string) {
	s.status = status
	var facts strings.Builder
	facts.Grow(len(payload))
	for payload != "" {
		var entry string
		entry, payload, _ = text.CutByte(payload, 0)
		switch name, value, _ := text.CutByte(entry, '='); name {
		case "ACTION":
			s.action = value
		case "INODE":
			s.inode = value
		case "DEVPATH_OLD":
			oldPath = value
		default:
			facts.WriteString(entry)
			facts.WriteByte(0)
		}
	}
	s.facts = facts.String()
	return s, oldPath
}

func (s sighting) value(key string) string { return uevent.Value(s.facts, key) }

func (s sighting) payload() string {
	payload := "ACTION=" + s.action + "\x00" + s.facts
	if s.inode != "" {
		payload += "INODE=" + s.inode + "\x00"
	}
	return payload
}

func parse(content string) *State {
	s := &State{devices: make(map[string]sighting)}
	var queued []string
	for {
		kind, payload, rest, ok := cutEntry(content)
		if !ok {
			return s
		}
		switch content = rest; kind {
		case kindBoot:
			s.boot = payload
		case kindRoot:
			s.root = payload
		case kindQueued, kindOwed, kindUnannounced:
			queued = append(queued, s.note(parseFacts(payload, kind)))
		case kindCheckpoint:
			for _, devPath := range queued {
				s.finish(devPath)
			}
			queued = queued[:0]
		case kindStray:
			if link, inside := text.CleanRelative(payload); inside {
				s.Strays = append(s.Strays, link)
			}
		case kindLost:
			s.Lost = true
		case kindPending:
			s.Pending = append(s.Pending, payload)
		case kindProperty:
			s.Properties = append(s.Properties, payload)
		}
	}
}

// note takes in one event, and returns its DEVPATH.
func (s *State) note(now sighting, oldPath string) string {
	devPath := now.value("DEVPATH")
	if !strings.HasPrefix(devPath, "/devices/") {
		return ""
	}
	before, known := s.devices[devPath]
	if oldPath != "" {
		moved, wasKnown := s.devices[oldPath]
		if delete(s.devices, oldPath); wasKnown {
			before, known = moved, true
		} else if !known && now.status == kindQueued {
			return devPath // Its add was lost, and a move does not make up for that.
		}
	}
	// Many rules act only on add, so no lesser event stands in for one that has not taken effect.
	isLesser := now.action != "add" && now.action != "remove"
	if isLesser && known && before.status != 0 && (before.action == "add" || before.status == kindUnannounced) {
		if now.action = "add"; now.status == kindQueued {
			now.status = before.status
		}
	}
	if now.inode == "" && now.status == kindOwed {
		now.inode = before.inode
	}
	s.devices[devPath] = now
	return devPath
}

func (s *State) finish(devPath string) {
	if device := s.devices[devPath]; device.status == kindQueued && device.action == "remove" {
		delete(s.devices, devPath)
	} else if device.status == kindQueued {
		device.status = 0
		s.devices[devPath] = device
	}
}

func (s *State) oweUnfinished() {
	for devPath, device := range s.devices {
		if device.status == kindQueued {
			device.status = kindOwed
			s.devices[devPath] = device
		}
	}
}

// IDs returns the database IDs of the devices that the journal knows.
func (s *State) IDs(tree *device.Tree) map[string]bool {
	ids := make(map[string]bool, len(s.devices))
	var spare *device.Device
	for _, known := range s.devices {
		if d, err := tree.FromEvent(known.facts, spare); err == nil {
			ids[d.ID()], spare = true, d
		}
	}
	return ids
}

// OwesEvents reports whether an event has yet to take effect.
func (s *State) OwesEvents() bool {
	for _, device := range s.devices {
		if device.status == kindOwed {
			return true
		}
	}
	return false
}

func (s *State) render() []byte {
	out := appendEntry(appendEntry(nil, kindBoot, s.boot), kindRoot, s.root)
	for _, device := range s.devices {
		if device.status == 0 {
			out = appendEntry(out, kindQueued, device.payload())
		}
	}
	out = appendEntry(out, kindCheckpoint, "")
	for _, device := range s.devices {
		if device.status != 0 {
			out = appendEntry(out, device.status, device.payload())
		}
	}
	if s.Lost {
		out = appendEntry(out, kindLost, "")
	}
	text.Sort(s.Strays, strings.Compare)
	s.Strays = slices.Compact(s.Strays)
	for _, link := range s.Strays {
		out = appendEntry(out, kindStray, link)
	}
	for _, event := range s.Pending {
		out = appendEntry(out, kindPending, event)
	}
	for _, property := range s.Properties {
		out = appendEntry(out, kindProperty, property)
	}
	return out
}
