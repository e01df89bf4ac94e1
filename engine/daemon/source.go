package daemon

import (
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/uevent"
)

const mapperPath = "/devices/virtual/block/dm-"

// source is the kernel's events. Those of device-mapper come through a socket of their own:
// programs wait for them, and a flood of other events must not push them out.
type source struct {
	mu     sync.Mutex // keeps the events in the order in which they were received
	mapper *uevent.Socket
	// since is the last event that the mapper socket may have missed.
	since uint64
}

func (d *Daemon) listen() {
	if d.Kernel == nil {
		return
	}
	if !d.Guest { // libdevmapper waits only where there is a control socket.
		d.listenToMapper()
	}
	go d.serve(d.Kernel)
}

func (d *Daemon) listenToMapper() {
	if mapper, err := uevent.Open(uevent.Kernel); err == nil {
		// Without socket filters in the kernel, the one socket has to do.
		if mapper.Only("add@"+mapperPath, "change@"+mapperPath, "remove@"+mapperPath) != nil {
			_ = mapper.Close()
		} else if d.source.since = d.latestSeqnum(); d.source.since == 0 {
			_ = mapper.Close()
		} else {
			d.source.mapper = mapper
			go d.serve(mapper)
		}
	}
}

func (d *Daemon) latestSeqnum() uint64 {
	content, _ := d.Engine.Tree.Sys().ReadFile(64, "kernel/uevent_seqnum")
	seqnum, _ := strconv.ParseUint(text.Trim(content), 10, 64)
	return seqnum
}

func (s *source) close() {
	if s.mapper != nil {
		_ = s.mapper.Close()
	}
}

// serve runs until the socket is closed.
func (d *Daemon) serve(socket *uevent.Socket) {
	_ = socket.Wait(func() bool {
		for d.receive(socket) {
		}
		select {
		case <-d.exit:
			return true
		default:
			return false
		}
	})
}

// drain takes in the events that the kernel has sent so far. In a flood it does not wait for the end.
func (d *Daemon) drain() {
	for _, socket := range [...]*uevent.Socket{d.Kernel, d.source.mapper} {
		for batches := 0; socket != nil && batches < 64 && d.receive(socket); batches++ {
		}
	}
}

// receive queues a batch of events, and reports whether there may be more.
func (d *Daemon) receive(socket *uevent.Socket) (more bool) {
	d.source.mu.Lock()
	defer d.source.mu.Unlock()
	select {
	case <-d.exit:
		return false
	default:
	}
	var batch [64]string
	count, overflowed := 0, false
	for more = true; more && count < len(batch); {
		event, err := socket.Receive()
		switch {
		case err == unix.ENOBUFS:
			overflowed = true
		case err != nil:
			more = false
		case d.source.comesByMapper(event) == (socket == d.source.mapper):
			batch[count] = event
			count++
		}
	}
	if count > 0 || overflowed {
		d.mu.Lock()
		defer d.mu.Unlock()
		if overflowed {
			d.lose("the kernel had to drop events")
		}
		for _, event := range batch[:count] {
			d.push(event)
		}
		d.advance()
	}
	return more
}

func (s *source) comesByMapper(event string) bool {
	if s.mapper == nil || !strings.HasPrefix(uevent.Value(event, "DEVPATH"), mapperPath) {
		return false
	}
	action := uevent.Value(event, "ACTION")
	seqnum, _ := strconv.ParseUint(uevent.Value(event, "SEQNUM"), 10, 64)
	return seqnum > s.since && (action == "add" || action == "change" || action == "remove")
}
