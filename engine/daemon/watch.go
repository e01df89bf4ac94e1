package daemon

import (
	"encoding/binary"
	"os"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// watches turns the closing of a node that was written to into a change event. Each watch is also kept
// in the directory "watch", as links from the device's ID to its number and back, for the next daemon.
type watches struct {
	daemon *Daemon
	dir    string
	fd     int
	file   *os.File

	mu      sync.Mutex
	numbers map[string]int32
	ids     map[int32]string
	pending map[string]bool // devices whose change is being sent; true if another is due after it
	closed  bool
}

// startWatches returns nil on a kernel without inotify.
func startWatches(d *Daemon) *watches {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		d.log.Warn("cannot watch nodes: ", err.Error())
		return nil
	}
	w := &watches{
		daemon: d, dir: d.runDir() + "/watch/", fd: fd, file: os.NewFile(uintptr(fd), "inotify"),
		numbers: make(map[string]int32), ids: make(map[int32]string), pending: make(map[string]bool),
	}
	w.restore()
	go func() {
		if conn, err := w.file.SyscallConn(); err == nil {
			_ = conn.Read(func(uintptr) bool {
				w.drain()
				return false
			})
		}
	}()
	return w
}

// restore takes over the last daemon's watches. An ID's link is only ever replaced, so a crash here loses none.
func (w *watches) restore() {
	entries, err := rawfs.CWD.List(w.dir)
	if err != nil {
		_ = rawfs.CWD.Mkdir(w.dir)
	}
	var ids []string
	for _, entry := range entries {
		if entry.Name[0] == 'b' || entry.Name[0] == 'c' {
			ids = append(ids, entry.Name)
		} else {
			_ = rawfs.CWD.Unlink(w.dir, entry.Name)
		}
	}
	for _, id := range ids {
		if d, err := w.daemon.Engine.Tree.FromID(id); err == nil {
			d.Record() // It has the name that a rule gave the node.
			w.Watch(id, d.DevNode())
		}
		if _, watched := w.numbers[id]; !watched {
			_ = rawfs.CWD.Unlink(w.dir, id)
		}
	}
}

func (w *watches) close() {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	_ = w.file.Close()
}

// Watch begins to watch a node.
func (w *watches) Watch(id, node string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return
	}
	number, err := unix.InotifyAddWatch(w.fd, node, unix.IN_CLOSE_WRITE|unix.IN_DONT_FOLLOW)
	if err != nil {
		if err != unix.ENOENT {
			w.daemon.log.Warn("cannot watch ", node, ": ", err.Error())
		}
		return
	}
	w.numbers[id], w.ids[int32(number)] = int32(number), id
	name := strconv.Itoa(number)
	if rawfs.CWD.Symlink(name, w.dir, id) == unix.EEXIST {
		_ = rawfs.CWD.ReplaceSymlink(name, w.dir+id, w.dir+".#")
	}
	_ = rawfs.CWD.Symlink(id, w.dir, name)
}

// Pause stops watching a node for the time of an event. Watch or Unwatch follows.
func (w *watches) Pause(id string) (watched bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	number, watched := w.numbers[id]
	if watched && !w.closed {
		w.read() // A write that was closed before now must not be lost with the watch.
		_, _ = unix.InotifyRmWatch(w.fd, uint32(number))
		_ = rawfs.CWD.Unlink(w.dir, strconv.Itoa(int(number)))
		delete(w.numbers, id)
		delete(w.ids, number)
	}
	return watched
}

// Unwatch makes a pause last.
func (w *watches) Unwatch(id string) { _ = rawfs.CWD.Unlink(w.dir, id) }

func (w *watches) drain() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.closed {
		w.read()
	}
}

func (w *watches) read() {
	var buffer [32 * unix.SizeofInotifyEvent]byte // Watches on files give events with no name.
	for {
		n, _ := unix.Read(w.fd, buffer[:])
		if n <= 0 {
			return
		}
		for rest := buffer[:n]; len(rest) >= unix.SizeofInotifyEvent; rest = rest[unix.SizeofInotifyEvent:] {
			number, mask := int32(binary.NativeEndian.Uint32(rest)), binary.NativeEndian.Uint32(rest[4:])
			if mask&unix.IN_Q_OVERFLOW != 0 {
				for id := range w.numbers {
					w.changed(id)
				}
			} else if id, known := w.ids[number]; known && mask&unix.IN_CLOSE_WRITE != 0 {
				w.changed(id)
			}
		}
	}
}

// changed has the kernel send a change event. That can block on the disk, so it runs aside, as a chore that settle waits for.
func (w *watches) changed(id string) {
	_, running := w.pending[id]
	if w.pending[id] = running; running {
		return
	}
	d := w.daemon
	d.addChores(1)
	go func() {
		for again := true; again; {
			if device, err := d.Engine.Tree.FromID(id); err == nil {
				announceChange(device)
			}
			w.mu.Lock()
			if again, w.pending[id] = w.pending[id], false; !again {
				delete(w.pending, id)
			}
			w.mu.Unlock()
		}
		d.drain()
		d.addChores(-1)
	}()
}

func (d *Daemon) addChores(count int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.chores += count
	d.advance()
}

// announceChange also re-reads the partition table of a whole disk, since the write may have changed it.
func announceChange(d *device.Device) {
	var partitions []*device.Device
	if d.IsBlock() && d.DevType() == "disk" && !strings.HasPrefix(d.SysName(), "dm-") {
		reread := rereadPartitions(d.DevNode())
		for _, entry := range d.List(".") {
			if entry.Type != unix.DT_LNK && d.HasFile(entry.Name+"/partition") {
				partitions = append(partitions, d.Tree().At(d.DevPath()+"/"+entry.Name))
			}
		}
		if reread && len(partitions) > 0 {
			return // The kernel has sent events for the disk and for them.
		}
	}
	for _, changed := range append([]*device.Device{d}, partitions...) {
		_ = changed.WriteAttr("uevent", "change") // It may have gone.
	}
}

func rereadPartitions(node string) bool {
	fd, err := unix.Open(node, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }()
	return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) == nil && unix.IoctlSetInt(fd, unix.BLKRRPART, 0) == nil
}
