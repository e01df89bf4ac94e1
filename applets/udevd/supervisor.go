package udevd

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

const (
	// detachedVariable tells the second process of --daemon which descriptor the first one waits on.
	detachedVariable = "UDEVBOX_DETACHED"
	firstInherited   = 3
)

// inheritedSockets counts the sockets that were passed by systemd's convention.
func inheritedSockets(p *cli.Process) int {
	count, _ := strconv.Atoi(p.Getenv("LISTEN_FDS"))
	if p.Getenv("LISTEN_PID") != strconv.Itoa(os.Getpid()) && p.Getenv(detachedVariable) == "" {
		return 0
	}
	return min(max(count, 0), 16)
}

// detach starts the daemon as a new process, since a Go program cannot fork, and waits until it listens.
func detach(p *cli.Process, args []string) int {
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return p.Fail("udevd", "cannot detach: ", err.Error())
	}
	// Every descriptor is passed on at its own number, as a fork would.
	_, _ = unix.FcntlInt(uintptr(pipe[1]), unix.F_SETFD, 0)
	sockets := "LISTEN_FDS=" + strconv.Itoa(inheritedSockets(p))
	attributes := &syscall.ProcAttr{
		Env:   append([]string{detachedVariable + "=" + strconv.Itoa(pipe[1]), sockets}, append(daemonEnvironment(p), p.Environ...)...),
		Files: []uintptr{0, 1, 2},
		Sys:   &syscall.SysProcAttr{Setsid: true},
	}
	refuseHugePages()
	pid, err := syscall.ForkExec(ownPath(p), append([]string{"udevd"}, args...), attributes)
	rawfs.Close(pipe[1])
	if err != nil {
		return p.Fail("udevd", "cannot start the daemon: ", err.Error())
	}
	if answer, _ := rawfs.ReadAll(pipe[0], make([]byte, 0, 8), 8); len(answer) > 0 {
		return 0
	}
	var status unix.WaitStatus
	if _, _ = unix.Wait4(pid, &status, 0, nil); status.Exited() && status.ExitStatus() != 0 {
		return status.ExitStatus() // It has said why.
	}
	return p.Fail("udevd", "the daemon ended before it was listening")
}

// ownPath prefers the name that the program was started by, since the process is named after it, and killall goes by that.
func ownPath(p *cli.Process) string {
	self := p.Roots.Proc + "/self/exe"
	var running, found unix.Stat_t
	errRunning := unix.Stat(self, &running)
	for _, path := range startedAs(p) {
		if unix.Stat(path, &found) == nil && (errRunning != nil || found.Dev == running.Dev && found.Ino == running.Ino) {
			return path
		}
	}
	return self
}

func announceReadiness(p *cli.Process, line *getopt.Line, options event.Options) error {
	notify(p, "READY=1\nMAINPID="+strconv.Itoa(os.Getpid()))
	var err error
	if given, ok := line.Lookup("ready-fd"); ok {
		err = signalReady(given)
	}
	if waiter := p.Getenv(detachedVariable); waiter != "" {
		leaveTerminal(p, options)
		err = errors.Join(err, signalReady(waiter))
	}
	return err
}

func signalReady(descriptor string) error {
	fd, err := strconv.Atoi(descriptor)
	if err != nil {
		return errors.New("\"" + descriptor + "\" is not a descriptor's number")
	}
	if err = rawfs.WriteAll(fd, []byte{'\n'}); err == nil && fd > 2 {
		rawfs.Close(fd)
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
	null, err := unix.Open(p.Roots.Dev+"/null", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		null, _ = unix.Open("/", unix.O_RDONLY|unix.O_CLOEXEC, 0) // It only has to keep the numbers taken.
	}
	var stat unix.Stat_t
	_, _ = unix.Dup3(null, 0, 0), unix.Dup3(null, 1, 0)
	if keepErrors && unix.Fstat(2, &stat) == nil && stat.Mode&unix.S_IFMT == unix.S_IFIFO {
		_ = unix.Dup3(null, 2, 0) // With no kernel log a file or terminal is still of use, but a pipe's reader would hang.
	}
	rawfs.Close(null)
}

// kernelLog writes to standard error, and cuts lines to what the kernel's log takes.
type kernelLog struct{}

func (kernelLog) Write(line []byte) (int, error) { return unix.Write(2, line[:min(len(line), 960)]) }

// startedAs returns the files that the program's first argument may mean.
func startedAs(p *cli.Process) []string {
	if strings.Contains(os.Args[0], "/") {
		return os.Args[:1]
	}
	paths := strings.Split(p.Getenv("PATH"), ":")
	for i := range paths {
		paths[i] += "/" + os.Args[0]
	}
	return paths
}
