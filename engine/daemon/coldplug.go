package daemon

import (
	"time"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/journal"
	"github.com/udevbox/udevbox/engine/uevent"
)

// coldplug handles an add event for every device, then for those that the loaded drivers bring, until nothing is new.
func (d *Daemon) coldplug() {
	var arrivedAt time.Duration
	loaded := false
	d.sources.observe = func(text string) {
		if action := uevent.Value(text, "ACTION"); action == "add" || action == "bind" {
			arrivedAt, loaded = d.clock.now, loaded || uevent.Value(text, "SUBSYSTEM") == "module"
		}
	}
	for _, text := range d.subsystemEvents(d.seqnumEntries()) {
		d.push(text)
	}
	d.recovery.want(journal.Coldplug)
	d.run()
	for quiet := false; !quiet; {
		d.Settle()
		quiet = true
		if d.do(func() { quiet = !loaded || d.clock.now-arrivedAt > d.Engine.Config.QuietTime }); !quiet {
			time.Sleep(100 * time.Millisecond)
		}
	}
	if d.Engine.ProgramsRun() > 0 {
		d.do(func() { d.recovery.want(journal.Differences) })
		d.Settle()
	}
}

// Once runs a coldplug on an Engine of its own, and leaves nothing running. Closing cancel ends it early.
func Once(cancel <-chan struct{}, options event.Options) error {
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
	d := prepare(Options{Engine: engine, Kernel: options.Socket, Guest: true})
	go func() {
		select {
		case <-cancel:
			d.Stop()
		case <-d.exit:
		}
	}()
	d.coldplug()
	d.Close()
	return nil
}
