// Package ceiling works out how many events this process can afford to run at a time.
//
// A running event may hold a thread, a program with a child of its own, and about a dozen descriptors.
package ceiling

import (
	"math"
	"runtime"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

const (
	// Spare is how many slots are kept for events that running ones may be waiting for.
	Spare = 4

	tasksEach, descriptorsEach, memoryEach = 3, 12, 64 << 20
	// The daemon's own sockets and files, and clients.
	ownDescriptors = 24
	// The runtime's threads besides one for each CPU, and those of work outside events.
	ownThreads = 5
	// With fewer free tasks than this, the programs of rules can well use them all up.
	scarceTasks = 1024
)

// Limits are counts of events.
type Limits struct {
	// Usual is the default of children_max.
	Usual int
	// Most is what must never be exceeded, events that were given up and still hold their threads included.
	Most int
	// Threads is how many to start in advance, or 0 if tasks are plentiful.
	Threads int
}

// resources are what the process may still use.
type resources struct{ cpus, tasks, descriptors, memory uint64 }

// Read returns the limits of this process.
func Read(r *roots.Roots, childrenMax int) Limits {
	have := resources{cpus: uint64(runtime.GOMAXPROCS(0)), tasks: math.MaxUint64, descriptors: math.MaxUint64, memory: math.MaxUint64}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil {
		have.descriptors = limit.Cur
	}
	if unix.Getrlimit(unix.RLIMIT_NPROC, &limit) == nil && limit.Cur < scarceTasks && !isRealRoot(r) {
		have.tasks = limit.Cur
	}
	var info unix.Sysinfo_t
	if unix.Sysinfo(&info) == nil {
		have.memory = uint64(info.Totalram) * uint64(info.Unit) //nolint:unconvert // Totalram is narrower on 32-bit machines.
	}
	have.obeyControlGroups(r)
	return have.limits(childrenMax)
}

func (have resources) limits(childrenMax int) Limits {
	// Never fewer than systemd's 10 for lack of memory, since the programs of events may wait for each other.
	usual := min(16+2*have.cpus, max(have.memory/memoryEach, 10))
	wanted := max(usual, uint64(childrenMax))
	most := min(max(1024, wanted+Spare), less(have.descriptors, ownDescriptors)/descriptorsEach, less(have.tasks, have.cpus+ownThreads)/tasksEach)
	most = max(most, 2) // One for the firmware that the other asks for.
	limits := Limits{Usual: int(usual), Most: int(most)}
	if have.tasks < scarceTasks {
		limits.Most = int(min(most, wanted+Spare))
		limits.Threads = limits.Most + int(have.cpus) + 2
	}
	return limits
}

func less(a, b uint64) uint64 { return a - min(a, b) }

// isRealRoot reports whether the kernel exempts this process from RLIMIT_NPROC.
func isRealRoot(r *roots.Roots) bool {
	ids, err := rawfs.CWD.ReadFile(4096, r.Proc, "/self/uid_map")
	return unix.Getuid() == 0 && (err != nil || strings.Contains(ids, "4294967295"))
}

// obeyControlGroups takes in the limits of the process's groups and those above, in either version of the hierarchy.
func (have *resources) obeyControlGroups(r *roots.Roots) {
	groups, _ := rawfs.CWD.ReadFile(1<<16, r.Proc, "/self/cgroup")
	for line := range strings.Lines(groups) {
		_, line, _ = strings.Cut(text.Trim(line), ":")
		controller, group, _ := strings.Cut(line, ":")
		if controller != "" && controller != "pids" {
			continue
		}
		for group = strings.TrimSuffix(group, "/"); ; group = rawfs.Parent(group) {
			dir := r.Sys + "/fs/cgroup/" + controller + group
			if most, limited := readNumber(dir, "/pids.max"); limited {
				used, _ := readNumber(dir, "/pids.current")
				have.tasks = min(have.tasks, less(most, used))
			}
			if most, limited := readNumber(dir, "/memory.max"); limited {
				have.memory = min(have.memory, most)
			}
			if group == "" {
				break
			}
		}
	}
}

func readNumber(dir, name string) (uint64, bool) {
	content, _ := rawfs.CWD.ReadFile(64, dir, name)
	number, err := strconv.ParseUint(text.Trim(content), 10, 64)
	return number, err == nil
}

// StartThreads has the runtime start count threads, which it then keeps. It ends the whole process
// if it ever needs a thread and cannot have one, so they are taken before any program can take their place.
func StartThreads(count int) {
	var holding sync.WaitGroup
	holding.Add(count)
	for range count {
		go func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			holding.Done()
			holding.Wait()
		}()
	}
	holding.Wait()
}
