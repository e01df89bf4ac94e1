package daemon

import (
	"slices"
	"time"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/queue"
	"github.com/udevbox/udevbox/engine/uevent"
)

// pool is the goroutines that run events. Most events never block, so it keeps only as many at work as there
// are processors, plus one that is ready to go: the scheduler runs that one as soon as another blocks.
type pool struct {
	cpus      int
	limit     int     // 0 for automatic
	called    bool    // a goroutine is on its way to the queue
	retrying  bool    // the timer is set to hire one later
	working   []*hand // in the order in which they began
	parked    []*hand
	slow      int // of the working, those that have been at one event for a tick or more
	abandoned int
}

// hand is one goroutine of the pool.
type hand struct {
	worker *event.Worker
	call   chan struct{}
	entry  *queue.Entry // nil while it has none, and once it was taken away
	locked bool         // it waits for a disk's lock
	warned bool
}

func (p *pool) hasRoom() bool {
	const most = 1024
	if p.limit > 0 {
		return len(p.working) < p.limit
	}
	// Stuck events do not count, or enough of them would hold up every other device.
	return len(p.working)-p.slow < 16+2*p.cpus && len(p.working) < most
}

// isCrowded reports whether enough events have only just begun. Most waits for a disk are over in a moment,
// and a goroutine and thread for each would stay in memory for good.
func (p *pool) isCrowded() bool {
	at := len(p.working) - p.cpus - 2
	return at >= 0 && p.working[at].worker.Age() < moment
}

// dismiss ends the parked goroutines, which frees their stacks and buffers.
func (p *pool) dismiss() {
	for _, h := range p.parked {
		close(h.call)
	}
	p.parked = nil
}

func (p *pool) leave(h *hand) {
	h.entry = nil
	at := slices.Index(p.working, h)
	p.working = slices.Delete(p.working, at, at+1)
	p.slow = min(p.slow, len(p.working))
}

// hire makes sure that a goroutine is on its way to the queue.
func (d *Daemon) hire() {
	p := &d.pool
	if p.called || !p.hasRoom() {
		return
	}
	if p.isCrowded() {
		if !p.retrying {
			p.retrying = true
			d.setTimer(moment)
		}
		return
	}
	p.called = true
	if last := len(p.parked) - 1; last >= 0 {
		p.parked[last].call <- struct{}{}
		p.parked = p.parked[:last]
		return
	}
	go d.work()
}

func (d *Daemon) work() {
	h := &hand{worker: d.Engine.NewWorker(), call: make(chan struct{}, 1)}
	if d.watches != nil {
		h.worker.Watcher = d.watches
	}
	for hired := true; hired; _, hired = <-h.call {
		d.mu.Lock()
		d.pool.called = false
		for d.take(h) {
			text := h.entry.Event
			d.advance()
			d.mu.Unlock()
			d.handle(h, text)
			d.mu.Lock()
			if h.entry == nil { // It was given up as stuck.
				d.mu.Unlock()
				return
			}
			d.finish(h)
			if len(d.pool.working) >= d.pool.cpus {
				break
			}
		}
		d.pool.parked = append(d.pool.parked, h)
		d.advance()
		d.mu.Unlock()
	}
}

func (d *Daemon) take(h *hand) bool {
	if d.paused || d.comparing || !d.pool.hasRoom() {
		return false
	}
	if h.entry = d.queue.Next(); h.entry == nil {
		return false
	}
	h.warned = false
	h.worker.Begin()
	d.pool.working = append(d.pool.working, h)
	return true
}

func (d *Daemon) finish(h *hand) {
	d.queue.Done(h.entry)
	d.pool.leave(h)
}

// handle runs an event of the queue, without the lock.
func (d *Daemon) handle(h *hand, text string) {
	var gone string
	if !d.Guest {
		gone, text = d.seen.note(d.Engine.Tree, text)
	}
	if gone != "" {
		h.worker.Process(gone)
		h.worker.Begin()
	}
	if text == "" {
		return
	}
	for h.worker.Process(text) == event.Locked && d.awaitLock(h, text) {
	}
}

// awaitLock lets some time pass for an event whose disk is locked, and reports whether to try it again.
func (d *Daemon) awaitLock(h *hand, text string) bool {
	d.mu.Lock()
	waits := !d.closing && h.entry != nil
	h.locked = waits
	d.mu.Unlock()
	if waits && h.worker.Progress().Overdue > 0 {
		// Settle should not wait for ever, but the disk must not be forgotten either.
		d.log.Warn(uevent.Value(text, "DEVPATH"), ": the disk is still locked; it will be looked at when the lock is released")
		go d.retriggerWhenUnlocked(uevent.Value(text, "DEVPATH"), uevent.Value(text, "ACTION"))
		waits = false
	} else if waits {
		time.Sleep(event.LockRetry)
	}
	d.mu.Lock()
	h.locked = false
	d.mu.Unlock()
	return waits
}

func (d *Daemon) retriggerWhenUnlocked(devPath, action string) {
	for !d.isClosing() {
		time.Sleep(tick)
		device, err := d.Engine.Tree.FromPath(devPath)
		if err != nil {
			return
		} else if !event.IsLocked(device) {
			d.Submit(d.synthesise(device, action))
			return
		}
	}
}

func (d *Daemon) isClosing() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.closing
}

// superviseWorkers warns of slow events, and takes away those that are past their time. A goroutine that
// is stuck in the kernel cannot be stopped, so it is left behind and its device's next event goes ahead.
func (d *Daemon) superviseWorkers() {
	slow := 0
	for _, h := range slices.Clone(d.pool.working) {
		switch progress := h.worker.Progress(); {
		case progress.Overdue > event.Grace:
			d.log.Error(describe(h), "; its time is up, so it is given up")
			h.worker.Abandon(h.entry.Event)
			d.pool.abandoned++
			d.finish(h)
			continue
		case 3*progress.Age > progress.Age-progress.Overdue && !h.warned:
			h.warned = true
			d.log.Warn(describe(h))
			fallthrough
		case progress.Age > tick/2:
			slow++
		}
	}
	d.pool.slow = slow
}
