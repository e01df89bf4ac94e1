package control

import (
	"errors"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// Send gives the requests to the daemon, in whichever protocol it speaks, and waits until it has acted on them;
// after Exit, until it is gone. A timeout of 0 does not wait.
//
// The error wraps unix.ENOENT or unix.ECONNREFUSED if no daemon listens, and unix.ETIMEDOUT if it does not answer.
// In the small build, which has no Varlink, it wraps unix.EPROTOTYPE if the daemon has nothing else.
func Send(runDir string, timeout time.Duration, requests ...Request) error {
	if slices.ContainsFunc(requests, func(r Request) bool { return strings.IndexByte(r.Text, 0) >= 0 }) {
		return errors.New("a property for the daemon can have no NUL")
	}
	c, err := connect(runDir, timeout, slices.ContainsFunc(requests, needsVarlink))
	if err == nil {
		err = c.ask(requests)
		rawfs.Close(c.fd)
	}
	// A daemon that exits may leave before it has read or answered everything.
	left := (err == unix.EPIPE || err == unix.ECONNRESET) && slices.Contains(requests, Request{Kind: Exit})
	if err != nil && !left {
		return &os.PathError{Op: "talk to the daemon at", Path: c.path, Err: err}
	}
	return nil
}

// IsAbsent reports whether an error from Send means that no daemon listens.
func IsAbsent(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ECONNREFUSED)
}

// needsVarlink reports whether a request would be lost as a packet on a daemon that has both sockets.
func needsVarlink(r Request) bool {
	return r.Kind == SetTrace || r.Kind == Revert || len(r.Text) > maxPacketText
}

// connection is a client's end of either socket. It blocks in the kernel, so that udevadm needs no poller or thread.
type connection struct {
	fd       int
	path     string
	protocol protocol
	start    time.Time
	timeout  time.Duration
}

// connect tries one socket and then the other. Packets come first by default, since they take fewer system calls.
func connect(runDir string, timeout time.Duration, varlinkFirst bool) (c connection, err error) {
	order := protocols()
	if varlinkFirst {
		slices.Reverse(order)
	}
	for _, p := range order {
		c = connection{path: p.path(runDir), protocol: p, start: time.Now(), timeout: timeout}
		// systemd 262 makes the packet socket's path a link to the other socket, which gives EPROTOTYPE.
		if c.fd, err = dial(c.path, p, timeout); !IsAbsent(err) && err != unix.EPROTOTYPE {
			return c, err
		}
	}
	c.path = Path(runDir)
	return c, err
}

// dial connects. Sending on the descriptor fails with unix.EAGAIN rather than block past the timeout.
func dial(path string, p protocol, timeout time.Duration) (int, error) {
	if len(path) >= len(unix.RawSockaddrUnix{}.Path) {
		return -1, unix.ENOENT // No socket can have so long a name.
	}
	fd, err := unix.Socket(unix.AF_UNIX, int(p)|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	// systemd-udevd asks for credentials only after it has accepted, and drops a packet that is sent in between without them.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)
	limit := unix.NsecToTimeval(int64(min(max(timeout, time.Millisecond), math.MaxInt32*time.Second)))
	if err = unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &limit); err == nil {
		err = withinLimit(func() error { return unix.Connect(fd, &unix.SockaddrUnix{Name: path}) })
	}
	if err != nil {
		rawfs.Close(fd)
		return -1, err
	}
	return fd, nil
}

// withinLimit makes a call that SO_SNDTIMEO limits.
func withinLimit(call func() error) error {
	for {
		if err := call(); err == unix.EAGAIN {
			return unix.ETIMEDOUT
		} else if err != unix.EINTR {
			return err
		}
	}
}

func (c *connection) ask(requests []Request) error {
	if !edition.Small && c.protocol == calls {
		return c.askByVarlink(requests)
	}
	return c.askByPackets(requests)
}

func (c *connection) write(data []byte) error {
	return withinLimit(func() error {
		for len(data) > 0 {
			n, err := unix.SendmsgN(c.fd, data, nil, nil, unix.MSG_NOSIGNAL)
			if err != nil {
				return err
			}
			data = data[n:]
		}
		return nil
	})
}

// Read fails with unix.ECONNRESET if the daemon has hung up.
func (c *connection) Read(into []byte) (int, error) {
	n, err := c.receive(into)
	if n == 0 && err == nil {
		err = unix.ECONNRESET
	}
	return n, err
}

// awaitHangUp fails if the daemon hung up with requests unread: it refused them, or died.
func (c *connection) awaitHangUp() (err error) {
	if c.timeout > 0 {
		_, err = c.receive(make([]byte, 1))
	}
	return err
}

func (c *connection) receive(into []byte) (int, error) {
	for {
		left := max(c.timeout-time.Since(c.start), 0)
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(c.fd), Events: unix.POLLIN}}, int(min(left, time.Hour).Milliseconds())+1)
		switch {
		case ready > 0:
			n, err := unix.Read(c.fd, into)
			return max(n, 0), err
		case err != nil && err != unix.EINTR:
			return 0, err
		case left == 0:
			return 0, unix.ETIMEDOUT
		}
	}
}
