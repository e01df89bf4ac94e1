package event

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/internal/node"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// temporaryNodePrefix, and then the device's ID, is the name of a node that lasts only while the rules run.
const temporaryNodePrefix = ".tmp-"

// earlyNodes are the nodes that were made for programs and builtins while the rules ran.
type earlyNodes struct {
	kernelName string // at the kernel's name, which a rule may yet change
	temporary  string
}

func (w *Worker) number() node.Number {
	major, minor := w.Device.Number()
	return node.Number{Block: w.Device.IsBlock(), Major: major, Minor: minor}
}

// reachNode returns a path at which the device can be opened, making a node if nobody else does.
func (w *Worker) reachNode(temporary bool) string {
	d, nodes := w.Device, &w.engine.nodes
	if w.current.applying || w.isGivenUp() || w.engine.Mode != Real || d.NodeName() == "" || d.Action() == "remove" || !w.MakesNodes() {
		return d.DevNode()
	}
	number := w.number()
	if !temporary {
		if nodes.Is(d.NodeName(), number) {
			return d.DevNode()
		} else if nodes.Create(d.NodeName(), number) == nil {
			w.current.early.kernelName = d.NodeName()
			return d.DevNode()
		}
	}
	w.current.early.temporary = temporaryNodePrefix + d.ID()
	if err := nodes.Ensure(w.current.early.temporary, number); err != nil {
		w.Log.Error("cannot make a temporary node: ", err.Error())
	}
	return nodes.Path + "/" + w.current.early.temporary
}

// dropEarlyNodes removes them, but for one at the name that is to stay.
func (w *Worker) dropEarlyNodes(stays string) {
	for _, name := range [...]string{w.current.early.kernelName, w.current.early.temporary} {
		if name != "" && name != stays {
			_ = w.engine.nodes.Remove(name, w.number())
		}
	}
	w.current.early = earlyNodes{}
}

// sweepTemporaryNodes removes those that a crash has left.
func (e *Engine) sweepTemporaryNodes() {
	if !e.makesNodes() {
		return
	}
	entries, _ := rawfs.CWD.List(e.nodes.Path)
	for _, entry := range entries {
		if id, isTemporary := strings.CutPrefix(entry.Name, temporaryNodePrefix); isTemporary {
			number, _ := node.NumberOfID(id)
			_ = e.nodes.Remove(entry.Name, number)
		}
	}
}

// NodeName returns what the device's node is to be called, or "" if it is to have none.
func (w *Worker) NodeName() string {
	switch d := w.Device; {
	case !d.HasNode():
		return ""
	case w.engine.Stage != nil:
		return w.current.stagedNode
	case w.HasName:
		return w.Name
	case w.previous.Node != "" && d.Action() != "add": // Many rules name a node only when it is added.
		return w.previous.Node
	default:
		return d.NodeName()
	}
}

// takeStagedNode gives the device the node that the Stage has made for it, now or when it was added.
func (w *Worker) takeStagedNode() {
	d := w.Device
	if w.previous.Node != "" && d.Action() != "add" {
		w.current.stagedNode = w.previous.Node
	}
	if name := w.current.stagedNode; name != "" && name != d.NodeName() {
		d.Record().Node = name
		d.SetNodeName(name)
	}
}

// dropFormerNode removes the node that the device's number had, unless it is called name. It may be another device's,
// whose removal was missed.
func (w *Worker) dropFormerNode(name string) {
	nodes, old := &w.engine.nodes, w.previous.Node
	if old == "" && w.current.file.existed && w.MakesNodes() {
		old = nodes.NodeOf(w.Device.ID())
	}
	if old != "" && old != name {
		w.fail(w.engine.removeNodes(old, w.number(), w.previous.Partitions), "cannot remove the node ", nodes.Path, "/", old)
	}
}

// placeNode makes the nodes that the kernel does not, and reports whether the device has one.
func (w *Worker) placeNode() bool {
	d, nodes := w.Device, &w.engine.nodes
	record, kernelName, name := d.Record(), d.NodeName(), w.NodeName()
	w.dropEarlyNodes(name)
	if record.Partitions = w.previous.Partitions; w.AllPartitions && d.IsBlock() && d.DevType() != "partition" {
		record.Partitions = w.roomForPartitions()
	}
	if name != kernelName {
		record.Node = name
	}
	if name == kernelName && w.previous.Node == "" && record.Partitions == 0 && !w.MakesNodes() {
		return true
	}
	if name == "" {
		return false
	}
	for extra := 0; extra <= record.Partitions; extra++ {
		w.fail(nodes.Ensure(partitionNode(name, w.number(), extra)), "cannot make the node ", nodes.Path, "/", name)
	}
	if name != kernelName {
		d.SetNodeName(name)
	}
	return true
}

// roomForPartitions returns how many of the minors after a disk's are its own. The next belong to another disk.
func (w *Worker) roomForPartitions() int {
	minors, known := w.Device.AttrUint("range", 10)
	if !known {
		minors = 16 // As a SCSI disk has.
	}
	return int(min(max(minors, 1), 256) - 1)
}

// partitionNode returns the name and number of a disk's partition, or for 0 the disk's own.
func partitionNode(disk string, number node.Number, partition int) (string, node.Number) {
	if partition > 0 {
		if text.IsDigit(disk[len(disk)-1]) {
			disk += "p" // As the kernel does.
		}
		disk += strconv.Itoa(partition)
		number.Minor += uint32(partition)
	}
	return disk, number
}

func (e *Engine) removeNodes(name string, number node.Number, partitions int) (err error) {
	for extra := 0; extra <= partitions && err == nil; extra++ {
		err = e.nodes.Remove(partitionNode(name, number, extra))
	}
	return err
}

// keepsNode reports whether the node of a partition that goes away is one that its disk made for all_partitions.
func (w *Worker) keepsNode() bool {
	if w.Device.DevType() != "partition" || !w.MakesNodes() {
		return false
	}
	disk := w.Device.Parent()
	partition, _ := strconv.Atoi(w.Device.SysNum())
	if disk == nil || disk.Record().Partitions < max(partition, 1) || disk.NodeName() == "" {
		return false
	}
	name, _ := partitionNode(disk.NodeName(), node.Number{}, partition)
	return w.Device.NodeName() == name
}

// enumerate picks the number for %e. A name is reserved by making a link in the database,
// which only one of the events that race for it can do.
func (w *Worker) enumerate(prefix, suffix string) string {
	id, dir := w.Device.ID(), w.engine.Config.Roots.Run+"/numbered/"
	held := append(w.previous.Links.Keys(), w.previous.Node)
	for _, name := range held {
		if strings.HasPrefix(name, prefix) && strings.HasSuffix(name, suffix) && w.engine.reservedBy(name) == id &&
			strings.Trim(name[min(len(prefix), len(name)-len(suffix)):len(name)-len(suffix)], "0123456789") == "" {
			return name // A device keeps its number for as long as it is there.
		}
	}
	if w.engine.Mode == Real {
		_ = rawfs.CWD.MkdirAll(dir[:len(dir)-1])
	}
	for n, name := 1, prefix+suffix; ; n, name = n+1, prefix+strconv.Itoa(n)+suffix {
		owner := w.engine.reservedBy(name)
		if owner == id {
			return name
		} else if owner != "" || w.isAnothers(name) {
			continue
		}
		if w.engine.Mode != Real || w.isGivenUp() || w.Device.Action() == "remove" || rawfs.CWD.Symlink(id, dir, database.FileName(name)) != unix.EEXIST {
			return name
		}
	}
}

// isAnothers reports whether name exists in the device directory and does not lead to this device.
func (w *Worker) isAnothers(name string) bool {
	path := w.engine.nodes.Path + "/" + name
	var stat unix.Stat_t
	if unix.Lstat(path, &stat) != nil || w.previous.Links.Has(name) {
		return false
	}
	if unix.Stat(path, &stat) != nil {
		return true
	}
	device := uint64(stat.Rdev) //nolint:unconvert // Rdev is narrower on MIPS.
	return node.Number{Block: stat.Mode&unix.S_IFMT == unix.S_IFBLK, Major: unix.Major(device), Minor: unix.Minor(device)} != w.number()
}

func (e *Engine) reservedBy(name string) string {
	id, _ := rawfs.CWD.ReadLink(e.Config.Roots.Run, "/numbered/", database.FileName(name))
	return id
}

// releaseNumbers ends the reservations of the devices that gone accepts.
func (e *Engine) releaseNumbers(gone func(id string) bool) {
	dir := e.Config.Roots.Run + "/numbered/"
	entries, _ := rawfs.CWD.List(dir)
	for _, entry := range entries {
		if id, _ := rawfs.CWD.ReadLink(dir, entry.Name); gone(id) {
			_ = rawfs.CWD.Unlink(dir, entry.Name)
		}
	}
}
