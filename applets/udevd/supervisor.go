package udevd

import (
	"errors"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/detach"
	"github.com/udevbox/udevbox/applets/internal/memory"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// firstInherited is the descriptor of the first socket that a service manager passes.
const firstInherited = 3

// inheritedSockets counts the sockets that were passed by systemd's convention.
func inheritedSockets(p *cli.Process) int {
	count, _ := strconv.Atoi(p.Getenv("LISTEN_FDS"))
	if p.Getenv("LISTEN_PID") != strconv.Itoa(os.Getpid()) && !detach.IsChild(p) {
		return 0
	}
	return min(max(count, 0), 16)
}

// startInBackground starts the daemon as a new process, and waits until it listens.
func startInBackground(p *cli.Process, args []string) int {
	return detach.Start(p, "udevd", args, append(memory.Environment(p.Getenv), "LISTEN_FDS="+strconv.Itoa(inheritedSockets(p)))...)
}

func announceReadiness(p *cli.Process, line *getopt.Line, options event.Options) error {
	notify(p, "READY=1\nMAINPID="+strconv.Itoa(os.Getpid()))
	var err error
	if given, ok := line.Lookup("ready-fd"); ok {
		err = detach.Signal(given)
	}
	if detach.IsChild(p) {
		leaveTerminal(p, options)
		err = errors.Join(err, detach.Ready(p))
	}
	return err
}

// leaveTerminal lets go of the caller's streams and directory, so that nobody waits for them to close.
func leaveTerminal(p *cli.Process, options event.Options) {
	_ = unix.Chdir("/")
	keepErrors := true
	if kmsg, err := unix.Open(p.Roots.Dev+"/kmsg", unix.O_WRONLY|unix.O_CLOEXEC|unix.O_NOCTTY, 0); err == nil {
		// On standard error, so that a crash's trace is kept too.
		keepErrors = unix.Dup3(kmsg, 2, 0) != nil
		rawfs.Close(kmsg)
		options.Log.Redirect(kernelLog{}, "udevd["+strconv.Itoa(os.Getpid())+"]")
	}
	detach.Silence(p, 0, 1)
	var stat unix.Stat_t
	if keepErrors && unix.Fstat(2, &stat) == nil && stat.Mode&unix.S_IFMT == unix.S_IFIFO {
		detach.Silence(p, 2) // With no kernel log a file or terminal is still of use, but a pipe's reader would hang.
	}
}

// kernelLog writes to standard error, and cuts lines to what the kernel's log takes.
type kernelLog struct{}

func (kernelLog) Write(line []byte) (int, error) { return unix.Write(2, line[:min(len(line), 960)]) }
