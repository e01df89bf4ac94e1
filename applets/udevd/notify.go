package udevd

import (
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/detach"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// notify tells a service manager that speaks systemd's protocol of a change of state.
func notify(p *cli.Process, state string) {
	path := p.Getenv("NOTIFY_SOCKET")
	if path == "" {
		return
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer rawfs.Close(fd)
	// During a boot the manager's queue may be full, and it kills a daemon whose READY=1 is lost.
	_ = unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &unix.Timeval{Sec: 10})
	for err = unix.EINTR; err == unix.EINTR; {
		err = unix.Sendto(fd, []byte(state), 0, &unix.SockaddrUnix{Name: path})
	}
}

// notifyReloading says that a reload has begun; READY=1 ends it.
// With Type=notify-reload, systemd takes no notice unless the time shows that this follows its signal.
func notifyReloading(p *cli.Process) {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Every kernel has this clock.
	notify(p, "RELOADING=1\nMONOTONIC_USEC="+strconv.FormatInt(now.Nano()/1e3, 10))
}

// startWatchdog feeds the service manager's watchdog, if it has one, for as long as alive keeps returning.
// A daemon that is stuck is then restarted.
func startWatchdog(p *cli.Process, alive func()) (stop func()) {
	microseconds, _ := strconv.ParseUint(p.Getenv("WATCHDOG_USEC"), 10, 64)
	pid := p.Getenv("WATCHDOG_PID")
	if microseconds == 0 || pid != "" && pid != strconv.Itoa(os.Getpid()) && !detach.IsChild(p) {
		return func() {}
	}
	// Three times in each period, so that one late message does no harm.
	interval := time.Duration(min(microseconds, 24*3600e6)) * time.Microsecond / 3
	var stopped atomic.Bool
	go func() { // Not a ticker, whose channel would link 90 KiB that format dates.
		for time.Sleep(interval); !stopped.Load(); time.Sleep(interval) {
			alive()
			notify(p, "WATCHDOG=1")
		}
	}()
	return func() { stopped.Store(true) }
}
