package engine

import (
	"context"
	"io"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/daemon"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/uevent"
)

// Start runs the daemon in this process, and returns once the present devices are handled. Later ones are handled
// in the background until stop is called, which waits for the running events. udevadm can control the daemon,
// and Start fails if another one is running.
//
// ctx bounds only the start. It and log are as for [Coldplug].
func Start(ctx context.Context, log io.Writer) (stop func(), err error) {
	options, err := configure(ctx, log)
	if err != nil {
		return nil, err
	}
	d, stop, err := serve(options)
	if err != nil {
		return nil, err
	}
	keep := context.AfterFunc(ctx, d.Stop)
	if err = trigger(ctx, d.Engine.Tree); err == nil {
		d.Settle()
	}
	if !keep() {
		err = ctx.Err()
	}
	if err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

func serve(options event.Options) (d *daemon.Daemon, stop func(), err error) {
	if options.Socket, err = uevent.Open(uevent.Kernel); err != nil {
		return nil, nil, err
	}
	engine, err := event.New(options)
	if err != nil {
		_ = options.Socket.Close()
		return nil, nil, err
	}
	server, err := control.Listen(options.Config.Roots.Run)
	if err != nil {
		engine.Close()
		_ = options.Socket.Close()
		return nil, nil, err
	}
	d = daemon.Start(daemon.Options{Engine: engine, Kernel: options.Socket})
	go server.Serve(d.Handle)
	stopped := make(chan struct{})
	go func() { // "udevadm control --exit" ends the daemon too.
		<-d.Done()
		server.Remove() // While the file is there, libdevmapper waits for a daemon.
		_, _ = server.Close(), options.Socket.Close()
		close(stopped)
	}()
	return d, sync.OnceFunc(func() { d.Close(); <-stopped }), nil
}

// trigger has the kernel announce everything again, which keeps these events in order with its others.
func trigger(ctx context.Context, tree *device.Tree) error {
	for _, devPath := range append(tree.ScanSubsystems(nil), tree.Scan(nil)...) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		// Any other failure is one device's, which has gone or has no events.
		if err := tree.At(devPath).WriteAttr("uevent", "add"); err == unix.EROFS {
			return &os.PathError{Op: "trigger the devices in", Path: tree.Roots.Sys, Err: err}
		}
	}
	return nil
}
