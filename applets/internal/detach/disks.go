package detach

import (
	"os"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// exitPatience is how long a process that has done its work may take to end.
const exitPatience = time.Second

// ReadingDisks runs work, which is all that the applet has left to do, in a second process, and returns its exit code.
// A process cannot end while the kernel has its request for a dead disk, and the boot script would wait for it for ever.
func ReadingDisks(p *cli.Process, applet string, args []string, work func() int) int {
	if report, err := strconv.Atoi(p.Getenv(variable)); err == nil {
		unix.CloseOnExec(report)
		code := work()
		Silence(p, 0, 1, 2) // A shell reads a command's output until the last writer has closed it.
		_ = rawfs.WriteAll(report, []byte{byte(code)})
		rawfs.Close(report)
		return code
	}
	// Another program that calls the applet as a function must not be started again.
	if !p.IsHost() || len(args) >= len(os.Args) || !slices.Equal(args, os.Args[len(os.Args)-len(args):]) {
		return work()
	}
	pid, report, err := startAgain(p, applet, args, nil, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL})
	if err != nil {
		return work()
	}
	code, _ := rawfs.ReadAll(report, make([]byte, 0, 1), 1)
	ended := make(chan unix.WaitStatus, 2)
	time.AfterFunc(exitPatience, func() { ended <- 0 })
	go func() {
		var status unix.WaitStatus
		_, _ = unix.Wait4(pid, &status, 0, nil)
		ended <- status
	}()
	if status := <-ended; len(code) == 0 {
		return p.Fail(applet, "its second process ended early, with the wait status ", strconv.Itoa(int(status)))
	}
	return int(code[0])
}
