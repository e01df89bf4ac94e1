package event

import (
	"errors"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/internal/node"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

// forget removes all that is left of a device. The record goes last, so after a crash it still lists the rest.
func (e *Engine) forget(id, nodeName string, record *database.Record, keepNode bool) error {
	var failures []error
	if number, hasNode := node.NumberOfID(id); hasNode {
		for _, link := range record.Links.Pairs() {
			if err := e.nodes.Release(link.Key, id); err != nil {
				failures = append(failures, &os.PathError{Op: "remove the link", Path: link.Key, Err: err})
			}
		}
		if nodeName != "" && !keepNode && e.Stage == nil && (record.Node != "" || record.Partitions > 0 || e.makesNodes()) {
			failures = append(failures, e.removeNodes(nodeName, number, record.Partitions))
		}
		failures = append(failures, e.nodes.UnlinkNumber(id))
		e.releaseNumbers(func(owner string) bool { return owner == id })
	}
	if id[0] == 'n' {
		index, _ := strconv.Atoi(id[1:])
		e.renamer.Forget(index)
		e.renamer.Retry()
	}
	for _, tag := range record.Tags.Pairs() {
		e.Tree.Store.Untag(id, tag.Key)
	}
	if err := errors.Join(failures...); err != nil {
		return err
	}
	return e.Tree.Store.Remove(id)
}

// ForgetGone removes the records, links and nodes of the devices that are no longer in sysfs.
// No event may be running.
func (e *Engine) ForgetGone() { e.forgetGone(Sweep{}) }

func (e *Engine) forgetGone(s Sweep) {
	var interfaces map[string]bool
	for _, id := range e.Tree.Store.IDs() {
		if _, hasNode := node.NumberOfID(id); s.EarlierBoot && hasNode && !e.isOfThisBoot(id) {
			_ = e.Tree.Store.Remove(id) // If it stays, it still makes no link.
			continue
		} else if s.Expected[id] {
			continue
		}
		if id[0] == 'n' && interfaces == nil {
			interfaces = make(map[string]bool)
			for _, devPath := range e.Tree.Members("net") {
				interfaces[e.Tree.At(devPath).ID()] = true
			}
		}
		if id[0] == 'n' && interfaces[id] || id[0] != 'n' && e.exists(id) {
			continue
		}
		var record database.Record
		if _, _ = e.Tree.Store.Load(id, &record); record.IgnoreRemove {
			continue
		}
		nodeName := record.Node
		if _, hasNode := node.NumberOfID(id); hasNode && nodeName == "" {
			nodeName = e.nodes.NodeOf(id)
		}
		e.Log.Debug("forgetting ", id, ", which went away unseen")
		if err := e.forget(id, nodeName, &record, false); err != nil {
			e.Log.Error(id, ": ", err.Error())
		}
	}
}

func (e *Engine) exists(id string) bool {
	if number, hasNode := node.NumberOfID(id); hasNode && number.Block {
		return e.Tree.Sys().Exists("dev/block/", id[1:])
	} else if hasNode {
		return e.Tree.Sys().Exists("dev/char/", id[1:])
	}
	_, err := e.Tree.FromID(id)
	return err == nil
}

// isOfThisBoot reports whether a node's record was written for the device directory that is there now.
// A /run on a disk outlives the boot, and its claims would lead links to whichever disk has the number today.
func (e *Engine) isOfThisBoot(id string) bool { return !e.linksNumbers() || e.nodes.NodeOf(id) != "" }

// Sweep is what the caller of Engine.Sweep knows beyond the database.
type Sweep struct {
	// Expected are the IDs of devices that will have a remove event when they go, so their records must wait for it.
	Expected map[string]bool
	// EarlierBoot says that the database outlived a boot.
	EarlierBoot bool
	// Strays are links that were made while no claim on them could be stored. Those that have none by now are removed.
	Strays []string
	// OnlyDangling spares the strays that lead somewhere.
	OnlyDangling bool
}

// Repair mends what a crash, or a time without a daemon, has left. No event may be running.
func (e *Engine) Repair() { e.Sweep(Sweep{}) }

// Sweep is Repair for a caller that knows more.
func (e *Engine) Sweep(s Sweep) {
	store := e.Tree.Store
	for _, link := range s.Strays {
		if len(store.Claims(link)) == 0 && (!s.OnlyDangling || !rawfs.CWD.Exists(e.nodes.Path, "/", link)) {
			e.nodes.RemoveLink(link)
		}
	}
	if !e.HasRoom() && s.OnlyDangling { // The rest would fail, and log that, at each try.
		return
	}
	e.forgetGone(s)
	store.Sweep()
	e.sweepTemporaryNodes()
	records := make(map[string]*database.Record)
	for _, link := range store.ClaimedLinks() {
		if clean, _ := text.CleanRelative(link); clean != link {
			continue
		}
		err := e.nodes.Repair(link, func(id string) bool {
			if records[id] == nil {
				if records[id] = new(database.Record); e.isOfThisBoot(id) {
					_, _ = store.Load(id, records[id])
				}
			}
			return records[id].Links.Has(link)
		})
		if err != nil {
			e.Log.Error("cannot repair the link ", link, ": ", err.Error())
		}
	}
	// A crash in the middle of a device's first event leaves these with no record.
	for _, kind := range [...]string{"block", "char"} {
		entries, _ := rawfs.CWD.List(e.nodes.Path, "/", kind)
		for _, entry := range entries {
			id := kind[:1] + entry.Name
			if entry.Name[0] == '.' {
				_ = rawfs.CWD.Unlink(e.nodes.Path, "/", kind, "/", entry.Name)
			} else if _, valid := node.NumberOfID(id); valid && !store.Has(id) && !e.exists(id) {
				_ = e.forget(id, e.nodes.NodeOf(id), new(database.Record), false)
			}
		}
	}
	e.releaseNumbers(func(id string) bool { return !store.Has(id) })
	e.renamer.Retry()
}

// PrepareNodes makes what the device directory has before any event: the links to procfs, the nodes whose
// opening loads a module, and the permissions that rules give with static_node.
func (e *Engine) PrepareNodes() {
	if e.Stage != nil {
		return
	}
	r := &e.Config.Roots
	_ = rawfs.CWD.MkdirAll(r.Dev)
	for _, link := range [...][2]string{{"fd", ""}, {"stdin", "/0"}, {"stdout", "/1"}, {"stderr", "/2"}} {
		_ = rawfs.CWD.Symlink(r.Proc+"/self/fd"+link[1], r.Dev, "/", link[0])
	}
	if !e.Config.HasDistribution() { // A distribution's boot makes them itself, from "kmod static-nodes".
		e.makeModuleNodes()
	}
	for _, static := range e.Rules().StaticNodes() {
		if static.Mode == rules.Unset && static.Group != rules.Unset && static.Group != 0 {
			static.Mode = 0o660
		}
		if err := e.nodes.SetAccess(static.Name, node.Number{}, node.Access{Permissions: static.Permissions}); err != nil {
			if err != unix.ENOENT {
				e.Log.Warn("cannot set the permissions of ", static.Name, ": ", err.Error())
			}
			continue
		}
		for _, tag := range static.Tags {
			if dir := r.Run + "/static_node-tags/" + tag; database.ValidTag(tag) && rawfs.CWD.MkdirAll(dir) == nil {
				_ = rawfs.CWD.Symlink(r.Dev+"/"+static.Name, dir, "/", staticNodeFileName(static.Name))
			}
		}
	}
}

func (e *Engine) makeModuleNodes() {
	for _, static := range e.builtins.kmod.StaticNodes() {
		err := e.nodes.Create(static.Name, node.Number{Block: static.Block, Major: static.Major, Minor: static.Minor})
		if err != nil && err != unix.EEXIST {
			e.Log.Warn("cannot make the node ", static.Name, ": ", err.Error())
		}
	}
}

// staticNodeFileName escapes a name as logind expects it.
func staticNodeFileName(name string) string {
	var out []byte
	for i := range len(name) {
		if c := name[i]; c == '/' || c == '.' || c == '\\' {
			out = strconv.AppendUint(append(out, `\x`...), uint64(c), 16)
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}
