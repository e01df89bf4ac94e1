package udevadm

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/inspect"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/uevent"
)

func waitCommand() getopt.Command {
	return getopt.Command{
		Usage: "[OPTION]... PATH|KEY=VALUE...",
		About: "Wait until each device exists and the rules have run for it. For a match, print its node.\n" +
			"KEY is LABEL, UUID, PARTLABEL, PARTUUID or any property; a property's VALUE may be a pattern.",
		Options: []getopt.Option{
			{Name: "timeout", Short: 't', Value: "SECONDS", Help: "Give up after this long (default infinity)"},
			{Name: "initialized", Value: "BOOL", Help: "With no, do not wait for the rules"},
			{Name: "removed", Help: "Wait until the devices are gone"},
			{Name: "settle", Help: "Also wait until every event is handled"},
			{Name: "unique", Help: "Fail if a match fits more than one device"},
		},
		Examples: `udevadm wait --timeout=10 /dev/sda1
mount "$(udevadm wait --timeout=30 --unique LABEL=root)" /mnt`,
	}
}

// wanted is one operand of wait, with the devices that satisfied it at the last look.
type wanted struct {
	inspect.Match
	found []*device.Device
}

func runWait(p *cli.Process, line getopt.Line) error {
	timeout, err := durationOption(line, "timeout", text.Forever)
	if err != nil {
		return err
	}
	initialized, err := boolOption(line, "initialized", true)
	if err != nil {
		return err
	} else if len(line.Operands) == 0 {
		return errors.New("a device is needed: a path, or a match such as LABEL=root")
	}
	tree, err := device.Open(p.Roots)
	if err != nil {
		return err
	}
	defer tree.Close()
	all := make([]wanted, len(line.Operands))
	for i, operand := range line.Operands {
		if all[i].Match, err = inspect.ParseMatch(&tree.Roots, operand); err != nil {
			return err
		}
	}
	removed, settle, unique := line.Has("removed"), line.Has("settle"), line.Has("unique")
	if settle || unique {
		_ = control.Send(p.Roots.Run, min(timeout, answerTime), control.Request{Kind: control.Ping}) // There may be no daemon yet.
	}
	var idle bool
	awaitDevices(timeout, func() bool {
		idle = queueIsEmpty(p)
		for i := range all {
			all[i].found = all[i].All(tree, initialized && !removed)
		}
		// A twin may be among the events in the queue, so --unique waits for them while it has time.
		return (idle || !settle && !unique) && !slices.ContainsFunc(all, func(w wanted) bool { return (w.found == nil) != removed })
	})
	causes := unmet(tree, all, removed)
	if causes == "" && (idle || !settle) {
		return printFound(p, all, unique)
	}
	if !idle {
		causes = "\n  events are still in the queue" + blockers(p) + causes
	}
	return errors.New("timed out" + causes)
}

// unmet returns indented lines about the devices that are not as they should be.
func unmet(tree *device.Tree, all []wanted, removed bool) (causes string) {
	var absent []inspect.Match
	for _, w := range all {
		if removed && w.found != nil {
			causes += "\n  " + w.String() + ": " + inspect.Names(w.found...) + " is still there"
		} else if !removed && w.found == nil {
			absent = append(absent, w.Match)
		}
	}
	return causes + inspect.Report(tree, absent)
}

func printFound(p *cli.Process, all []wanted, unique bool) error {
	out := ""
	for _, w := range all {
		if unique && len(w.found) > 1 {
			return errors.New(w.String() + " fits " + strconv.Itoa(len(w.found)) + " devices: " + inspect.Names(w.found...))
		} else if !w.IsPath() && w.found != nil {
			out += inspect.Names(w.Best(w.found)) + "\n"
		}
	}
	p.Print(out)
	return nil
}

// awaitDevices asks done after each batch of events, and reports whether it said yes in time.
// It also asks now and then, as a hotplug helper or a daemon in another network namespace cannot be heard.
func awaitDevices(timeout time.Duration, done func() bool) bool {
	start, fd := time.Now(), -1
	socket, err := uevent.Open(uevent.Kernel | uevent.Udev)
	if err == nil {
		fd = socket.Fd()
		defer socket.Close() //nolint:errcheck // It was only read.
	}
	for {
		asked := time.Now()
		if done() {
			return true
		}
		left, cost := timeout-time.Since(start), time.Since(asked)
		if left <= 0 {
			return false
		}
		// Searching a large machine must leave the daemon most of the processor.
		if awaitInput(min(left, max(recheck, 20*cost)), fd) {
			time.Sleep(min(3*cost, left))
			for err = nil; err == nil || err == unix.ENOBUFS; {
				_, err = socket.Receive()
			}
		}
	}
}
