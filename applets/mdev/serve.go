package mdev

import (
	"os"
	"os/signal"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/detach"
	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	"github.com/udevbox/udevbox/applets/internal/memory"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/daemon"
	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/uevent"
)

// stopPatience is how long a signal to stop waits for the running event. Busybox waits for none.
const stopPatience = 500 * time.Millisecond

// serve scans, and then handles the kernel's events until it is stopped.
func (m *manager) serve() (err error) {
	p := m.process
	var options daemon.Options
	if p.IsHost() {
		runtime.GOMAXPROCS(1) // Events run one at a time, and passing each to another thread would only cost.
		options.Rest = memory.UseLittle().Rest
		// Before the scan, so that the events of the drivers which its commands load are kept.
		if options.Kernel, err = uevent.Open(uevent.Kernel); err != nil {
			return err
		}
	}
	if err = m.scan(); err != nil {
		return err
	}
	if options.Engine, err = m.newEngine(options.Kernel, m.handleEvent); err != nil {
		return err
	}
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, unix.SIGTERM, unix.SIGINT, unix.SIGHUP)
	server := m.listen(options.Engine)
	if detach.IsChild(p) {
		_ = unix.Chdir("/")
		if detach.Silence(p, 0, 1); !m.output.toFile {
			detach.Silence(p, 2)
		}
	}
	// The scan has handled every device, so what an earlier daemon missed must not be replayed.
	_ = rawfs.CWD.Unlink(m.settings.Roots.Run, "/", database.JournalName)
	d := daemon.Start(options)
	if server != nil {
		defer func() {
			server.Remove()
			_ = server.Close()
		}()
		go server.Serve(func(request control.Request) {
			if request.Kind == control.Reload {
				m.reload()
			}
			if request.Kind != control.SetChildrenMax {
				d.Handle(request)
			}
		})
	}
	if detach.IsChild(p) {
		_ = detach.Ready(p) // Whoever waited may have been killed.
	}
	m.awaitEnd(d, signals)
	return nil
}

func (m *manager) awaitEnd(d *daemon.Daemon, signals <-chan os.Signal) {
	overdue := make(chan struct{}, 1)
	for {
		select {
		case <-d.Done():
			return
		case <-overdue:
			return
		case received := <-signals:
			if received == unix.SIGHUP {
				m.reload()
				d.Engine.Refresh(true)
			} else {
				time.AfterFunc(stopPatience, func() { overdue <- struct{}{} })
				go d.Stop()
			}
		}
	}
}

// listen makes the control socket, or returns nil. Its presence tells libdevmapper to leave /dev/mapper to the daemon,
// so there is none without the extra links.
func (m *manager) listen(engine *event.Engine) *control.Server {
	if m.settings.NoDefaults {
		return nil
	}
	defer unix.Umask(unix.Umask(0o022))
	server, err := control.Listen(m.settings.Roots.Run)
	if err != nil {
		m.log.Warn("going on without the control socket: ", err.Error())
		return nil
	}
	// A command that sets up a mapping would wait for its event, which waits for the command.
	if engine.Tree.Sys().Exists("class/misc/device-mapper") || len(engine.Modules("dm_mod")) > 0 {
		m.environ = append(m.environ, "DM_DISABLE_UDEV=1")
	}
	return server
}

// handleEvent is the first stage for an event of the daemon. After events were lost, the daemon replays the adds and
// removals that sysfs shows. It also replays a change for every other device, which only the second stage needs.
func (m *manager) handleEvent(text string, replayed bool) (node string) {
	d := m.describe(text, true)
	if replayed && d.Action == "change" {
		m.steps = m.conf.Load().AppendSteps(m.steps[:0], &d.Event)
		kernelName, _ := mdevconf.Inside(d.Name)
		return m.findNode(&d, kernelName)
	}
	m.logEvent(&d)
	return m.handle(&d)
}
