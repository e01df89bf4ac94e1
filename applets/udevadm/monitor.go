package udevadm

import (
	"io"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/uevent"
)

func monitorCommand() getopt.Command {
	return getopt.Command{
		Usage: "[OPTION]...",
		About: "Print events until interrupted: the kernel's, and the daemon's after the rules have run.",
		Options: []getopt.Option{
			{Name: "kernel", Short: 'k', Help: "Print the kernel's events"},
			{Name: "udev", Short: 'u', Help: "Print the daemon's events"},
			{Name: "property", Short: 'p', Help: "Print each event's properties"},
			{Name: "environment", Short: 'e'},
			{Name: "subsystem-match", Short: 's', Value: "SUBSYSTEM[/DEVTYPE]", Help: "Only events in one of these subsystems"},
			{Name: "tag-match", Short: 't', Value: "TAG", Help: "Only events with one of these tags; the kernel's have none"},
		},
		Examples: `udevadm monitor
udevadm monitor --udev --property --subsystem-match=block/disk`,
	}
}

// source is one of the two streams of events.
type source struct {
	label  string
	socket *uevent.Socket
}

type monitor struct {
	p          *cli.Process
	sources    []source
	subsystems []string
	tags       []string
	properties bool
}

func runMonitor(p *cli.Process, line getopt.Line) error {
	if leavesHostAlone(p) {
		return nil
	}
	m := monitor{p: p, subsystems: line.All("subsystem-match"), tags: line.All("tag-match"), properties: line.Has("property") || line.Has("environment")}
	legend := ""
	if line.Has("kernel") || !line.Has("udev") {
		socket, err := uevent.Open(uevent.Kernel)
		if err != nil {
			return err
		}
		m.sources, legend = append(m.sources, source{"KERNEL", socket}), "KERNEL - the kernel uevent\n"
	}
	if line.Has("udev") || !line.Has("kernel") {
		socket, err := uevent.Open(uevent.Udev)
		if err != nil {
			return err
		}
		m.sources = append(m.sources, source{"UDEV  ", socket})
		legend = "UDEV - the event which udev sends out after rule processing\n" + legend
	}
	signals, failure := make(chan os.Signal, 1), make(chan error, 1)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM)
	defer signal.Stop(signals)
	// Scripts wait for these lines before they cause events, so they come once the sockets are open.
	p.Print("monitor will print the received events for:\n", legend, "\n")
	go func() { failure <- m.printEvents() }()
	select {
	case <-signals:
		return nil
	case err := <-failure:
		return err
	}
}

// printEvents runs until reading or printing fails. It reads the kernel's socket first,
// so that an event is never shown as handled before it is shown as sent.
func (m *monitor) printEvents() error {
	var fds []int
	for _, s := range m.sources {
		fds = append(fds, s.socket.Fd())
	}
	for i := 0; ; {
		if i == len(m.sources) {
			awaitInput(text.Forever, fds...)
			i = 0
		}
		event, err := m.sources[i].socket.Receive()
		switch {
		case err == unix.EAGAIN:
			i++
			continue
		case err == unix.ENOBUFS:
			m.p.Fail("udevadm monitor", "events came faster than they could be printed, and some are missing here")
		case err != nil:
			return err
		case m.wants(event):
			if _, err := io.WriteString(m.p.Stdout, m.format(m.sources[i].label, event)); err != nil {
				return err
			}
		}
		i = 0
	}
}

func (m *monitor) wants(event string) bool {
	subsystem := uevent.Value(event, "SUBSYSTEM")
	if m.subsystems != nil && !slices.Contains(m.subsystems, subsystem) &&
		!slices.Contains(m.subsystems, subsystem+"/"+uevent.Value(event, "DEVTYPE")) {
		return false
	}
	for _, tag := range m.tags {
		if strings.Contains(uevent.Value(event, "TAGS"), ":"+tag+":") {
			return true
		}
	}
	return m.tags == nil
}

func (m *monitor) format(label, event string) string {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Every kernel has this clock.
	seconds, nanoseconds := now.Unix()
	out := label + "[" + strconv.FormatInt(seconds, 10) + "." + strconv.FormatInt(1e6+nanoseconds/1e3, 10)[1:] + "] " +
		cli.Padded(uevent.Value(event, "ACTION"), 8) + " " + uevent.Value(event, "DEVPATH") + " (" + uevent.Value(event, "SUBSYSTEM") + ")\n"
	if !m.properties {
		return out
	}
	entries := strings.Split(strings.TrimSuffix(event, "\x00"), "\x00")
	for i, entry := range entries {
		entries[i], _, _ = strings.Cut(entry, "\n")
		if name, ok := strings.CutPrefix(entries[i], "DEVNAME="); ok {
			entries[i] = "DEVNAME=" + below(m.p.Roots.Dev, name)
		}
	}
	moveToEnd(entries, "MAJOR=", "MINOR=", "DEVLINKS=", "TAGS=", "CURRENT_TAGS=") // systemd's order.
	return out + strings.Join(entries, "\n") + "\n\n"
}
