package event

import (
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/internal/node"
	"github.com/udevbox/udevbox/engine/rules"
)

// apply makes the Plan real. A step that fails is logged and the others go on; each is safe to repeat,
// so the device's next event mends what is missing. The record comes last, as it says that the rest is there.
func (w *Worker) apply() {
	d := w.Device
	if d.IfIndex() != 0 {
		w.current.failure = w.engine.renamer.Apply(d, w.Name, w.Log)
		w.Name = "" // From here on, $name is the name that the interface has.
	}
	if w.isGivenUp() { // A rename waits for the kernel's lock on all interfaces.
		return
	}
	if d.Action() == "remove" {
		w.fail(w.engine.forget(d.ID(), d.NodeName(), &w.previous, w.keepsNode()), "cannot clean up after the device")
		if w.needsNote() {
			w.engine.Tree.DropNote(d.DevPath())
		}
		return
	}
	kernelName := d.NodeName()
	if d.HasNode() && d.NodeName() != "" {
		w.applyNode()
	}
	w.save()
	if w.needsNote() {
		w.engine.Tree.Note(d, kernelName)
		if old := d.Kernel().Get("DEVPATH_OLD"); old != "" && old != d.DevPath() {
			w.engine.Tree.DropNote(old)
		}
	}
}

// needsNote reports whether the device's removal may come to the hotplug helper with nothing but its path.
func (w *Worker) needsNote() bool {
	if w.engine.Stage != nil {
		return false
	} else if w.Device.HasNode() {
		return w.engine.Helper || w.MakesNodes()
	}
	return w.engine.Helper && w.Device.IfIndex() != 0
}

// linksNumbers reports whether each node gets a link in block/ or char/.
func (e *Engine) linksNumbers() bool { return e.Stage == nil || !e.Settings().NoDefaults }

func (w *Worker) applyNode() {
	d, nodes := w.Device, &w.engine.nodes
	record, id := d.Record(), d.ID()
	name := w.NodeName()
	if w.engine.Stage == nil {
		w.dropFormerNode(name)
	}
	// This link comes before the node: after a crash it tells which node to remove.
	if name != "" && w.engine.linksNumbers() {
		w.fail(nodes.LinkNumber(id, name), "cannot link the device's number to ", d.DevNode())
	}
	if w.engine.Stage == nil && w.placeNode() {
		w.applyAccess()
	}
	if name == "" {
		record.Links.Clear()
	}
	for _, link := range w.previous.Links.Pairs() {
		if !record.Links.Has(link.Key) {
			w.fail(nodes.Release(link.Key, id), "cannot remove the link ", nodes.Path, "/", link.Key)
		}
	}
	claim := database.Claim{ID: id, Priority: record.LinkPriority, Node: d.DevNode()}
	for _, link := range record.Links.Pairs() {
		w.fail(nodes.Claim(link.Key, claim), "cannot make the link ", nodes.Path, "/", link.Key)
	}
}

// Access returns the permissions that the node is to have: the rules', or else the kernel's.
func (w *Worker) Access() rules.Permissions {
	kernel := func(given int32, key string, base int) int32 {
		if value := w.Device.Kernel().Get(key); given == rules.Unset && value != "" {
			if number, err := strconv.ParseUint(value, base, 32); err == nil {
				return int32(uint32(number))
			}
		}
		return given
	}
	p := rules.Permissions{Owner: kernel(w.Owner, "DEVUID", 10), Group: kernel(w.Group, "DEVGID", 10), Mode: kernel(w.Mode, "DEVMODE", 8)}
	if p.Mode == rules.Unset && p.Group != rules.Unset && p.Group != 0 {
		p.Mode = 0o660 // A group is given so that it can use the device.
	}
	return p
}

func (w *Worker) applyAccess() {
	d := w.Device
	access := node.Access{Permissions: w.Access(), Touch: d.Action() == "change"}
	for _, label := range w.Labels.Pairs() {
		switch label.Key {
		case "selinux":
			access.Labels = append(access.Labels, node.Label{Attribute: "security.selinux", Value: label.Value + "\x00"})
		case "smack":
			access.Labels = append(access.Labels, node.Label{Attribute: "security.SMACK64", Value: label.Value})
		default:
			w.Log.Warn("SECLABEL{", label.Key, "} is ignored: the modules are selinux and smack")
		}
	}
	if access.Owner&access.Group&access.Mode == rules.Unset && len(access.Labels) == 0 && !access.Touch {
		return
	}
	number := w.number()
	for extra := 0; extra <= d.Record().Partitions; extra++ {
		name, number := partitionNode(d.NodeName(), number, extra)
		// A node that has gone, or is another's by now, belongs to an event that is still to come.
		if err := w.engine.nodes.SetAccess(name, number, access); err == unix.ENOENT || err == node.ErrOtherFile {
			w.Log.Debug("left the permissions of ", name, " alone: ", err.Error())
		} else {
			w.fail(err, "cannot set the permissions of ", d.DevNode())
		}
	}
}

// fail logs a step that failed, and notes if the file system is to blame.
func (w *Worker) fail(err error, what ...string) {
	if err != nil {
		w.Log.Error(strings.Join(what, ""), ": ", err.Error())
		w.current.lackedRoom = w.current.lackedRoom || errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EROFS) || errors.Is(err, unix.EDQUOT)
	}
}

// HasRoom reports whether the device directory and the database can be written.
func (e *Engine) HasRoom() bool {
	return isWritable(e.Config.Roots.Dev) && isWritable(e.Config.Roots.Run)
}

func isWritable(dir string) bool {
	var stat unix.Statfs_t
	// A file system with no limit has totals of zero.
	return unix.Statfs(dir, &stat) != nil ||
		stat.Flags&unix.ST_RDONLY == 0 && (stat.Blocks == 0 || stat.Bfree > 0) && (stat.Files == 0 || stat.Ffree > 0)
}
