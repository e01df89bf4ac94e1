package udevd

import (
	"runtime"
	"runtime/debug"
	"strconv"

	"github.com/udevbox/udevbox/applets/internal/cli"
)

const (
	// gcPercent also sets the heap's floor, to that share of 4 MiB. What lives is small, so collecting often is cheap.
	gcPercent = 50
	// mostCPUs bounds the runtime's memory, which grows with each. The kernel's locks leave more with little to do.
	mostCPUs = 8
)

func useLittleMemory() {
	if runtime.GOMAXPROCS(0) > mostCPUs {
		runtime.GOMAXPROCS(mostCPUs)
	}
	collectAgain()
}

// daemonEnvironment has the runtime start as useLittleMemory would leave it.
func daemonEnvironment(p *cli.Process) []string {
	if runtime.NumCPU() <= mostCPUs || p.Getenv("GOMAXPROCS") != "" {
		return nil
	}
	return []string{"GOMAXPROCS=" + strconv.Itoa(mostCPUs)}
}

func collectAgain() { debug.SetGCPercent(gcPercent) }

// giveMemoryBack also turns the collector off, or it would run every two minutes with nothing to do.
func giveMemoryBack() {
	// The first collection takes a megabyte for its own books, which is more than a whole coldplug leaves to free.
	var stats debug.GCStats
	if debug.ReadGCStats(&stats); stats.NumGC > 0 {
		debug.FreeOSMemory()
		debug.SetGCPercent(-1)
	}
}
