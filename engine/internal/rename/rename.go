// Package rename renames network interfaces, also when the wanted name is not free yet.
//
// A rename that must wait is a claim, kept in a file so that any process can finish it. When claims form a ring,
// as when two interfaces trade names, one interface steps aside under a temporary name. The claims are on disk
// before that, and the temporary name follows from the index, so whoever comes after a crash sees what is left to do.
package rename

import (
	"errors"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/link/netif"
	"github.com/udevbox/udevbox/naming"
)

// kernel is the part of netif.Kernel that renames need.
type kernel interface {
	Name(index int) (string, error)
	Rename(index int, name string) error
	State(index int) (*netif.State, error)
	StateOf(name string) (*netif.State, error)
	AddAlternativeName(index int, name string) error
	RemoveAlternativeName(index int, name string) error
}

// Renamer is safe for concurrent use, and so are several on one directory in different processes.
type Renamer struct {
	path    string // of the claims, which exists only while there are any
	log     logger.Logger
	sockets *netif.Kernel
	kernel  kernel     // the sockets, or a test's stand-in
	mu      sync.Mutex // keeps goroutines from each taking a thread to wait for the file lock
}

// New returns a Renamer that keeps its state in runDir. It opens nothing yet.
func New(runDir string, log logger.Logger) *Renamer {
	sockets := new(netif.Kernel)
	return &Renamer{path: runDir + "/renames", log: log, sockets: sockets, kernel: sockets}
}

// Close closes the sockets.
func (r *Renamer) Close() { r.sockets.Close() }

func (r *Renamer) anyWaiting() bool { return rawfs.CWD.Exists(r.path) }

// Rename gives an interface the name that its rules want, and reports whether it has that name now.
//
// It returns false and no error, having logged why, if the name became an alternative one, or if the kernel no longer
// has the interface under the name current. After an error the interface has its old name, and unless that is
// errWaiting, which is logged already, nothing waits.
func (r *Renamer) Rename(ifindex int, current, wanted string) (renamed bool, err error) {
	if wanted == current {
		r.Forget(ifindex)
		return false, nil
	}
	if !naming.ValidName(wanted, true) {
		r.Forget(ifindex)
		return false, errors.New(`"` + wanted + `" is not a valid interface name`)
	}
	actual, err := r.kernel.Name(ifindex)
	if err != nil && err != unix.ENODEV {
		return false, err
	}
	log := r.log.About(current)
	if actual != current {
		if actual != wanted {
			log.Info("not renamed to ", wanted, ": the interface is gone or has been given another name")
		}
		return actual == wanted, nil
	}
	if len(wanted) > naming.MaxName {
		r.Forget(ifindex)
		log.Warn("the name ", wanted, " is longer than 15 characters, so it becomes an alternative name")
		return false, r.addAlternativeName(ifindex, wanted)
	}
	own := &claim{index: ifindex, from: current, wanted: wanted, name: current}
	mustWait := r.anyWaiting()
	if !mustWait {
		if own.failure = r.take(own); errors.Is(own.failure, unix.EEXIST) {
			mustWait, own.failure = true, nil
		}
	}
	if mustWait {
		err = r.update(ifindex, own)
	}
	switch {
	case own.name == wanted:
		return true, nil
	case own.failure == unix.EBUSY && r.addAlternativeName(ifindex, wanted) == nil:
		log.Warn(explain(own.failure).Error(), ", so ", wanted, " becomes an alternative name")
		return false, nil
	case own.failure != nil:
		return false, explain(own.failure)
	case err != nil:
		return false, conflict("the name is in use, and the rename cannot be kept for later: " + err.Error())
	case own.obsolete:
		return false, nil
	}
	log.Warn("cannot be renamed to ", wanted, " yet: another interface has that name; waiting for it to be free")
	return false, errWaiting
}

func (r *Renamer) addAlternativeName(index int, name string) error {
	if r.hasAlternativeName(index, name) {
		return nil
	}
	return explain(r.kernel.AddAlternativeName(index, name))
}

// Forget drops the rename that an interface waits for, if any.
func (r *Renamer) Forget(ifindex int) {
	if r.anyWaiting() {
		r.report(r.update(ifindex, nil))
	}
}

// Retry finishes every waiting rename that has become possible, and any that a crash interrupted.
func (r *Renamer) Retry() { r.Forget(0) }

func (r *Renamer) report(err error) {
	if err != nil {
		r.log.Error("cannot update the waiting renames: ", err.Error())
	}
}

func explain(err error) error {
	switch err {
	case unix.EBUSY:
		return errors.New("the interface is up, and this kernel renames only those that are down")
	case unix.EEXIST:
		return errTaken
	}
	return err
}

func (r *Renamer) hasAlternativeName(index int, name string) bool {
	state, err := r.kernel.State(index)
	return err == nil && slices.Contains(state.AlternativeNames, name)
}

// take tries once to give an interface its wanted name. The kernel counts its own alternative names as taken.
func (r *Renamer) take(c *claim) error {
	err := r.kernel.Rename(c.index, c.wanted)
	if errors.Is(err, unix.EEXIST) && r.hasAlternativeName(c.index, c.wanted) {
		if err = r.kernel.RemoveAlternativeName(c.index, c.wanted); err != nil {
			return err
		}
		if err = r.kernel.Rename(c.index, c.wanted); err != nil {
			_ = r.kernel.AddAlternativeName(c.index, c.wanted) // The first error is the one to tell.
		}
	}
	if err == nil {
		c.name = c.wanted
	}
	return err
}
