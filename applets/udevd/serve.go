package udevd

import (
	"os"
	"os/signal"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/daemon"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
)

// serve is the daemon, from opening its sockets to its exit.
func serve(p *cli.Process, line *getopt.Line, options event.Options, rest func()) error {
	s, err := listen(p, options)
	if err != nil {
		return err
	}
	defer s.close()
	options.Socket = s.kernel
	engine, err := event.New(options)
	if err != nil {
		return err
	}
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, unix.SIGTERM, unix.SIGINT, unix.SIGHUP, unix.SIGCHLD, unix.SIGPIPE)
	defer signal.Stop(signals)

	daemonOptions := daemon.Options{Engine: engine, Kernel: s.kernel}
	daemonOptions.Rest = rest
	d := daemon.Start(daemonOptions)
	go s.control.Serve(d.Handle)
	defer startWatchdog(p, func() { d.Status() })()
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
				notifyReloading(p)
				engine.Refresh(true)
				notify(p, "READY=1")
			case unix.SIGTERM, unix.SIGINT:
				notify(p, "STOPPING=1")
				d.Stop()
			}
		}
	}
}
