package daemon

import (
	"strconv"
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/journal"
	"github.com/udevbox/udevbox/engine/uevent"
)

// Events that are owed are tried again after a pause, which doubles from the first of these to the second.
const shortestRetry, longestRetry = time.Second, 64 * time.Second

// step is the part of a recovery that is running beside the loop.
type step uint8

const (
	noStep    step = iota
	comparing      // sysfs with the journal
	sweeping       // what no event will clean up
)

// recovery is the daemon's one answer to a restart, lost events, a full disk and a lock that outlasts the timeout.
// The journal notes each event as it is queued, so a comparison needs no regard for what is still running.
type recovery struct {
	journal    *journal.Journal
	wanted     journal.Scope // of the next comparison, or 0
	wantsSweep bool
	step       step
	// latest has the last add, remove or move that came during a comparison, by the device's path and by its number.
	latest map[string]string

	// While the queue stays full, a comparison waits for a time, and until this many events have finished.
	notBefore   time.Duration
	notFinished uint64
	allowance   int // bytes of replayed events. They do not count toward QueueLimit, or a large machine would never finish.

	owes           bool // the journal has events that did not take effect
	retryAt, pause time.Duration

	pending     []string // for the next daemon
	pendingSize int
}

func (r *recovery) hasWork() bool { return r.wanted != 0 || r.wantsSweep || r.step != noStep }

func (r *recovery) want(scope journal.Scope) { r.wanted = max(r.wanted, scope) }

func (d *Daemon) lose(cause string) {
	if r := &d.recovery; r.wanted < journal.LostEvents {
		d.log.Warn(cause, "; sysfs will be compared with the database")
		r.wanted, r.notBefore, r.notFinished = journal.LostEvents, d.clock.now+time.Second, d.pool.finished+uint64(d.queue.Len())
	}
}

// announced notes an event that says whether or where a device is.
func (r *recovery) announced(action, text string) {
	if r.journal.Queued(text); r.step == comparing {
		r.latest[uevent.Value(text, "DEVPATH")], r.latest[uevent.Value(text, "DEVPATH_OLD")], r.latest[journal.Number(text)] = action, action, action
		delete(r.latest, "")
	}
}

// settle takes in how an event ended.
func (r *recovery) settle(text string, result event.Result) {
	if result.LackedRoom {
		r.owe(text, result.Links)
	}
	if r.owes && uevent.Value(text, "ACTION") == "remove" && !strings.HasSuffix(text, journal.Replayed) {
		r.wantsSweep = true // The device may have links that no record lists.
	}
}

func (r *recovery) owe(text string, links []string) {
	r.journal.Owe(text, links)
	r.owes = true
}

// retryOwed asks for a comparison now and then while events are owed, since nothing tells when room or a lock comes free.
func (d *Daemon) retryOwed() {
	r := &d.recovery
	switch {
	case !r.owes || d.mode != running:
		r.retryAt, r.pause = d.clock.now+shortestRetry, shortestRetry
	case !d.clock.reached(r.retryAt):
	default:
		if d.Engine.HasRoom() {
			r.want(journal.Differences)
			r.pause = min(2*r.pause, longestRetry)
		}
		r.retryAt = d.clock.now + r.pause
		d.clock.reached(r.retryAt)
	}
}

// reconcile starts the next step of a recovery, if its time has come.
func (d *Daemon) reconcile() {
	r := &d.recovery
	switch {
	case r.step != noStep || d.mode != running:
	case r.wanted != 0:
		if d.queue.Size() < QueueLimit/2 || d.clock.reached(r.notBefore) && (d.pool.finished >= r.notFinished || !d.queue.HasReady()) {
			compare := d.beginComparison()
			go func() { d.do(compare()) }()
		}
	case r.wantsSweep && d.queue.IsEmpty():
		d.sweep()
	}
}

// seqnumEntries number an event like the kernel's latest: libudev refuses one with no number.
func (d *Daemon) seqnumEntries() string {
	return "SYNTH_UUID=0\x00SEQNUM=" + strconv.FormatUint(max(d.latestSeqnum(), 1), 10) + "\x00"
}

// beginComparison returns the work of a comparison, which may run beside the loop, and that in turn the loop's part.
func (d *Daemon) beginComparison() (compare func() (replay func())) {
	r := &d.recovery
	state, scope, suffix := r.journal.Load(), r.wanted, d.seqnumEntries()+journal.Replayed
	// A coldplug that found no journal has swept at its start.
	r.wantsSweep = r.wantsSweep || scope != journal.Coldplug
	r.wanted, r.step, r.latest = 0, comparing, make(map[string]string)
	return func() func() {
		result := state.Compare(d.Engine.Tree, scope, suffix)
		return func() { d.replay(result, scope) }
	}
}

// replay queues the events of a comparison, but for devices of which the kernel has had newer things to say.
func (d *Daemon) replay(result journal.Result, scope journal.Scope) {
	d.receive(allSources)
	r, sizeBefore := &d.recovery, d.queue.Size()
	latest := r.latest
	if r.step, r.latest = noStep, nil; d.mode == closing {
		r.want(scope)
		return
	}
	for _, text := range result.Superseded {
		if latest[uevent.Value(text, "DEVPATH")] == "" {
			r.journal.Queued(text)
		}
	}
	for _, text := range result.Events {
		if len(latest) > 0 {
			if action := latest[uevent.Value(text, "DEVPATH")]; action == "add" && scope == journal.LostEvents && strings.HasPrefix(text, "ACTION=add\x00") {
				text = "ACTION=change" + strings.TrimPrefix(text, "ACTION=add") // Its own add may have come before its parent's.
			} else if action != "" || latest[journal.Number(text)] != "" {
				continue
			}
		}
		r.journal.Queued(text)
		d.queue.Push(text)
	}
	r.allowance = max(r.allowance, d.queue.Size()-sizeBefore)
	r.notBefore, r.notFinished = d.clock.now+time.Second, d.pool.finished+uint64(d.queue.Len())
}

// sweep removes what is left of devices that the journal does not know, and of events that a crash cut short.
func (d *Daemon) sweep() {
	r := &d.recovery
	r.journal.Checkpoint() // The queue is empty.
	state := r.journal.Load()
	r.owes = state.OwesEvents()
	sweep := event.Sweep{Expected: state.IDs(d.Engine.Tree), Strays: state.Strays, OnlyDangling: r.owes}
	if !r.owes && len(state.Strays) > 0 {
		state.Strays = nil
		r.journal.Replace(state)
	}
	r.wantsSweep, r.step, d.burst.heldUntil = false, sweeping, d.clock.now+holdLimit
	go func() {
		d.Engine.Sweep(sweep)
		d.do(func() { r.step, d.burst.heldUntil = noStep, 0 })
	}()
}
