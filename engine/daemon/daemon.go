// Package daemon feeds the kernel's events to an Engine: in order, in parallel, and without losing a device.
package daemon

import (
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/queue"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/uevent"
)

const (
	// QueueLimit is how many bytes of events may wait: about 20,000 events. Past it, sysfs is compared instead.
	QueueLimit = 3 << 20
	// linger joins events that follow each other closely into one burst, unless someone waits for its end.
	linger = 20 * time.Millisecond
	// moment is how long an event may wait before it counts as blocked.
	moment = 20 * time.Millisecond
	// restAfter is how long after a burst the daemon counts as idle.
	restAfter = 500 * time.Millisecond
	// tick is how often a burst looks at stuck events, and refreshEvery how often at the configuration.
	tick, refreshEvery = time.Second, 3 * time.Second
)

// Options are what a Daemon is made from.
type Options struct {
	Engine *event.Engine
	// Kernel is the socket of the kernel's events. Without one, events come only from Submit.
	Kernel *uevent.Socket
	// Guest says that the Daemon only passes through: it keeps no watches, no queue file and no inventory.
	Guest bool
	// Rest, if not nil, is called once the daemon has become idle, and Wake when events come again.
	Rest, Wake func()
}

// Daemon runs events until it is stopped. Its methods are safe for concurrent use.
type Daemon struct {
	Options
	log     logger.Logger
	source  source
	watches *watches
	seen    inventory

	mu        sync.Mutex
	queue     queue.Queue
	pool      pool
	paused    bool
	closing   bool
	lost      bool // events were dropped, so sysfs must be compared with what was seen
	recheck   bool // a comparison ran beside unfinished events, which may have left records of gone devices
	comparing bool
	replaying int // bytes of a scan of sysfs, which do not count toward QueueLimit or a large machine would never finish one
	chores    int // work outside the queue that can still add events to it

	inBurst   bool
	resting   bool
	awaited   bool                     // someone waits for the burst to end
	refreshed time.Duration            // by Engine.Uptime
	setTimer  func(time.Duration) bool // onTimer runs once, after the latest time that was set
	idle      sync.Cond
	arrivals  uint64          // events that announced a device or driver
	modules   uint64          // events that announced a module
	announced map[string]bool // the paths that a Guest has had from the kernel

	exit chan struct{}
}

// Start repairs what an earlier daemon left and begins to handle events.
func Start(o Options) *Daemon {
	d := &Daemon{Options: o, log: o.Engine.Log, exit: make(chan struct{}), announced: make(map[string]bool)}
	d.idle.L = &d.mu
	d.pool = pool{cpus: runtime.GOMAXPROCS(0), limit: o.Engine.Config.ChildrenMax}
	d.setTimer = time.AfterFunc(time.Hour, d.onTimer).Reset
	if err := rawfs.CWD.MkdirAll(d.runDir() + "/data"); err != nil {
		d.log.Error("cannot make the database in ", d.runDir(), ": ", err.Error())
	}
	o.Engine.Repair()
	o.Engine.PrepareNodes()
	if !o.Guest {
		_ = rawfs.CWD.Unlink(d.runDir(), "/queue")
		d.watches = startWatches(d)
	}
	d.setTimer(restAfter)
	d.listen()
	return d
}

func (d *Daemon) runDir() string { return d.Engine.Config.Roots.Run }

// Submit queues an event that is given as the kernel would send it.
func (d *Daemon) Submit(text string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.push(text)
	d.advance()
}

// Overflowed says that events were lost before they reached the Daemon.
func (d *Daemon) Overflowed() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lose("the kernel had to drop events")
	d.advance()
}

func hasCookie(text string) bool { return uevent.Value(text, "DM_COOKIE") != "" }

// isReplayable reports whether comparing sysfs will make up for an event in full.
func isReplayable(text string) bool {
	return uevent.Value(text, "ACTION") == "change" && !hasCookie(text)
}

func (d *Daemon) isFull() bool { return d.queue.Size() > QueueLimit+d.replaying }

func (d *Daemon) push(text string) {
	if d.isFull() {
		d.lose("more events are waiting than the queue holds")
	}
	if (d.closing || d.lost && isReplayable(text) || d.isFull()) && !hasCookie(text) {
		return
	}
	if d.Guest {
		d.countArrival(text)
	}
	d.queue.Push(text)
}

// replay queues the events of a scan. They describe the present, and what came in meanwhile may be newer.
func (d *Daemon) replay(events []string) {
	before := d.queue.Size()
	d.queue.PushFront(events)
	d.replaying = max(d.replaying, d.queue.Size()-before)
}

func (d *Daemon) lose(cause string) {
	if !d.lost && !d.closing {
		d.log.Warn(cause, "; sysfs will be compared with the database")
		d.lost = true
		d.queue.Shed(func(text string) bool { return !isReplayable(text) })
	}
}

func (d *Daemon) isBusy() bool { return !d.queue.IsEmpty() || d.lost || d.recheck || d.chores > 0 }

// advance starts whatever can start. It follows every change of state, with the lock held.
func (d *Daemon) advance() {
	if !d.isBusy() {
		if d.inBurst && (d.awaited || d.closing) {
			d.endBurst()
		} else if d.inBurst {
			d.setTimer(linger)
		}
		return
	}
	if !d.inBurst {
		d.beginBurst()
	}
	if d.paused || d.comparing {
		return
	}
	if d.queue.HasReady() {
		d.hire()
	} else if d.chores == 0 && (d.lost || d.recheck && d.queue.IsEmpty()) {
		d.startRecovery()
	}
}

func (d *Daemon) beginBurst() {
	if d.resting && d.Wake != nil {
		d.Wake()
	}
	d.inBurst, d.resting, d.pool.retrying = true, false, false
	if !d.Guest {
		if fd, err := rawfs.CWD.Open(unix.O_RDONLY|unix.O_CREAT, 0o644, d.runDir(), "/queue"); err == nil {
			rawfs.Close(fd)
		} else {
			d.log.Error("cannot make ", d.runDir(), "/queue, so settle will not wait: ", err.Error())
		}
	}
	d.refresh()
	if again := d.Engine.Unwritten(); again != nil {
		d.queue.PushFront(again)
	}
	d.setTimer(tick)
}

func (d *Daemon) refresh() {
	d.refreshed = d.Engine.Uptime()
	d.Engine.Refresh(false)
	d.Engine.RememberAncestors()
}

func (d *Daemon) endBurst() {
	d.inBurst, d.awaited, d.replaying = false, false, 0
	if !d.Guest {
		_ = rawfs.CWD.Unlink(d.runDir(), "/queue")
	}
	d.idle.Broadcast()
	d.setTimer(restAfter)
}

// onTimer is all that the daemon does by the clock. Once idle, it does not set the timer again.
func (d *Daemon) onTimer() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.pool.retrying = false
	switch {
	case d.isBusy():
		d.superviseWorkers()
		if d.Engine.Uptime()-d.refreshed > refreshEvery {
			d.refresh()
		}
		d.setTimer(tick)
		d.advance()
	case d.inBurst:
		d.endBurst()
	case !d.resting && !d.closing:
		d.resting = true
		d.pool.dismiss()
		d.queue = queue.Queue{}
		if d.Engine.RememberAncestors(); d.Rest != nil {
			d.Rest()
		}
	}
}

// Sync takes in every event that was caused before the call. If none is unfinished, the queue file is gone afterwards.
func (d *Daemon) Sync() {
	if d.watches != nil {
		d.watches.drain()
	}
	d.drain()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.awaited = d.inBurst
	d.advance()
}

// Settle waits until every event that was caused before the call, and all that follow from them, are done.
func (d *Daemon) Settle() {
	for again := true; again; {
		d.Sync()
		d.mu.Lock()
		for again = d.inBurst; d.inBurst; {
			d.awaited = true
			d.idle.Wait()
		}
		d.mu.Unlock()
	}
}

// Stop lets the running events finish, and those that device-mapper waits for. Then Done is closed.
func (d *Daemon) Stop() {
	d.drain()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closing {
		return
	}
	d.closing, d.paused, d.lost, d.recheck = true, false, false, false
	d.queue.Shed(hasCookie)
	go func() {
		d.Settle()
		d.mu.Lock()
		d.pool.dismiss()
		d.mu.Unlock()
		d.source.close()
		if d.watches != nil {
			d.watches.close()
		}
		close(d.exit)
	}()
}

// Close stops the Daemon, waits for that, and closes its Engine.
func (d *Daemon) Close() {
	d.Stop()
	<-d.exit
	// A goroutine that was given up may come back, and its descriptors must not be another file's by then.
	if d.pool.abandoned == 0 {
		d.Engine.Close()
	}
}

// Done is closed when the Daemon has stopped.
func (d *Daemon) Done() <-chan struct{} { return d.exit }
