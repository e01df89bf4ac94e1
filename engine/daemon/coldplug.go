package daemon

import (
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/journal"
	"github.com/udevbox/udevbox/engine/internal/probing"
	"github.com/udevbox/udevbox/engine/uevent"
)

// askEvery is how often sysfs is asked whether a controller is still looking for disks.
const askEvery = 20 * time.Millisecond

// coldplug is a Daemon that serves one coldplug, and what it has heard from the kernel. That part is the loop's.
type coldplug struct {
	*Daemon
	wait probing.Wait
	// accounted is the kernel's count of events, if none has been missed since the last look at sysfs.
	accounted uint64
	programs  uint32 // how many had run by then
}

// Once runs a coldplug on an Engine of its own, and leaves nothing running. Closing cancel ends it early.
func Once(cancel <-chan struct{}, options event.Options) error {
	return withColdplug(options, func(c *coldplug) error {
		c.begin(probing.SlowestFirst())
		go func() {
			select {
			case <-cancel:
				c.Stop()
			case <-c.exit:
			}
		}()
		for limit := c.Engine.Uptime() + c.Engine.Config.EventTimeout; c.Engine.Uptime() < limit; {
			if c.awaitDisks(limit); !c.lookAgain() {
				break
			}
		}
		return nil
	})
}

func withColdplug(options event.Options, use func(*coldplug) error) error {
	if options.Config.Roots.Top == "" { // A fake machine has no kernel.
		var err error
		if options.Socket, err = uevent.Open(uevent.Kernel); err != nil {
			options.Log.Debug("going on without the kernel's events: ", err.Error())
		} else {
			defer func() { _ = options.Socket.Close() }()
		}
	}
	engine, err := event.New(options)
	if err != nil {
		return err
	}
	c := &coldplug{Daemon: prepare(Options{Engine: engine, Kernel: options.Socket, Guest: true})}
	c.wait = probing.Wait{Tree: engine.Tree, Quiet: engine.Config.QuietTime}
	defer c.Close()
	return use(c)
}

// begin queues an add event for every device, and starts the loop.
func (c *coldplug) begin(order *probing.Order) {
	c.precedence.order, c.accounted = order, c.latestSeqnum()
	c.sources.observe = func(text string) {
		c.accounted++
		c.wait.Observe(text, c.clock.now)
	}
	for _, text := range c.subsystemEvents(c.seqnumEntries()) {
		c.push(text)
	}
	c.recovery.want(journal.Coldplug)
	c.run()
}

// awaitDisks returns when all events are done, and the drivers that were loaded will bring no more disks.
func (c *coldplug) awaitDisks(limit time.Duration) {
	for named := ""; c.Engine.Uptime() < limit; {
		c.Settle()
		var wait probing.Wait
		var isIdle bool
		c.do(func() { wait, isIdle = c.wait, !c.hasWork() })
		now := c.Engine.Uptime()
		pause := wait.Until - now
		if wait.Tree == nil { // The daemon has stopped.
			return
		} else if pause <= 0 && isIdle {
			pending := wait.Pending(now)
			// A disk may have been announced while sysfs was read.
			if c.do(func() { c.receive(allSources); isIdle = !c.hasWork() && c.wait == wait }); pending == "" && isIdle {
				return
			} else if pending != named && pending != "" {
				named = pending
				c.log.Debug("waiting for the disks of ", strings.TrimPrefix(pending, "/devices/"))
			}
			pause = askEvery
		}
		select {
		case <-c.exit:
		case <-after(min(pause, limit-now)):
		}
	}
}

// after is time.After without a time.Time, which would bring the formatting of dates into the small build.
func after(pause time.Duration) <-chan struct{} {
	over := make(chan struct{})
	time.AfterFunc(pause, func() { close(over) })
	return over
}

// lookAgain compares sysfs once more if events may have gone past us, as they do in a container.
// It reports whether that found a device.
func (c *coldplug) lookAgain() (found bool) {
	var finished uint64
	c.do(func() {
		seqnum, programs := c.latestSeqnum(), c.Engine.ProgramsRun()
		if c.receive(allSources); seqnum > c.accounted || c.Kernel == nil && programs > c.programs {
			c.recovery.want(journal.Differences)
		}
		finished, c.accounted, c.programs = c.pool.finished, seqnum, programs
	})
	c.Settle()
	c.do(func() { found = c.pool.finished > finished })
	return found
}
