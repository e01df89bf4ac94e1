package control

import (
	"errors"
	"math"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Send gives the requests to the daemon and waits until it has acted on them; after Exit, until it is gone.
// A timeout of 0 does not wait.
//
// The error wraps unix.ENOENT or unix.ECONNREFUSED if no daemon listens, and unix.ETIMEDOUT if it does not answer.
func Send(runDir string, timeout time.Duration, requests ...Request) error {
	messages := make([]message, len(requests)+1)
	exits := false
	for i, r := range append(requests[:len(requests):len(requests)], Request{Kind: endMark}) {
		if err := messages[i].encode(r); err != nil {
			return err
		}
		exits = exits || r.Kind == Exit
	}
	start := time.Now()
	fd, err := dial(Path(runDir), timeout)
	if err == nil {
		for i := 0; i < len(messages) && err == nil; i++ {
			err = whileInterrupted(func() error { return unix.Sendto(fd, messages[i][:], unix.MSG_NOSIGNAL, nil) })
		}
		if err == nil && timeout > 0 {
			err = awaitHangUp(fd, start, timeout)
		}
		_ = unix.Close(fd)
	}
	switch {
	case err == nil, exits && (err == unix.EPIPE || err == unix.ECONNRESET): // It left before it read the end mark.
		return nil
	case err == unix.EAGAIN:
		err = unix.ETIMEDOUT
	}
	return &os.PathError{Op: "talk to the daemon at", Path: Path(runDir), Err: err}
}

// IsAbsent reports whether an error from Send means that no daemon listens.
func IsAbsent(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ECONNREFUSED)
}

// dial connects. Calls on the descriptor fail with unix.EAGAIN rather than block past the timeout.
func dial(path string, timeout time.Duration) (int, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	limit := unix.NsecToTimeval(int64(min(max(timeout, time.Millisecond), math.MaxInt32*time.Second)))
	if err = unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &limit); err == nil {
		err = whileInterrupted(func() error { return unix.Connect(fd, &unix.SockaddrUnix{Name: path}) })
	}
	if err != nil {
		_ = unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

func awaitHangUp(fd int, start time.Time, timeout time.Duration) error {
	for left := timeout; left > 0; left = timeout - time.Since(start) {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(min(left, time.Hour).Milliseconds())+1)
		if n > 0 {
			// This fails if the daemon hung up with requests unread: it refused them, or died.
			_, err = unix.Read(fd, make([]byte, 1))
			return err
		} else if err != nil && err != unix.EINTR {
			return err
		}
	}
	return unix.ETIMEDOUT
}

func whileInterrupted(call func() error) error {
	for {
		if err := call(); err != unix.EINTR {
			return err
		}
	}
}
