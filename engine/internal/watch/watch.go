// Package watch tells when a node that was written to is closed. Each watch is also kept in the
// directory "watch", as links from the device's ID to its number and back, for the next daemon.
package watch

import (
	"encoding/binary"
	"os"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// Set is the watches of one daemon. It is safe for concurrent use, and none of its methods waits for a device.
type Set struct {
	tree   *device.Tree
	log    logger.Logger
	notify func()
	dir    string
	fd     int
	file   *os.File

	mu      sync.Mutex
	numbers map[string]int32
	ids     map[int32]string
	written ordered.Map // IDs, as a set
	closed  bool
}

// Start takes over the watches of the last daemon. It calls notify whenever Written may have news.
// On a kernel without inotify the Set watches nothing.
func Start(tree *device.Tree, log logger.Logger, notify func()) *Set {
	w := &Set{tree: tree, log: log, notify: notify, dir: tree.Store.Dir + "/watch/", numbers: make(map[string]int32), ids: make(map[int32]string)}
	var err error
	if w.fd, err = unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK); err != nil {
		log.Warn("cannot watch nodes: ", err.Error())
		w.closed = true
		return w
	}
	w.file = os.NewFile(uintptr(w.fd), "inotify")
	w.restore()
	go func() {
		if conn, err := w.file.SyscallConn(); err == nil {
			_ = conn.Read(func(uintptr) bool {
				notify()
				return false
			})
		}
	}()
	return w
}

// restore takes over the last daemon's watches. An ID's link is only ever replaced, so a crash here loses none.
func (w *Set) restore() {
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
		if d, err := w.tree.FromID(id); err == nil {
			d.Record() // It has the name that a rule gave the node.
			w.Watch(id, d.DevNode())
		}
		if _, watched := w.numbers[id]; !watched {
			_ = rawfs.CWD.Unlink(w.dir, id)
		}
	}
}

// Close ends the watches. Their links stay.
func (w *Set) Close() {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	_ = w.file.Close()
}

// Watch begins to watch a node.
func (w *Set) Watch(id, node string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return
	}
	number, err := unix.InotifyAddWatch(w.fd, node, unix.IN_CLOSE_WRITE|unix.IN_DONT_FOLLOW)
	if err != nil {
		if err != unix.ENOENT {
			w.log.Warn("cannot watch ", node, ": ", err.Error())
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
func (w *Set) Pause(id string) (watched bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	number, watched := w.numbers[id]
	if watched && !w.closed {
		w.read() // A write that was closed before now must not be lost with the watch.
		if w.written.Len() > 0 {
			w.notify()
		}
		_, _ = unix.InotifyRmWatch(w.fd, uint32(number))
		_ = rawfs.CWD.Unlink(w.dir, strconv.Itoa(int(number)))
		delete(w.numbers, id)
		delete(w.ids, number)
	}
	return watched
}

// Unwatch makes a pause last.
func (w *Set) Unwatch(id string) { _ = rawfs.CWD.Unlink(w.dir, id) }

// Written returns the IDs of the devices that were closed after writing since the last call.
func (w *Set) Written() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.closed {
		w.read()
	}
	ids := w.written.Keys()
	w.written.Clear()
	return ids
}

func (w *Set) read() {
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
					w.written.Add(id)
				}
			} else if id, known := w.ids[number]; known && mask&unix.IN_CLOSE_WRITE != 0 {
				w.written.Add(id)
			}
		}
	}
}
