package udevd

import (
	"runtime"
	"runtime/debug"
	"strconv"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
)

const (
	// The first collection takes a megabyte for its own books, which is more than a whole coldplug leaves to free.
	// So it is put off: the percentage also sets the heap's floor, to that share of 4 MiB.
	firstPercent = 50
	// What lives is small, so from then on collecting often is cheap.
	laterPercent = 20
	// mostCPUs bounds the runtime's memory, which grows with each. The kernel's locks leave more with little to do.
	mostCPUs = 8
)

// collector steers the runtime's, for a process that is the daemon's alone.
type collector struct{ hasRun atomic.Bool }

func useLittleMemory() *collector {
	if runtime.GOMAXPROCS(0) > mostCPUs {
		runtime.GOMAXPROCS(mostCPUs)
	}
	refuseHugePages()
	debug.SetGCPercent(firstPercent)
	c := new(collector)
	runtime.SetFinalizer(new([32]byte), func(*[32]byte) {
		c.hasRun.Store(true)
		c.wake()
	})
	return c
}

// refuseHugePages keeps the kernel from giving each of the runtime's mappings 2 MiB at once. It lasts across exec.
func refuseHugePages() { _ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0) }

// daemonEnvironment has the runtime start as useLittleMemory would leave it.
func daemonEnvironment(p *cli.Process) []string {
	if runtime.NumCPU() <= mostCPUs || p.Getenv("GOMAXPROCS") != "" {
		return nil
	}
	return []string{"GOMAXPROCS=" + strconv.Itoa(mostCPUs)}
}

func (c *collector) wake() {
	if c.hasRun.Load() {
		debug.SetGCPercent(laterPercent)
	}
}

// rest gives memory back, and turns the collector off, or it would run every two minutes with nothing to do.
func (c *collector) rest() {
	if c.hasRun.Load() {
		debug.FreeOSMemory()
		debug.SetGCPercent(-1)
	}
}
