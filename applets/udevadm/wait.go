package udevadm

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/glob"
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

// wanted is one operand of wait: a path, or a match.
type wanted struct {
	operand    string
	key, value string // key is "" for a path
	onDisk     bool   // the key is one of fstab's, which name block devices and take no patterns
	found      []*device.Device
}

func parseWanted(tree *device.Tree, operand string) (wanted, error) {
	w := wanted{operand: operand}
	if isWithin(operand, tree.Roots.Dev) || isWithin(operand, tree.Roots.Sys) {
		return w, nil
	}
	key, value, isMatch := strings.Cut(operand, "=")
	if !isMatch || key == "" || key[0] == '/' {
		return w, errors.New("\"" + operand + "\" is not a path in " + tree.Roots.Dev + " or " + tree.Roots.Sys + ", nor a match such as LABEL=root")
	}
	w.value, w.onDisk = text.Unquote(value), true
	switch key {
	case "LABEL":
		w.key = "ID_FS_LABEL_ENC"
	case "UUID":
		w.key = "ID_FS_UUID_ENC"
	case "PARTLABEL":
		w.key = "ID_PART_ENTRY_NAME"
	case "PARTUUID":
		w.key = "ID_PART_ENTRY_UUID"
	default:
		w.key, w.onDisk = key, false
	}
	return w, nil
}

func (w *wanted) fits(value string) bool {
	switch {
	case !w.onDisk:
		return value == w.value || glob.Match(w.value, value)
	case strings.Contains(w.key, "UUID"):
		return strings.EqualFold(unescapeHex(value), w.value)
	}
	return value == w.value || unescapeHex(value) == w.value
}

// candidates returns the devices that could fit.
func (w *wanted) candidates(tree *device.Tree) []string {
	if w.onDisk {
		return tree.Members("block")
	}
	return tree.Scan(nil)
}

func (w *wanted) search(tree *device.Tree, initialized bool) {
	w.found = nil
	if w.key == "" {
		if d, err := tree.Find(w.operand); err == nil && (!initialized || d.IsInitialized()) {
			w.found = append(w.found, d)
		}
		return
	}
	for _, devPath := range w.candidates(tree) {
		d := tree.At(devPath)
		if value, ok := d.LookupProperty(w.key); ok && w.fits(value) && (!initialized || d.IsInitialized()) {
			w.found = append(w.found, d)
		}
	}
}

// best returns the device that would win a link which all that were found claim.
func (w *wanted) best() *device.Device {
	best := w.found[0]
	for _, d := range w.found {
		if d.Record().LinkPriority > best.Record().LinkPriority {
			best = d
		}
	}
	return best
}

func (w *wanted) foundNames() string {
	var names []string
	for _, d := range w.found {
		names = append(names, nodeOrPath(d))
	}
	return strings.Join(names, ", ")
}

// explain says what there is in place of what was wanted.
func (w *wanted) explain(tree *device.Tree) string {
	const maxLines = 40
	if w.search(tree, false); w.found != nil {
		return w.foundNames() + " exists, but is not in the database: is the daemon running, and was the device triggered?"
	}
	if w.key == "" {
		if near := nearestDevice(tree, w.operand); near != "" {
			return "no such device; did you mean " + near + "?"
		}
		return "no such device"
	}
	var seen []string
	for _, devPath := range w.candidates(tree) {
		d := tree.At(devPath)
		if value, ok := d.LookupProperty(w.key); ok {
			seen = append(seen, nodeOrPath(d)+" has \""+value+"\"")
		} else if w.onDisk && !d.IsInitialized() {
			seen = append(seen, nodeOrPath(d)+" is not in the database")
		} else if w.onDisk && d.Attr("size") != "0" {
			seen = append(seen, nodeOrPath(d)+" has none")
		}
	}
	if len(seen) > maxLines {
		seen = append(seen[:maxLines], "and "+strconv.Itoa(len(seen)-maxLines)+" more")
	} else if seen == nil {
		return "no device has the property " + w.key
	}
	return "no device matches\n    " + strings.Join(seen, "\n    ")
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
		if all[i], err = parseWanted(tree, operand); err != nil {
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
			all[i].search(tree, initialized && !removed)
		}
		// A twin may be among the events in the queue, so --unique waits for them while it has time.
		return (idle || !settle && !unique) && !slices.ContainsFunc(all, func(w wanted) bool { return (w.found == nil) != removed })
	})
	if causes := unmet(tree, all, removed); causes != "" || settle && !idle {
		if !idle {
			causes += "\n  events are still in the queue" + blockers(p)
		}
		return errors.New("timed out" + causes)
	}
	return printFound(p, all, unique)
}

// unmet returns an indented line for each device that is not as it should be.
func unmet(tree *device.Tree, all []wanted, removed bool) (causes string) {
	for _, w := range all {
		if removed && w.found != nil {
			causes += "\n  " + w.operand + ": " + w.foundNames() + " is still there"
		} else if !removed && w.found == nil {
			causes += "\n  " + w.operand + ": " + w.explain(tree)
		}
	}
	return causes
}

func printFound(p *cli.Process, all []wanted, unique bool) error {
	out := ""
	for _, w := range all {
		if unique && len(w.found) > 1 {
			return errors.New(w.operand + " fits " + strconv.Itoa(len(w.found)) + " devices: " + w.foundNames())
		} else if w.key != "" && w.found != nil {
			out += nodeOrPath(w.best()) + "\n"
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
