package daemon

import (
	"slices"
	"time"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/uevent"
)

// probeTime is how long after a driver is loaded its devices may still appear. Buses are scanned in the
// background, and usb-storage alone waits a second.
const probeTime = 2 * time.Second

func (d *Daemon) countArrival(text string) {
	action := uevent.Value(text, "ACTION")
	if action == "add" || action == "move" {
		d.announced[uevent.Value(text, "DEVPATH")] = true
	}
	if action == "add" || action == "bind" {
		d.arrivals++
		if uevent.Value(text, "SUBSYSTEM") == "module" {
			d.modules++
		}
	}
}

func (d *Daemon) wasAnnounced(devPath string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.announced[devPath]
}

// coldplug handles an add event for every device, then for those that the loaded drivers bring, until nothing
// is new. The Daemon must be a Guest.
func (d *Daemon) coldplug() {
	tree, seqnum := d.Engine.Tree, d.seqnumEntry()
	events := d.subsystemEvents(seqnum)
	var arrivals uint64
	var programs uint32
	var scanned []string
	for look, limit := true, time.Now().Add(d.Engine.Config.EventTimeout); look && time.Now().Before(limit); events = nil {
		// The kernel announces what is new. Looking as well covers the containers and fake trees where it does not.
		scanned = tree.EachEvent("add", func(devPath string) bool {
			_, found := slices.BinarySearchFunc(scanned, devPath, device.Compare)
			return found || d.wasAnnounced(devPath)
		}, func(text string) { events = append(events, text+seqnum) })
		d.mu.Lock()
		d.replay(events)
		d.advance()
		d.mu.Unlock()
		latest := d.awaitQuiet(limit)
		look = !d.isClosing() && len(events) > 0 && (latest != arrivals || d.Engine.ProgramsRun() != programs)
		arrivals, programs = latest, d.Engine.ProgramsRun()
	}
}

// awaitQuiet settles and, once a module has been loaded, waits until no device has appeared for probeTime.
// It returns how many have appeared in all.
func (d *Daemon) awaitQuiet(limit time.Time) uint64 {
	for arrivals, since := uint64(0), time.Now(); ; time.Sleep(100 * time.Millisecond) {
		d.Settle()
		d.mu.Lock()
		if d.arrivals != arrivals {
			arrivals, since = d.arrivals, time.Now()
		}
		quiet := d.modules == 0 || time.Since(since) > probeTime
		if quiet {
			d.modules = 0
		}
		d.mu.Unlock()
		if quiet || d.isClosing() || time.Now().After(limit) {
			return arrivals
		}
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
	d := Start(Options{Engine: engine, Kernel: options.Socket, Guest: true})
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
