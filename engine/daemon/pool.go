package daemon

import (
	"cmp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/ceiling"
	"github.com/udevbox/udevbox/engine/internal/journal"
	"github.com/udevbox/udevbox/engine/internal/partitions"
	"github.com/udevbox/udevbox/engine/internal/queue"
	"github.com/udevbox/udevbox/engine/uevent"
)

const (
	// blockedAfter is how long an event runs before it counts as waiting, and leaves its CPU to another.
	blockedAfter = 20 * time.Millisecond
	// stalledAfter is how long a full pool stands still before it is taken to wait for an event in the queue.
	stalledAfter = 250 * time.Millisecond
	// superviseEvery is how often running events are checked against their deadlines.
	superviseEvery = time.Second
)

// pool is the workers, and the events that have been started.
type pool struct {
	cpus    int
	limits  ceiling.Limits
	results chan *worker

	running   []*worker // in the order in which they began
	parked    []*worker
	locked    []job // they wait for a disk's lock, the one that is due soonest first
	abandoned int   // workers whose events were given up, and that have not come back
	finished  uint64

	superviseAt, searchAt time.Duration
	// observe, if not nil, is told of each worker that has a result.
	observe func(*worker)
}

// job is an event that has left the queue's line and still holds up its relatives.
type job struct {
	entry    *queue.Entry
	firstTry time.Duration
	at       time.Duration // when it began to run, or is to be tried again
}

// worker is a goroutine that runs one event at a time.
type worker struct {
	*event.Worker
	events chan string
	result event.Result // the worker's until it sends itself to the loop

	job    // the loop's. Its entry is nil once the event has been given up.
	warned bool
}

func (p *pool) start(engine *event.Engine) {
	p.cpus, p.results = runtime.GOMAXPROCS(0), make(chan *worker, 32)
	p.limits = ceiling.Read(&engine.Config.Roots, engine.Config.ChildrenMax)
	ceiling.StartThreads(p.limits.Threads)
}

// dismiss ends the parked workers, which frees their stacks and buffers.
func (p *pool) dismiss() {
	for _, w := range p.parked {
		close(w.events)
	}
	p.parked = nil
}

func (d *Daemon) work(w *worker) {
	for text := range w.events {
		if devPath, isRescan := strings.CutPrefix(text, rescanPrefix); isRescan {
			partitions.Announce(d.Engine.Tree.At(strings.TrimSuffix(devPath, "\x00")))
			w.result = event.Result{}
		} else {
			w.result = w.Handle(text)
		}
		d.pool.results <- w
	}
}

// slots returns how many events may run now, and how many more that others wait for.
func (d *Daemon) slots() (usual, spare int) {
	p := &d.pool
	free := p.limits.Most - p.abandoned
	usual = min(cmp.Or(d.childrenMax(), p.limits.Usual), free-min(ceiling.Spare, free/2))
	return usual, min(ceiling.Spare, free-usual)
}

// dispatch starts events while there are slots for them.
func (d *Daemon) dispatch() {
	p := &d.pool
	for !d.isSweeping() {
		retry := len(p.locked) > 0 && d.clock.reached(p.locked[0].at)
		usual, spare := d.slots()
		switch count := len(p.running); {
		case count >= usual:
			if !d.startAwaited(usual + spare - count) {
				return
			}
		case !retry && (!d.queue.HasReady() || !d.mayStart(d.queue.Peek())):
			return
		// Most events never block, and a goroutine and a thread for each would stay in memory for good.
		case count >= p.cpus+2 && !d.clock.reached(p.running[count-p.cpus-2].at+blockedAfter):
			return
		case retry:
			d.begin(p.locked[0])
			p.locked = slices.Delete(p.locked, 0, 1)
		default:
			d.begin(job{entry: d.queue.Next(), firstTry: d.clock.now})
		}
	}
}

// startAwaited gives a spare slot to an event that a running one may be waiting for: a driver that is being loaded
// asks for firmware, and LVM waits for the events of its volumes. The last slot is for firmware alone.
func (d *Daemon) startAwaited(free int) bool {
	p := &d.pool
	if free <= 0 || d.Engine.Stage != nil || len(p.running) == 0 || !d.clock.reached(max(p.searchAt, p.running[len(p.running)-1].at+stalledAfter)) {
		return false
	}
	entry := d.queue.NextWanted(func(text string) bool {
		return uevent.Value(text, "SUBSYSTEM") == "firmware" || free > 1 && isOfMapper(text)
	})
	if entry == nil {
		p.searchAt = d.clock.now + stalledAfter
		return d.clock.reached(p.searchAt)
	}
	d.begin(job{entry: entry, firstTry: d.clock.now})
	return true
}

func (d *Daemon) begin(j job) {
	p := &d.pool
	var w *worker
	if last := len(p.parked) - 1; last >= 0 {
		w, p.parked = p.parked[last], p.parked[:last]
	} else {
		w = &worker{Worker: d.Engine.NewWorker(), events: make(chan string, 1)}
		if d.sources.watches != nil {
			w.Watcher = d.sources.watches
		}
		go d.work(w)
	}
	if devPath, isRescan := strings.CutPrefix(j.entry.Event, rescanPrefix); isRescan {
		delete(d.sources.rescans, strings.TrimSuffix(devPath, "\x00"))
	}
	w.job, w.at, w.warned = j, d.clock.now, false
	p.running = append(p.running, w)
	d.clock.reached(p.superviseAt)
	w.Begin()
	w.events <- j.entry.Event
}

// finish takes a worker's result.
func (d *Daemon) finish(w *worker) {
	p := &d.pool
	if w.entry == nil {
		p.abandoned--
		close(w.events)
		return
	}
	d.burst.activeAt = d.clock.now
	at := slices.Index(p.running, w)
	p.running, p.parked = slices.Delete(p.running, at, at+1), append(p.parked, w)
	if p.observe != nil {
		p.observe(w)
	}
	text := w.entry.Event
	isReplayed := strings.HasSuffix(text, journal.Replayed)
	switch {
	case d.Engine.Stage != nil: // Another try would run its commands again.
	case w.result.Outcome != event.Locked:
		d.recovery.settle(text, w.result)
	case d.mode == closing:
		d.postponeWaiting(w.entry)
		return
	// A replayed event does not wait: it may stand for one that has waited all its time already.
	case d.clock.now-w.firstTry < d.Engine.Settings().EventTimeout && (!isReplayed || !d.recovery.owes):
		w.at = d.clock.now + event.LockRetry
		p.locked = append(p.locked, w.job)
		return
	default:
		// Settle should not wait for ever, but the disk must not be forgotten either.
		if !isReplayed {
			d.log.Warn(uevent.Value(text, "DEVPATH"), ": the disk is still locked; it will be looked at when the lock is released")
		}
		d.recovery.owe(text, nil)
	}
	p.finished++
	d.queue.Done(w.entry)
}

// supervise warns of slow events, and gives up those that are past their time. A goroutine that
// is stuck in the kernel cannot be stopped, so it is left behind and its device's next event goes ahead.
func (d *Daemon) supervise() {
	p := &d.pool
	if d.clock.now >= p.superviseAt {
		p.superviseAt = d.clock.now + superviseEvery
		p.running = slices.DeleteFunc(p.running, d.giveUpIfOverdue)
		d.recovery.journal.Flush()
	}
	if len(p.running) > 0 {
		d.clock.reached(p.superviseAt)
	}
}

func (d *Daemon) giveUpIfOverdue(w *worker) bool {
	if d.clock.now-w.at < superviseEvery/4 {
		return false
	}
	progress := w.Progress()
	if timeout := progress.Age - progress.Overdue; progress.Overdue <= event.Grace {
		if progress.Age > timeout/3 && !w.warned {
			w.warned = true
			d.log.Warn(describe(w.entry.Event, progress))
		}
		return false
	}
	d.log.Error(describe(w.entry.Event, progress), "; its time is up, so it is given up")
	if !strings.HasPrefix(w.entry.Event, rescanPrefix) {
		w.Abandon(w.entry.Event)
	}
	d.queue.Done(w.entry)
	w.entry = nil
	d.pool.abandoned++
	return true
}
