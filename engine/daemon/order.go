package daemon

import (
	"time"

	"github.com/udevbox/udevbox/engine/internal/probing"
	"github.com/udevbox/udevbox/engine/internal/queue"
)

const (
	// headStart is how long a driver that is being loaded keeps those of later ranks from its CPU.
	headStart = time.Second
	// triggerGap is the pause in its events by which a trigger is taken to be over.
	triggerGap = 10 * time.Millisecond
)

// precedence lets some drivers load before others in a coldplug. It holds no event back for long.
type precedence struct {
	order *probing.Order
	// oneByOne makes a driver wait for every running event, since the coldplug may end with any of them.
	oneByOne bool
	// until is when drivers of a later rank than the first may start.
	until time.Duration
}

// rank keeps the kernel's order for those who ask for one event at a time.
func (d *Daemon) rank(event string) queue.Rank {
	if d.childrenMax() == 1 && !d.precedence.oneByOne || d.Engine.Stage != nil {
		return 0
	}
	return d.precedence.order.Rank(event)
}

// mayStart reports whether an event has its turn, or is to leave the CPUs to more urgent drivers.
func (d *Daemon) mayStart(entry *queue.Entry) bool {
	if entry.Rank == 0 {
		return true
	} else if entry.Rank > 1 && !d.clock.reached(d.precedence.until) {
		return false
	}
	ahead := 0
	for _, w := range d.pool.running {
		if rank := w.entry.Rank; (rank > 0 && rank < entry.Rank || d.precedence.oneByOne) && !d.clock.reached(w.at+headStart) {
			ahead++
		}
	}
	return ahead < d.pool.cpus
}
