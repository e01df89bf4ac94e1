package udevadm

import (
	"errors"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

const (
	// recheck is the pause between looks at something that gives no notice of a change.
	recheck = 100 * time.Millisecond
	// answerTime is the least that a busy daemon gets to answer a ping.
	answerTime = 5 * time.Second
)

func settleCommand() getopt.Command {
	return getopt.Command{
		Usage: "[OPTION]...",
		About: "Wait until the daemon has handled every event. On a timeout, say what holds it up.",
		Options: []getopt.Option{
			{Name: "timeout", Short: 't', Value: "SECONDS", Help: "Give up after this long (default 120; 0 only checks)"},
			{Name: "exit-if-exists", Short: 'E', Value: "FILE", Help: "Stop waiting once FILE exists"},
		},
		Examples: `udevadm settle --timeout=30
udevadm settle --exit-if-exists=/dev/disk/by-label/root`,
	}
}

func runSettle(p *cli.Process, line getopt.Line) error {
	timeout, err := durationOption(line, "timeout", 120*time.Second)
	if err == nil {
		err = refuseOperands(line)
	}
	file := line.Get("exit-if-exists")
	exists := func() bool { return file != "" && unix.Access(file, unix.F_OK) == nil }
	if err != nil || leavesHostAlone(p) || exists() {
		return err
	}
	start := time.Now()
	// The answer to a ping means that the queue file accounts for every event that the kernel sent before it.
	switch err := control.Send(p.Roots.Run, max(timeout, answerTime), control.Request{Kind: control.Ping}); {
	case control.IsAbsent(err):
		return nil
	case err != nil && !cannotAsk(err):
		return err
	}
	pause := text.Forever
	if file != "" {
		pause = recheck
	}
	if !awaitDeletions(p.Roots.Run, timeout-time.Since(start), pause, func() bool { return queueIsEmpty(p) || exists() }) {
		if timeout == 0 {
			return exitCode(1)
		}
		return errors.New("timed out with events still in the queue" + blockers(p))
	}
	return nil
}

// cannotAsk reports whether a ping failed although a daemon runs, so that there is only the queue file to go by:
// the user is not root, the daemon is being restarted, or it speaks only Varlink and this is the small build.
func cannotAsk(err error) bool {
	return errors.Is(err, unix.EACCES) || errors.Is(err, unix.ECONNRESET) || errors.Is(err, unix.EPIPE) || errors.Is(err, unix.EPROTOTYPE)
}

func queueIsEmpty(p *cli.Process) bool { return !rawfs.CWD.Exists(p.Roots.Run, "/queue") }

// awaitDeletions asks done after each deletion in dir and after each pause, and reports whether it said yes in time.
func awaitDeletions(dir string, timeout, pause time.Duration, done func() bool) bool {
	if done() {
		return true
	}
	start := time.Now()
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err == nil {
		defer rawfs.Close(fd)
		_, err = unix.InotifyAddWatch(fd, dir, unix.IN_DELETE|unix.IN_MOVED_FROM)
	}
	if err != nil {
		pause = recheck
	}
	var notices [1024]byte
	for !done() {
		left := timeout - time.Since(start)
		if left <= 0 {
			return false
		}
		if awaitInput(min(left, pause), fd) {
			_, _ = unix.Read(fd, notices[:]) // What was deleted does not matter.
		}
	}
	return true
}

// awaitInput reports whether one of the descriptors became readable. It may give up early. A descriptor of -1 never does.
func awaitInput(timeout time.Duration, fds ...int) bool {
	polled := make([]unix.PollFd, len(fds))
	for i, fd := range fds {
		polled[i] = unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}
	}
	n, _ := unix.Poll(polled, int(min(timeout, time.Hour).Milliseconds())+1)
	return n > 0
}

// blockers returns the daemon's account of its unfinished events, as indented lines to follow a message.
func blockers(p *cli.Process) string {
	path := control.StatusPath(p.Roots.Run)
	_ = unix.Unlink(path) // A daemon that does not know the request must not be answered for by an earlier one.
	if err := control.Send(p.Roots.Run, time.Second, control.Request{Kind: control.Status}); err != nil {
		return "\n  cannot " + err.Error()
	}
	status, _ := rawfs.CWD.ReadFile(16<<20, path)
	if status == "" {
		return ""
	}
	return strings.ReplaceAll("\n"+strings.TrimRight(status, "\n"), "\n", "\n  ")
}
