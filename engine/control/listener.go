package control

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// protocol is one of the two protocols, by the type of its socket.
type protocol int

const (
	packets protocol = unix.SOCK_SEQPACKET
	calls   protocol = unix.SOCK_STREAM // Varlink
)

// protocols returns those that this build speaks.
func protocols() []protocol {
	if edition.Small {
		return []protocol{packets}
	}
	return []protocol{packets, calls}
}

func (p protocol) path(runDir string) string {
	if p == calls {
		return VarlinkPath(runDir)
	}
	return Path(runDir)
}

// inUseError says that another process listens where the daemon would.
type inUseError struct{}

func (inUseError) Error() string {
	return "another device manager is running; end it with \"udevadm control --exit\""
}

// listener is one listening socket.
type listener struct {
	protocol protocol
	fd       int
	file     *os.File

	// The rest is only for a socket that this process bound.
	path     string
	identity fileIdentity
	oldLink  string // the target of the link that the socket stands in for
}

type fileIdentity struct{ device, inode uint64 }

func identify(path string) fileIdentity {
	var stat unix.Stat_t
	_ = unix.Lstat(path, &stat)                     // A missing file is like no other.
	return fileIdentity{uint64(stat.Dev), stat.Ino} //nolint:unconvert // Dev is narrower on MIPS.
}

// adoptListener takes over a socket that another process bound.
func adoptListener(fd int) (*listener, error) {
	domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	kind, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	p := protocol(kind)
	if domain != unix.AF_UNIX || p != packets && p != calls || unix.Listen(fd, unix.SOMAXCONN) != nil || unix.SetNonblock(fd, true) != nil {
		return nil, errors.New("the inherited descriptor is not a control socket")
	}
	unix.CloseOnExec(fd)
	return &listener{protocol: p, fd: fd, file: os.NewFile(uintptr(fd), "control")}, nil
}

// newListener makes a socket at path. It replaces one that nobody listens on.
func newListener(path string, p protocol) (*listener, error) {
	fd, err := unix.Socket(unix.AF_UNIX, int(p)|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err == nil {
		if err = bind(fd, path); err == nil {
			return &listener{protocol: p, fd: fd, file: os.NewFile(uintptr(fd), path), path: path, identity: identify(path)}, nil
		}
		rawfs.Close(fd)
	}
	return nil, &os.PathError{Op: "listen on", Path: path, Err: err}
}

func bind(fd int, path string) error {
	if err := rawfs.CWD.MkdirAll(rawfs.Parent(path)); err != nil {
		return err
	}
	// The file that bind makes takes this mode, so there is no moment at which others can connect.
	if err := unix.Fchmod(fd, 0o600); err != nil {
		return err
	}
	address := &unix.SockaddrUnix{Name: path}
	err := unix.Bind(fd, address)
	if err == unix.EADDRINUSE {
		if err = removeStale(path); err == nil {
			err = unix.Bind(fd, address)
		}
	}
	if err != nil {
		return err
	}
	return unix.Listen(fd, unix.SOMAXCONN)
}

// removeStale removes the file at path, unless it leads to a socket that a process listens on.
func removeStale(path string) error {
	other, err := dial(path, packets, 0)
	if err == nil {
		rawfs.Close(other)
	}
	switch {
	case IsAbsent(err):
		_ = unix.Unlink(path) // It may be gone already. If it stays, bind says so.
		return nil
	case err == nil, err == unix.ETIMEDOUT, err == unix.EPROTOTYPE: // Only a live socket has a backlog and a type.
		return inUseError{}
	}
	return err
}

// newListenerForLink makes a packet socket in the place of the link at path, which comes back at remove.
// The path is never missing meanwhile, as libdevmapper would then make nodes itself.
func newListenerForLink(path, target string) (*listener, error) {
	l, err := newListener(path+"~", packets)
	if err != nil {
		return nil, err
	}
	if err = unix.Rename(l.path, path); err != nil {
		l.remove()
		_ = l.file.Close()
		return nil, err
	}
	l.path, l.oldLink = path, target
	return l, nil
}

// remove removes the socket's file, if this process made it and no other has replaced it.
func (l *listener) remove() {
	// Nothing can be done about a failure: the next daemon replaces a stale socket.
	switch {
	case l.path == "" || identify(l.path) != l.identity:
	case l.oldLink != "" && unix.Symlink(l.oldLink, l.path+"~") == nil:
		_ = unix.Rename(l.path+"~", l.path)
	default:
		_ = unix.Unlink(l.path)
	}
}

// accept passes each client that is root, or the daemon's own user, to admit. It returns once the socket is closed.
func (l *listener) accept(admit func(client *os.File)) {
	raw, err := l.file.SyscallConn()
	for err == nil {
		err = raw.Read(func(uintptr) bool { return l.acceptWaiting(admit) != unix.EAGAIN })
		if err == nil { // Out of descriptors or memory. The client is still in the backlog.
			time.Sleep(50 * time.Millisecond)
		}
	}
}

// acceptWaiting takes each waiting client, and returns the error that stopped it.
func (l *listener) acceptWaiting(admit func(client *os.File)) error {
	for {
		fd, _, err := unix.Accept4(l.fd, unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
		if err == unix.EINTR || err == unix.ECONNABORTED {
			continue
		} else if err != nil {
			return err
		}
		peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err != nil || peer.Uid != 0 && peer.Uid != uint32(unix.Geteuid()) {
			rawfs.Close(fd)
			continue
		}
		admit(os.NewFile(uintptr(fd), "control client"))
	}
}
