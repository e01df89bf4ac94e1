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
)

// serve is the daemon, from opening its sockets to its exit.
func serve(p *cli.Process, line *getopt.Line, options event.Options, daemonOptions daemon.Options) error {
	// A signal that finds its channel full is dropped, so each kind has its own, and only repeats are lost.
	stops, reloads, exits := catch(unix.SIGTERM, unix.SIGINT), catch(unix.SIGHUP), catch(unix.SIGCHLD, unix.SIGPIPE)
	defer signal.Stop(stops)
	defer signal.Stop(reloads)
	defer signal.Stop(exits)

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
	daemonOptions.Engine, daemonOptions.Kernel = engine, s.kernel
	d := daemon.Start(daemonOptions)
	go s.control.Serve(d.Handle)
	if p.IsHost() {
		followRun(&options.Config.Roots, p.Roots.Run, options.Log)
	}
	defer startWatchdog(p, func() { d.Status() })()
	if err := announceReadiness(p, line, options); err != nil {
		options.Log.Warn("cannot say that the daemon is ready: ", err.Error())
	}
	for {
		select {
		case <-d.Done():
			return nil
		case <-exits:
			engine.Reap()
		case <-reloads:
			notifyReloading(p)
			go func() { // It reads from disks, which must not hold up the other signals.
				d.Handle(control.Request{Kind: control.Reload})
				notify(p, "READY=1")
			}()
		case <-stops:
			notify(p, "STOPPING=1")
			d.Stop()
		}
	}
}

func catch(signals ...os.Signal) chan os.Signal {
	caught := make(chan os.Signal, 1)
	signal.Notify(caught, signals...)
	return caught
}
