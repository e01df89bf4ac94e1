package daemon

import (
	"strings"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/internal/journal"
	"github.com/udevbox/udevbox/engine/internal/queue"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/uevent"
)

// resume takes over from the last daemon of this boot, if there was one.
func (d *Daemon) resume() {
	r, engine, boot := &d.recovery, d.Engine, ""
	if id, known := host.BootID(&engine.Config.Roots); known {
		boot = id.String()
	}
	var state *journal.State
	var origin journal.Origin
	r.journal, state, origin = journal.Open(engine.Tree, boot)
	r.journal.SkipInodes = d.Guest
	crashed := !d.Guest && rawfs.CWD.Unlink(d.runDir(), "/queue") == nil

	switch {
	case origin == journal.EarlierBoot:
		engine.Sweep(event.Sweep{EarlierBoot: true})
	case origin == journal.Nobody:
		// Another device manager may have left records.
		if engine.Repair(); !d.Guest && len(engine.Tree.Store.IDs()) > 0 {
			state.TakeStock(engine.Tree)
			r.journal.Replace(state)
		}
	case crashed || state.Lost:
		r.wanted, r.wantsSweep = journal.LostEvents, true
	default:
		r.wanted, r.wantsSweep = journal.Differences, true
	}
	for _, property := range state.Properties {
		key, value, _ := strings.Cut(property, "=")
		d.overrides.properties.Set(key, value)
		engine.SetGlobal(key, value)
	}
	if pending := state.Pending; len(pending) > 0 || state.Lost {
		state.Pending, state.Lost = nil, false
		r.journal.Replace(state)
		for _, text := range pending {
			if !d.Guest || uevent.Value(text, "ACTION") != "add" { // A coldplug makes its own.
				d.push(text)
			}
		}
	}
}

// finishesBeforeExit reports whether a program may be waiting for an event, or for one behind it.
func finishesBeforeExit(text string) bool { return isOfMapper(text) || hasCookie(text) }

func (r *recovery) postpone(events ...string) {
	for _, text := range events {
		r.pending, r.pendingSize = append(r.pending, text), r.pendingSize+len(text)
	}
}

// postponeWaiting leaves the events that wait, and those of again, to the next daemon.
func (d *Daemon) postponeWaiting(again ...*queue.Entry) {
	for _, j := range d.pool.locked {
		again = append(again, j.entry)
	}
	// They are older than any that were postponed before, of the same device.
	r := &d.recovery
	later := r.pending
	r.pending, r.pendingSize, d.pool.locked = nil, 0, nil
	r.postpone(d.queue.Shed(func(text string) bool { return d.mode == closing && finishesBeforeExit(text) }, again...)...)
	r.postpone(later...)
}

func (d *Daemon) beginClosing() {
	if d.mode == closing {
		return
	}
	// The next daemon takes every device that the journal lacks for new. That is right only if some were missed.
	if r := &d.recovery; !d.Guest && r.wanted == 0 && r.step != comparing {
		state := r.journal.Load()
		state.TakeStock(d.Engine.Tree)
		r.journal.Replace(state)
	}
	d.mode = closing
	d.postponeWaiting()
}

// isLeftBehind reports whether the system has switched to another root, and taken /sys and /run with it.
func (d *Daemon) isLeftBehind() bool {
	return !rawfs.CWD.Exists(d.Engine.Config.Roots.Sys, "/devices") && !rawfs.CWD.Exists(d.runDir(), "/", database.JournalName)
}

// leave ends the daemon at once. Every unfinished event is stored for the next one.
func (d *Daemon) leave() {
	r, p := &d.recovery, &d.pool
	d.beginClosing()
	d.receive(allSources)
	d.mode = closed
	var running []*queue.Entry
	for _, w := range p.running {
		running = append(running, w.entry)
	}
	p.abandoned += len(running)
	d.postponeWaiting(running...)

	r.journal.HandOver(r.pending, r.wanted == journal.LostEvents)
	if d.burst.phase == busy {
		d.endBurst()
	}
	r.journal.Close()
	p.dismiss()
	d.sources.close()
}
