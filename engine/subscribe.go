package engine

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/uevent"
)

// An Event is a device's properties after the rules have run, as "udevadm monitor --udev --property" shows them.
// It always has ACTION, DEVPATH and SUBSYSTEM.
type Event map[string]string

// ErrOverflow says that events were dropped because they were not read in time. The Subscription goes on.
var ErrOverflow error = overflow{}

type overflow struct{}

func (overflow) Error() string { return "device events were dropped, since they were not read in time" }

// A Subscription receives the events that a device manager has finished, in this process or another.
type Subscription struct {
	socket     *uevent.Socket
	subsystems []string
}

// Subscribe starts to collect the events of subsystems such as "block" or "net", or with none, of all.
// Call it before [Coldplug] or [Start] to hear of the present devices too. It needs no privileges.
func Subscribe(subsystems ...string) (*Subscription, error) {
	socket, err := uevent.Open(uevent.Udev)
	if err != nil {
		return nil, err
	}
	return &Subscription{socket, slices.Clone(subsystems)}, nil
}

// Next waits for the next event. Its error is the context's, [ErrOverflow], or one that says that s is closed.
// Only one goroutine at a time may call it.
func (s *Subscription) Next(ctx context.Context) (Event, error) {
	interrupted := make(chan struct{})
	disarm := context.AfterFunc(ctx, func() {
		_ = s.socket.SetDeadline(time.Unix(1, 0))
		close(interrupted)
	})
	var entries string
	var err error
	waitErr := s.socket.Wait(func() bool {
		for err = ctx.Err(); err == nil; err = ctx.Err() {
			if entries, err = s.socket.Receive(); err != nil || s.wants(entries) {
				break
			}
		}
		return err != unix.EAGAIN
	})
	if !disarm() { // The deadline must not end the next call too.
		<-interrupted
		_ = s.socket.SetDeadline(time.Time{})
	}
	switch {
	case waitErr != nil && ctx.Err() != nil:
		return nil, ctx.Err()
	case waitErr != nil:
		return nil, errors.New("the subscription is closed")
	case err == unix.ENOBUFS:
		return nil, ErrOverflow
	case err != nil:
		return nil, err
	}
	event := make(Event)
	for entry := range strings.SplitSeq(entries, "\x00") {
		if key, value, ok := strings.Cut(entry, "="); ok {
			event[key] = value
		}
	}
	return event, nil
}

func (s *Subscription) wants(entries string) bool {
	return len(s.subsystems) == 0 || slices.Contains(s.subsystems, uevent.Value(entries, "SUBSYSTEM"))
}

// Close ends the subscription, and a call of Next that is waiting.
func (s *Subscription) Close() error { return s.socket.Close() }
