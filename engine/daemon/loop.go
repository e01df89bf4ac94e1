package daemon

import (
	"time"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/queue"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

const (
	// batchDelay joins events that follow each other closely into one burst, unless someone waits for its end.
	batchDelay = 20 * time.Millisecond
	// restAfter is how long after a burst the daemon gives its memory back.
	restAfter = 500 * time.Millisecond
	// refreshEvery is how often a burst looks for changes of the configuration.
	refreshEvery = 3 * time.Second
	// holdLimit is how long events wait for work that must not run beside them.
	holdLimit = 10 * time.Second
)

// mode is what the daemon has been told to do.
type mode uint8

const (
	running mode = iota
	paused       // it queues events, and starts none
	closing      // it starts only those of device-mapper
	closed
)

// phase is how much the daemon has to do.
type phase uint8

const (
	idle    phase = iota
	busy          // the queue file exists
	resting       // idle, with its memory given back
)

// burst is a stretch of work, from the first event until all sources are empty.
type burst struct {
	phase     phase
	activeAt  time.Duration // when there was last something to do
	isAwaited bool          // someone waits for the end
	waiters   []chan struct{}

	isRefreshing bool
	refreshedAt  time.Duration
	heldUntil    time.Duration // no event starts before
}

// clock is the loop's time, by Engine.Uptime, and its one timer.
type clock struct {
	now, alarm time.Duration
	uptime     func() time.Duration
	reset      func(time.Duration) bool
}

func (c *clock) start(engine *event.Engine, ring func()) {
	c.uptime, c.reset, c.now = engine.Uptime, time.AfterFunc(time.Hour, ring).Reset, engine.Uptime()
}

// reached reports whether a time has come. If not, the loop will wake when it does.
func (c *clock) reached(at time.Duration) bool {
	if at > c.now && (at < c.alarm || c.alarm <= c.now) {
		c.alarm = at
		c.reset(at - c.now)
	}
	return at <= c.now
}

// call is work that another goroutine wants done in the loop.
type call struct {
	work func()
	done chan struct{}
}

// do runs work in the loop, and returns when the loop has acted on it. Once the daemon has stopped it does nothing.
func (d *Daemon) do(work func()) {
	c := call{work, make(chan struct{})}
	select {
	case d.calls <- c:
		<-c.done
	case <-d.exit:
	}
}

// notify wakes the loop, and says which sources have become readable.
func (d *Daemon) notify(sources uint32) {
	d.ready.Or(sources)
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

func (d *Daemon) loop() {
	d.clock.now = d.clock.uptime()
	d.burst.activeAt = d.clock.now
	for d.advance(); d.mode != closed; {
		select {
		case w := <-d.pool.results:
			d.clock.now = d.clock.uptime()
			d.finish(w)
			d.advance()
		case <-d.wake:
			d.clock.now = d.clock.uptime()
			d.receive(d.ready.Swap(0))
			d.advance()
		case c := <-d.calls:
			d.clock.now = d.clock.uptime()
			c.work()
			d.advance()
			close(c.done)
		}
	}
	close(d.exit)
}

func (d *Daemon) hasWork() bool {
	return !d.queue.IsEmpty() || d.mode != closing && d.recovery.hasWork() || d.isSweeping()
}

// isSweeping reports whether a sweep is running that is still worth waiting for. No event may run beside it, not even the next daemon's.
func (d *Daemon) isSweeping() bool {
	return d.recovery.step == sweeping && !d.clock.reached(d.burst.heldUntil)
}

// advance starts whatever can start. It follows every message.
func (d *Daemon) advance() {
	if d.mode == closed {
		return
	}
	d.supervise()
	d.retryOwed()
	b := &d.burst
	mayEnd := !d.hasWork() && (d.mode == closing || b.phase == busy && (b.isAwaited || d.clock.reached(b.activeAt+batchDelay)))
	if mayEnd {
		d.receive(allSources) // The last event may have caused another.
	}
	switch {
	case d.hasWork():
		if b.activeAt = d.clock.now; b.phase != busy {
			d.beginBurst()
		} else if d.clock.now > b.refreshedAt+refreshEvery {
			d.refresh()
		}
		if d.mode != paused && d.mode != closed && d.clock.reached(b.heldUntil) {
			d.reconcile()
			d.dispatch()
		}
	case d.mode == closing:
		d.leave()
	case mayEnd:
		d.endBurst()
	case b.phase == idle && d.clock.reached(b.activeAt+restAfter):
		d.rest()
	}
}

func (d *Daemon) beginBurst() {
	if d.isLeftBehind() {
		d.log.Info("the system has moved to another root, so this daemon makes way for the next")
		d.leave()
		return
	}
	if d.burst.phase == resting && d.Wake != nil {
		d.Wake()
	}
	d.burst.phase = busy
	if !d.Guest {
		if err := rawfs.CWD.Touch(d.runDir(), "/queue"); err != nil {
			d.log.Error("cannot make ", d.runDir(), "/queue, so settle will not wait: ", err.Error())
		}
	}
	if d.refresh() {
		d.burst.heldUntil = d.clock.now + holdLimit // A rule that was written before the event must apply to it.
	}
	if d.recovery.owes && d.Engine.HasRoom() {
		d.recovery.retryAt = 0
		d.retryOwed()
	}
}

// refresh reads the configuration again if it has changed. That is on a disk, so it happens beside the loop.
func (d *Daemon) refresh() (started bool) {
	if d.burst.refreshedAt = d.clock.now; d.burst.isRefreshing {
		return false
	}
	d.burst.isRefreshing = true
	go func() {
		d.Engine.Refresh(false)
		d.Engine.RememberAncestors()
		d.do(func() {
			if d.burst.isRefreshing = false; d.recovery.step != sweeping {
				d.burst.heldUntil = 0
			}
		})
	}()
	return true
}

func (d *Daemon) endBurst() {
	b := &d.burst
	d.recovery.journal.Checkpoint()
	if d.recovery.allowance = 0; !d.Guest {
		_ = rawfs.CWD.Unlink(d.runDir(), "/queue")
	}
	for _, waiter := range b.waiters {
		close(waiter)
	}
	b.phase, b.isAwaited, b.waiters = idle, false, nil
	d.clock.reached(b.activeAt + restAfter)
}

func (d *Daemon) rest() {
	d.burst.phase = resting
	d.pool.dismiss()
	d.queue = queue.Queue{RankOf: d.queue.RankOf}
	if d.Engine.RememberAncestors(); d.Rest != nil {
		d.Rest()
	}
}
