// Package detach runs an applet in a second process, for whose report the first one waits.
// A Go program cannot fork, so that is how a daemon goes to the background.
package detach

import (
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/memory"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// variable tells the second process which descriptor the first one waits on.
const variable = "UDEVBOX_DETACHED"

// IsChild reports whether this is the second process.
func IsChild(p *cli.Process) bool { return p.Getenv(variable) != "" }

// Start runs an applet again, with more variables, and returns an exit code once it has called Ready or ended.
func Start(p *cli.Process, applet string, args []string, variables ...string) int {
	memory.RefuseHugePages()
	pid, report, err := startAgain(p, applet, args, variables, &syscall.SysProcAttr{Setsid: true})
	if err != nil {
		return p.Fail(applet, "cannot start the daemon: ", err.Error())
	}
	if answer, _ := rawfs.ReadAll(report, make([]byte, 0, 8), 8); len(answer) > 0 {
		return 0
	}
	var status unix.WaitStatus
	if _, _ = unix.Wait4(pid, &status, 0, nil); status.Exited() && status.ExitStatus() != 0 {
		return status.ExitStatus() // It has said why.
	}
	return p.Fail(applet, "the daemon ended before it was listening")
}

// startAgain starts the second process, and returns the pipe on which that reports.
func startAgain(p *cli.Process, applet string, args, variables []string, sys *syscall.SysProcAttr) (pid, report int, err error) {
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return 0, 0, err
	}
	defer rawfs.Close(pipe[1])
	// Every descriptor is passed on at its own number, as a fork would.
	_, _ = unix.FcntlInt(uintptr(pipe[1]), unix.F_SETFD, 0)
	env := slices.Concat([]string{variable + "=" + strconv.Itoa(pipe[1])}, variables, p.Environ)
	pid, err = syscall.ForkExec(ownPath(p), append([]string{applet}, args...), &syscall.ProcAttr{Env: env, Files: []uintptr{0, 1, 2}, Sys: sys})
	return pid, pipe[0], err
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

// Conceal keeps Start's descriptor from the programs that this process starts, and returns the environment for them.
func Conceal(p *cli.Process) []string {
	if fd, err := strconv.Atoi(p.Getenv(variable)); err == nil {
		unix.CloseOnExec(fd)
	}
	return slices.DeleteFunc(slices.Clone(p.Environ), func(entry string) bool { return strings.HasPrefix(entry, variable+"=") })
}

// Ready lets Start return. The caller must have let go of the standard streams.
func Ready(p *cli.Process) error { return Signal(p.Getenv(variable)) }

// Signal writes a newline to a descriptor that is given by its number, and closes it.
func Signal(descriptor string) error {
	fd, err := strconv.Atoi(descriptor)
	if err != nil {
		return errors.New("\"" + descriptor + "\" is not a descriptor's number")
	}
	if err = rawfs.WriteAll(fd, []byte{'\n'}); err == nil && fd > 2 {
		rawfs.Close(fd)
	}
	return err
}

// Silence puts the null device in the place of each of the descriptors.
func Silence(p *cli.Process, descriptors ...int) {
	null, err := unix.Open(p.Roots.Dev+"/null", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		null, _ = unix.Open("/", unix.O_RDONLY|unix.O_CLOEXEC, 0) // It only has to keep the numbers taken.
	}
	for _, fd := range descriptors {
		_ = unix.Dup3(null, fd, 0)
	}
	rawfs.Close(null)
}
