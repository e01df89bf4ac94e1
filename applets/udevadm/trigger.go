package udevadm

import (
	"errors"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/uevent"
)

func triggerCommand() getopt.Command {
	return getopt.Command{
		Usage: "[OPTION]... [DEVICE]...",
		About: "Ask the kernel to send an event for each device, or for each DEVICE and those below it.",
		Options: append([]getopt.Option{
			{Name: "action", Short: 'c', Value: "ACTION", Help: "The event to send (default change; help lists them)"},
			{Name: "type", Short: 't', Value: "TYPE", Help: "devices (default), subsystems or all"},
			{Name: "verbose", Short: 'v', Help: "Print each device's path"},
			{Name: "dry-run", Short: 'n', Help: "Send nothing"},
			{Name: "quiet", Short: 'q', Help: "Do not report devices that refuse"},
			{Name: "settle", Short: 'w', Help: "Wait until these events are handled"},
			{Name: "uuid", Help: "Mark each event with a SYNTH_UUID, and print it"},
			{Name: "wait-daemon", Value: "[SECONDS]", Help: "First wait for the daemon to answer (default 5)"},
			{Name: "prioritized-subsystem", Value: "LIST", Help: "Start with these subsystems and their parents"},
			{Name: "include-parents", Help: "Add the devices above the chosen ones"},
		}, selectionOptions()...),
		Examples: `udevadm trigger --type=all --action=add
udevadm trigger --settle /dev/sda
udevadm trigger --dry-run --verbose --subsystem-match=net`,
	}
}

// trigger is one run of the verb.
type trigger struct {
	p                                  *cli.Process
	tree                               *device.Tree
	action                             string
	verbose, dryRun, quiet, printUUIDs bool
	useUUIDs                           bool
	broadcasts                         *uevent.Socket // nil without --settle
	pending                            ordered.Map    // the UUID, or else the DEVPATH, of each event to wait for
}

func runTrigger(p *cli.Process, line getopt.Line) error {
	action, err := actionOption(p, line, "change")
	if err != nil {
		return err
	}
	kind, err := choiceOption(p, line, "type", "devices", "devices", "subsystems", "all")
	if err != nil || leavesHostAlone(p) {
		return err
	}
	tree, err := device.Open(p.Roots)
	if err != nil {
		return err
	}
	defer tree.Close()
	chosen, err := newSelection(tree, line, line.Operands)
	if err != nil {
		return err
	}
	if line.Has("wait-daemon") {
		if err := awaitDaemon(p, line); err != nil {
			return err
		}
	}
	t := trigger{
		p: p, tree: tree, action: action, verbose: line.Has("verbose"), dryRun: line.Has("dry-run"),
		quiet: line.Has("quiet"), printUUIDs: line.Has("uuid"), useUUIDs: line.Has("uuid") || line.Has("settle"),
	}
	if line.Has("settle") && !t.dryRun {
		if t.broadcasts, err = uevent.Open(uevent.Udev); err != nil {
			return err
		}
		defer t.broadcasts.Close() //nolint:errcheck // It was only read.
	}
	if err := t.sendAll(t.targets(chosen, kind, line)); err != nil {
		return err
	}
	return t.awaitEvents()
}

// awaitDaemon pings until the daemon answers. It may not even have made its socket yet.
func awaitDaemon(p *cli.Process, line getopt.Line) error {
	timeout, err := durationOption(line, "wait-daemon", 5*time.Second)
	for start := time.Now(); err == nil; time.Sleep(10 * time.Millisecond) {
		err := control.Send(p.Roots.Run, timeout, control.Request{Kind: control.Ping})
		if errors.Is(err, unix.EPROTOTYPE) { // It listens, though the small build cannot ask it anything.
			return nil
		} else if !control.IsAbsent(err) || time.Since(start) >= timeout {
			return err
		}
	}
	return err
}

func (t *trigger) targets(chosen *selection, kind string, line getopt.Line) []string {
	var devPaths []string
	switch kind {
	case "devices":
		devPaths = chosen.devices()
	case "subsystems":
		devPaths = chosen.subsystemPaths(t.verbose)
	default:
		devPaths = inColdplugOrder(append(chosen.devices(), chosen.subsystemPaths(t.verbose)...))
	}
	if line.Has("include-parents") {
		devPaths = withAncestors(t.tree, devPaths)
	}
	if first := line.All("prioritized-subsystem"); first != nil {
		devPaths = prioritize(t.tree, devPaths, strings.Split(strings.Join(first, ","), ","))
	}
	return devPaths
}

// prioritize moves the members of each subsystem in turn to the front, with the devices above them.
func prioritize(tree *device.Tree, rest, subsystems []string) []string {
	var front []string
	for _, subsystem := range subsystems {
		isSubsystem := func(name string) bool { return name == subsystem }
		var members, urgent ordered.Map
		for _, devPath := range append(tree.Scan(isSubsystem), tree.ScanSubsystems(isSubsystem)...) {
			members.Add(devPath)
		}
		for _, devPath := range rest {
			for dir := devPath; dir != "" && members.Has(devPath); dir = rawfs.Parent(dir) {
				urgent.Add(dir)
			}
		}
		later := rest[:0]
		for _, devPath := range rest {
			if urgent.Has(devPath) {
				front = append(front, devPath)
			} else {
				later = append(later, devPath)
			}
		}
		rest = later
	}
	return append(front, rest...)
}

// sendAll goes on past a device that refuses, but not past a sysfs that cannot be written at all.
func (t *trigger) sendAll(devPaths []string) (failure error) {
	for _, devPath := range devPaths {
		if t.verbose {
			t.p.Print(t.p.Roots.Sys, devPath, "\n")
		}
		if t.dryRun {
			continue
		}
		err := t.send(devPath)
		if err == nil || err == unix.ENOENT { // The device went away, or has no events.
			continue
		}
		if !t.quiet {
			t.p.Fail("udevadm trigger", "write \"", t.action, "\" to ", t.p.Roots.Sys, devPath, "/uevent: ", err.Error())
		}
		if err == unix.EROFS || err == unix.EACCES && unix.Geteuid() != 0 {
			return exitCode(1)
		} else if err != unix.ENODEV {
			failure = exitCode(1)
		}
	}
	return failure
}

func (t *trigger) send(devPath string) error {
	if t.useUUIDs {
		id := randomUUID()
		err := t.write(devPath, t.action+" "+id)
		if err == nil {
			t.expect(id)
			if t.printUUIDs {
				t.p.Print(id, "\n")
			}
		}
		if err != unix.EINVAL || t.printUUIDs {
			return err
		}
	}
	err := t.write(devPath, t.action)
	if err == nil {
		t.useUUIDs = false // The kernel takes them from 4.13 on.
		t.expect(devPath)
	}
	return err
}

func (t *trigger) expect(key string) {
	if t.broadcasts != nil {
		t.pending.Add(key)
	}
}

// write spends three system calls. O_TRUNC would make the kernel store attributes for the file,
// and a call that the scheduler knows of would start threads while the daemon has the processor.
func (t *trigger) write(devPath, request string) error {
	fd, err := t.tree.Sys().Open(unix.O_WRONLY|unix.O_NOFOLLOW, 0, devPath[1:], "/uevent")
	if err != nil {
		return err
	}
	errno := unix.EINTR
	for errno == unix.EINTR {
		_, _, errno = syscall.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(unsafe.StringData(request))), uintptr(len(request)))
	}
	rawfs.Close(fd)
	if errno != 0 {
		return errno
	}
	return nil
}

func randomUUID() string {
	id := []byte("xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx")
	for i, c := range id {
		switch c {
		case 'x':
			id[i] = "0123456789abcdef"[rand.Uint32()%16]
		case 'y':
			id[i] = "89ab"[rand.Uint32()%4]
		}
	}
	return string(id)
}

// awaitEvents waits for the broadcast of each pending event. Some never come, since the kernel keeps
// quiet about certain devices and a socket can overflow, so a daemon with nothing left to do also ends the wait.
func (t *trigger) awaitEvents() error {
	for t.pending.Len() > 0 {
		_ = t.broadcasts.SetDeadline(time.Now().Add(time.Second)) // Wait fails for the same causes.
		err := t.broadcasts.Wait(t.takeBroadcasts)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			if err != nil {
				return err
			}
			continue
		}
		err = control.Send(t.p.Roots.Run, time.Second, control.Request{Kind: control.Ping})
		if control.IsAbsent(err) {
			return errors.New("the events were sent, but no daemon is running to handle them")
		} else if err == nil && queueIsEmpty(t.p) {
			break
		}
	}
	return nil
}

// takeBroadcasts reports whether any event came.
func (t *trigger) takeBroadcasts() (progress bool) {
	for {
		event, err := t.broadcasts.Receive()
		if err != nil {
			return progress || err == unix.ENOBUFS
		}
		devPath := uevent.Value(event, "DEVPATH")
		renamedFrom := rawfs.Parent(devPath) + "/" + uevent.Value(event, "INTERFACE_OLD")
		for _, key := range [...]string{uevent.Value(event, "SYNTH_UUID"), devPath, renamedFrom} {
			if t.pending.Has(key) {
				t.pending.Delete(key)
				if progress = true; t.verbose {
					t.p.Print("settle ", t.p.Roots.Sys, devPath, "\n")
				}
				if t.printUUIDs {
					t.p.Print("settle ", key, "\n")
				}
			}
		}
	}
}
