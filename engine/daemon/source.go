package daemon

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/watch"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/uevent"
)

// The sources, as bits.
const (
	kernelSource uint32 = 1 << iota
	mapperSource
	watchSource
	allSources = kernelSource | mapperSource | watchSource
)

const (
	mapperPath = "/devices/virtual/block/dm-"
	// rescanPrefix starts a job that is queued like an event: a watched node was closed after writing.
	rescanPrefix = "ACTION=rescan\x00DEVPATH="
)

// sources is where events come from, besides Options.Kernel.
type sources struct {
	// mapper has the events of device-mapper: programs wait for them, and a flood must not push them out.
	mapper      *uevent.Socket
	mapperSince uint64 // the last event that it may have missed
	watches     *watch.Set
	rescans     map[string]bool // that are queued and have not started
	// observe, if not nil, is told of each event from the kernel.
	observe func(text string)
}

// listen starts a goroutine for each source, which only tells the loop that there is something to read.
func (d *Daemon) listen() {
	isWhole := !d.Guest && d.Engine.Stage == nil // Otherwise nobody waits for a cookie, or all must keep its order.
	if isWhole {
		d.sources.watches, d.sources.rescans = watch.Start(d.Engine.Tree, d.log, func() { d.notify(watchSource) }), make(map[string]bool)
	}
	if d.Kernel == nil {
		return
	}
	go d.await(d.Kernel, kernelSource)
	if !isWhole {
		return
	}
	if mapper, err := uevent.Open(uevent.Kernel); err == nil {
		// Without socket filters in the kernel, the one socket has to do.
		if mapper.Only("add@"+mapperPath, "change@"+mapperPath, "remove@"+mapperPath) != nil {
			_ = mapper.Close()
		} else if d.sources.mapperSince = d.latestSeqnum(); d.sources.mapperSince == 0 {
			_ = mapper.Close()
		} else {
			d.sources.mapper = mapper
			go d.await(mapper, mapperSource)
		}
	}
}

// await runs until the socket is closed, or has news after the daemon's end.
func (d *Daemon) await(socket *uevent.Socket, source uint32) {
	_ = socket.Wait(func() bool {
		select {
		case <-d.exit:
			return true
		default:
			d.notify(source)
			return false
		}
	})
}

func (s *sources) close() {
	if s.mapper != nil {
		_ = s.mapper.Close()
	}
	if s.watches != nil {
		s.watches.Close()
	}
}

func (d *Daemon) latestSeqnum() uint64 {
	content, _ := d.Engine.Tree.Sys().ReadFile(64, "kernel/uevent_seqnum")
	seqnum, _ := strconv.ParseUint(text.Trim(content), 10, 64)
	return seqnum
}

// receive queues what the sources have.
func (d *Daemon) receive(sources uint32) {
	if sources&watchSource != 0 && d.sources.watches != nil {
		for _, id := range d.sources.watches.Written() {
			if device, err := d.Engine.Tree.FromID(id); err == nil && !d.sources.rescans[device.DevPath()] {
				d.sources.rescans[device.DevPath()] = true
				d.push(rescanPrefix + device.DevPath() + "\x00")
			}
		}
	}
	if sources&kernelSource != 0 && d.Kernel != nil {
		d.read(d.Kernel, kernelSource)
	}
	if sources&mapperSource != 0 && d.sources.mapper != nil {
		d.read(d.sources.mapper, mapperSource)
	}
}

// read empties a socket. In a flood it stops after a batch, and leaves the rest for the loop's next turn.
func (d *Daemon) read(socket *uevent.Socket, source uint32) {
	const batch = 256
	for count := 0; count < batch || !d.hasWork() && d.mode != closing; count++ {
		switch text, err := socket.Receive(); {
		case err == unix.ENOBUFS:
			d.lose("the kernel had to drop events")
		case err != nil:
			return
		case d.sources.comesByMapper(text) == (source == mapperSource):
			if d.push(text); d.sources.observe != nil {
				d.sources.observe(text)
			}
		}
	}
	d.notify(source)
}

func (s *sources) comesByMapper(event string) bool {
	if s.mapper == nil || !isOfMapper(event) {
		return false
	}
	action := uevent.Value(event, "ACTION")
	seqnum, _ := strconv.ParseUint(uevent.Value(event, "SEQNUM"), 10, 64)
	return seqnum > s.mapperSince && (action == "add" || action == "change" || action == "remove")
}

func isOfMapper(event string) bool {
	return strings.HasPrefix(uevent.Value(event, "DEVPATH"), mapperPath)
}

func hasCookie(event string) bool { return uevent.Value(event, "DM_COOKIE") != "" }

// push queues an event if there is room.
func (d *Daemon) push(event string) {
	action, r := uevent.Value(event, "ACTION"), &d.recovery
	room := QueueLimit + r.allowance
	if action == "change" { // The last of the room is for events that a comparison of sysfs cannot make up for.
		room -= QueueLimit / 8
	}
	switch {
	case d.queue.Size()+r.pendingSize > room && !hasCookie(event):
		d.lose("more events are waiting than the queue holds")
		delete(d.sources.rescans, uevent.Value(event, "DEVPATH"))
	case d.mode == closing && !finishesBeforeExit(event):
		r.postpone(event)
	default:
		if action == "add" || action == "remove" || action == "move" {
			r.announced(action, event)
		}
		// The storage controllers of a trigger may come after its other devices.
		if action == "add" && !d.Guest && strings.Contains(event, "\x00SYNTH_UUID=") && strings.Contains(event, "\x00MODALIAS=") {
			d.precedence.until = d.clock.now + triggerGap
		}
		d.queue.Push(event)
	}
}
