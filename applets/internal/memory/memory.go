// Package memory steers Go's runtime in a process that is a daemon and nothing else.
package memory

import (
	"runtime"
	"runtime/debug"
	"strconv"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	// The first collection takes a megabyte for its own books, which is more than a whole coldplug leaves to free.
	// So it is put off: the percentage also sets the heap's floor, to that share of 4 MiB.
	firstPercent = 75
	// What lives is small, so from then on collecting often is cheap.
	laterPercent = 20
	// mostCPUs bounds the runtime's memory, which grows with each. The kernel's locks leave more with little to do.
	mostCPUs = 8
)

// Collector stands for the garbage collector. It is never switched off, so the heap stays bounded whatever happens.
type Collector struct{ hasRun atomic.Bool }

// UseLittle sets the runtime up for a small heap.
func UseLittle() *Collector {
	if runtime.GOMAXPROCS(0) > mostCPUs {
		runtime.GOMAXPROCS(mostCPUs)
	}
	RefuseHugePages()
	debug.SetGCPercent(firstPercent)
	c := new(Collector)
	runtime.SetFinalizer(new([32]byte), func(*[32]byte) {
		c.hasRun.Store(true)
		debug.SetGCPercent(laterPercent)
	})
	return c
}

// Rest gives free memory back to the kernel. A daemon calls it when it has become idle.
func (c *Collector) Rest() {
	if c.hasRun.Load() {
		debug.FreeOSMemory()
	}
}

// RefuseHugePages keeps the kernel from giving each of the runtime's mappings 2 MiB at once. It lasts across exec.
func RefuseHugePages() { _ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0) }

// Environment returns the variables that make the runtime of a new process start as UseLittle would leave it.
func Environment(getenv func(string) string) []string {
	if runtime.NumCPU() <= mostCPUs || getenv("GOMAXPROCS") != "" {
		return nil
	}
	return []string{"GOMAXPROCS=" + strconv.Itoa(mostCPUs)}
}
