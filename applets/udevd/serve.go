package udevd

import (
	"os"
	"os/signal"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/daemon"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/uevent"
)

// serve is the daemon, from opening its sockets to its exit.
func serve(p *cli.Process, line *getopt.Line, options event.Options, rest func()) error {
	server, kernel, err := openSockets(p, options.Config.Roots.Run)
	if err != nil {
		return err
	}
	defer func() {
		if inheritedSockets(p) == 0 { // While the file is there, libdevmapper waits for a daemon.
			_ = os.Remove(control.Path(options.Config.Roots.Run))
		}
		_ = server.Close()
	}()
	if options.Socket = kernel; kernel != nil {
		defer func() { _ = kernel.Close() }()
	}
	engine, err := event.New(options)
	if err != nil {
		return err
	}
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, unix.SIGTERM, unix.SIGINT, unix.SIGHUP, unix.SIGCHLD, unix.SIGPIPE)
	defer signal.Stop(signals)

	daemonOptions := daemon.Options{Engine: engine, Kernel: kernel}
	daemonOptions.Rest = rest
	d := daemon.Start(daemonOptions)
	go server.Serve(d.Handle)
	if err := announceReadiness(p, line, options); err != nil {
		options.Log.Warn("cannot say that the daemon is ready: ", err.Error())
	}
	for {
		select {
		case <-d.Done():
			return nil
		case received := <-signals:
			switch received {
			case unix.SIGCHLD:
				engine.Reap()
			case unix.SIGHUP:
				notify(p, "RELOADING=1")
				engine.Refresh(true)
				notify(p, "READY=1")
			case unix.SIGTERM, unix.SIGINT:
				notify(p, "STOPPING=1")
				d.Stop()
			}
		}
	}
}

// openSockets takes the sockets that a service manager passed, and opens those that it did not.
func openSockets(p *cli.Process, runDir string) (server *control.Server, kernel *uevent.Socket, err error) {
	for fd := firstInherited; fd < firstInherited+inheritedSockets(p) && err == nil; fd++ {
		switch family, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN); {
		case family == unix.AF_NETLINK && kernel == nil:
			kernel, err = uevent.Adopt(fd)
		case family == unix.AF_UNIX && server == nil && isPacketSocket(fd):
			server, err = control.Adopt(fd)
		}
	}
	if err == nil && server == nil {
		server, err = control.Listen(runDir)
	}
	if err == nil && kernel == nil && p.IsHost() {
		kernel, err = uevent.Open(uevent.Kernel)
	}
	return server, kernel, err
}

// isPacketSocket tells the control socket from the Varlink one that newer service files also pass.
func isPacketSocket(fd int) bool {
	kind, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	return kind == unix.SOCK_SEQPACKET
}
