// Package hwquery is the hwdb builtin: it gives a device the properties that the hardware database has for it.
package hwquery

import (
	"errors"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/hwdb"
)

// Database is the machine's hwdb.bin, opened when it is first needed. It is safe for concurrent use.
// A missing file answers nothing. A damaged one gives one message, and the next file in the search takes its place
// if the damage is seen on opening.
type Database struct {
	system *builtin.System

	mu     sync.RWMutex // held for reading while the mapping is in use
	loaded bool
	file   *hwdb.DB // nil if there is none
	path   string
	stamp  conffile.Stamp
	retry  bool // opening failed for a cause outside the file
	warned bool // of damage in this file

	ancestors ancestorKeys
}

// New returns the database of a system. It reads nothing yet.
func New(system *builtin.System) *Database { return &Database{system: system} }

// Query calls visit for each property that the database has for key. The strings may be kept.
func (d *Database) Query(key string, visit func(name, value string)) {
	for _, property := range d.lookup(key) {
		visit(property.Name, property.Value)
	}
}

// Refresh notices a file that has appeared, changed or gone, so that the next lookup opens it anew.
func (d *Database) Refresh() {
	d.ancestors.clear(false)
	d.mu.RLock()
	stale := d.loaded && (d.retry || d.stamp.Changed())
	d.mu.RUnlock()
	if stale {
		d.Close()
	}
}

// Close releases the file once no lookup is using it. A later lookup opens it again.
func (d *Database) Close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.file != nil {
		_ = d.file.Close() // Unmapping what was mapped cannot fail.
	}
	d.loaded, d.file, d.warned = false, nil, false
}

// acquire returns the file, or nil, with the read lock held.
func (d *Database) acquire() *hwdb.DB {
	for d.mu.RLock(); !d.loaded; d.mu.RLock() {
		d.mu.RUnlock()
		d.load()
	}
	return d.file
}

func (d *Database) exists() bool {
	defer d.mu.RUnlock()
	return d.acquire() != nil
}

func (d *Database) load() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.loaded {
		return
	}
	d.loaded, d.retry, d.stamp = true, false, conffile.Stamp{}
	for _, d.path = range hwdb.Paths(&d.system.Roots) {
		d.stamp.Add(d.path)
		var err error
		if d.file, err = hwdb.Open(d.path); err == nil {
			return
		} else if !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENOTDIR) {
			d.system.Log.Warn(strings.TrimPrefix(err.Error(), "open "))
			// A shortage of descriptors or memory passes without the file changing.
			d.retry = d.retry || errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) || errors.Is(err, unix.ENOMEM)
		}
	}
}

func (d *Database) lookup(key string) []hwdb.Property {
	properties, err := d.lookupLocked(key)
	if err != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		if !d.warned {
			d.warned = true
			d.system.Log.Warn(d.path, ": ", err.Error())
		}
		return nil
	}
	return properties
}

func (d *Database) lookupLocked(key string) ([]hwdb.Property, error) {
	file := d.acquire()
	defer d.mu.RUnlock()
	if file == nil {
		return nil, nil
	}
	return file.Lookup(key)
}
