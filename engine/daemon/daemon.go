// Package daemon feeds the kernel's events to an Engine: in order, in parallel, and without losing a device.
//
// One goroutine, the loop, owns the sockets, the queue, the timer and the queue file, and never waits for anything
// but its next message. Workers take an event each and return a result. Every other goroutine sends the loop a call.
package daemon

import (
	"sync/atomic"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/probing"
	"github.com/udevbox/udevbox/engine/internal/queue"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/uevent"
)

// QueueLimit is how many bytes of events may wait: about 20,000 events. Past it, sysfs is compared instead.
const QueueLimit = 3 << 20

// Options are what a Daemon is made from.
type Options struct {
	Engine *event.Engine
	// Kernel is the socket of the kernel's events. Without one, events come only from Submit.
	Kernel *uevent.Socket
	// Guest says that the Daemon serves a one-shot coldplug: it keeps no watches and no queue file.
	Guest bool
	// Rest, if not nil, is called once the daemon has become idle, and Wake when events come again.
	Rest, Wake func()
	// Reconfigure, if not nil, reads the settings again for a reload.
	Reconfigure func() config.Config
}

// Daemon runs events until it is stopped. Its methods are safe for concurrent use.
type Daemon struct {
	Options
	log   logger.Logger
	calls chan call
	wake  chan struct{} // the timer has run out, or a source is readable
	ready atomic.Uint32 // which sources are
	exit  chan struct{}

	// The rest is the loop's.
	mode       mode
	burst      burst
	clock      clock
	sources    sources
	queue      queue.Queue
	pool       pool
	precedence precedence
	recovery   recovery
	overrides  overrides
}

// Start takes up what an earlier daemon left, and begins to handle events.
func Start(o Options) *Daemon {
	d := prepare(o)
	d.run()
	return d
}

// run starts the loop. What was missed before is queued first, so that it comes before any trigger.
func (d *Daemon) run() {
	if d.receive(allSources); d.recovery.wanted != 0 {
		replay := d.beginComparison()()
		replay()
	}
	go d.loop()
}

func prepare(o Options) *Daemon {
	d := &Daemon{Options: o, log: o.Engine.Log, calls: make(chan call), wake: make(chan struct{}, 1), exit: make(chan struct{})}
	d.clock.start(o.Engine, func() { d.notify(0) })
	d.pool.start(o.Engine)
	d.precedence.order, d.queue.RankOf = probing.StorageFirst(), d.rank
	if err := rawfs.CWD.MkdirAll(d.runDir() + "/data"); err != nil {
		d.log.Error("cannot make the database in ", d.runDir(), ": ", err.Error())
	}
	d.resume()
	o.Engine.PrepareNodes()
	d.listen()
	return d
}

func (d *Daemon) runDir() string { return d.Engine.Config.Roots.Run }

// Submit queues an event that is given as the kernel would send it.
func (d *Daemon) Submit(text string) { d.do(func() { d.push(text) }) }

// Overflowed says that events were lost before they reached the Daemon.
func (d *Daemon) Overflowed() { d.do(func() { d.lose("the kernel had to drop events") }) }

// Sync takes in every event that was caused before the call. If none is unfinished, the queue file is gone afterwards.
func (d *Daemon) Sync() { d.do(d.sync) }

func (d *Daemon) sync() {
	d.receive(allSources)
	d.burst.isAwaited = d.burst.phase == busy || d.hasWork()
}

// Settle waits until every event that was caused before the call, and all that follow from them, are done.
func (d *Daemon) Settle() {
	settled := make(chan struct{})
	d.do(func() {
		if d.sync(); d.burst.isAwaited {
			d.burst.waiters = append(d.burst.waiters, settled)
		} else {
			close(settled)
		}
	})
	select {
	case <-settled:
	case <-d.exit:
	}
}

// Stop lets the running events finish, and those of device-mapper, which programs wait for.
// The others are stored for the next daemon. Then Done is closed.
func (d *Daemon) Stop() { d.do(d.beginClosing) }

// Close stops the Daemon, waits for that, and closes its Engine.
func (d *Daemon) Close() {
	d.Stop()
	<-d.exit
	// A goroutine that was left behind may come back, and its descriptors must not be another file's by then.
	if d.pool.abandoned == 0 && !d.burst.isRefreshing && d.recovery.step == noStep {
		d.Engine.Close()
	}
}

// Done is closed when the Daemon has stopped.
func (d *Daemon) Done() <-chan struct{} { return d.exit }
