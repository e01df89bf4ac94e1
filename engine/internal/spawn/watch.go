package spawn

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

const (
	keptOutput = 256 << 10 // more is read and dropped
	mostOutput = 64 << 20  // a program that prints more is killed
	// grace is how long a program has after the timeout signal, and again after SIGKILL.
	grace = time.Second
)

// watcher follows one running program.
type watcher struct {
	runner  *Runner
	job     *Job
	pid     int
	process *child
	kept    [2][]byte
	printed int
}

// watch reads the program's output until it exits. A process that it forked may hold the pipes open for longer.
func (w *watcher) watch(stdout, stderr int) error {
	fds := []unix.PollFd{{Fd: int32(stdout), Events: unix.POLLIN}, {Fd: int32(stderr), Events: unix.POLLIN}, {Fd: -1, Events: unix.POLLIN}}
	patience := 5 * time.Millisecond // Before Linux 5.3 an exit cannot be polled for.
	if pidfd, err := unix.PidfdOpen(w.pid, 0); err == nil {
		defer rawfs.Close(pidfd)
		fds[2].Fd, patience = int32(pidfd), time.Hour
	}
	signals, deadline := []unix.Signal{w.job.TimeoutSignal, unix.SIGKILL}, w.job.Deadline
	var failure error
	for !w.runner.hasExited(w.pid, w.process) {
		left := time.Until(deadline)
		if w.printed > mostOutput && failure == nil {
			failure, left = errors.New("killed for printing more than 64 MiB"), 0
		}
		if left > 0 {
			w.read(fds, min(left, patience))
			continue
		}
		if failure == nil {
			failure = errors.New("killed, since the event's time is up")
		}
		if len(signals) == 0 {
			return failure // It is stuck in the kernel, and is reaped when it comes back.
		}
		_ = unix.Kill(-w.pid, signals[0])
		signals, deadline = signals[1:], time.Now().Add(grace)
	}
	for limit := w.printed + keptOutput; w.printed < limit && w.read(fds[:2], 0); {
	}
	switch status := w.process.status; {
	case failure != nil:
		return failure
	case status.Signaled():
		return errors.New("ended by " + unix.SignalName(status.Signal()))
	case status.ExitStatus() != 0:
		return ExitError(status.ExitStatus())
	}
	return nil
}

// read waits for output or the exit, and reports whether there was output.
func (w *watcher) read(fds []unix.PollFd, timeout time.Duration) bool {
	if _, err := unix.Poll(fds, int((timeout+time.Millisecond-1)/time.Millisecond)); err != nil {
		return err == unix.EINTR
	}
	before := w.printed
	var buffer [4096]byte
	for i := range w.kept {
		if fds[i].Revents == 0 {
			continue
		}
		n, err := unix.Read(int(fds[i].Fd), buffer[:])
		if n > 0 {
			w.printed += n
			w.kept[i] = append(w.kept[i], buffer[:min(n, keptOutput-len(w.kept[i]))]...)
		} else if err != unix.EINTR {
			fds[i].Fd = -1
		}
	}
	return w.printed > before
}
