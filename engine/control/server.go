package control

import (
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// Server is the daemon's end of the socket.
type Server struct {
	fd   int
	file *os.File

	mu      sync.Mutex
	clients []*os.File
	closed  bool
}

// Listen makes the socket, and runDir if it is missing. It replaces a socket that no daemon listens on.
func Listen(runDir string) (*Server, error) {
	path := Path(runDir)
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err == nil {
		if err = bind(fd, runDir); err == nil {
			return &Server{fd: fd, file: os.NewFile(uintptr(fd), path)}, nil
		}
		_ = unix.Close(fd)
	}
	return nil, &os.PathError{Op: "listen on", Path: path, Err: err}
}

func bind(fd int, runDir string) error {
	if err := rawfs.CWD.MkdirAll(runDir); err != nil {
		return err
	}
	// The file that bind makes takes this mode, so there is no moment at which others can connect.
	if err := unix.Fchmod(fd, 0o600); err != nil {
		return err
	}
	address := &unix.SockaddrUnix{Name: Path(runDir)}
	err := unix.Bind(fd, address)
	if err == unix.EADDRINUSE {
		other, dialErr := dial(address.Name, 0)
		if dialErr == nil {
			_ = unix.Close(other)
		}
		if dialErr == nil || dialErr == unix.EAGAIN {
			return errors.New("another device manager is running; end it with \"udevadm control --exit\"")
		} else if !IsAbsent(dialErr) {
			return dialErr
		}
		if err = unix.Unlink(address.Name); err == nil {
			err = unix.Bind(fd, address)
		}
	}
	if err != nil {
		return err
	}
	return unix.Listen(fd, unix.SOMAXCONN)
}

// Adopt takes over a socket that another process bound.
func Adopt(fd int) (*Server, error) {
	domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	kind, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	if domain != unix.AF_UNIX || kind != unix.SOCK_SEQPACKET || unix.Listen(fd, unix.SOMAXCONN) != nil || unix.SetNonblock(fd, true) != nil {
		return nil, errors.New("the inherited descriptor is not a control socket")
	}
	unix.CloseOnExec(fd)
	return &Server{fd: fd, file: os.NewFile(uintptr(fd), "control")}, nil
}

// Fd returns the listening descriptor, which stays the server's to close.
func (s *Server) Fd() int { return s.fd }

// Close ends Serve and hangs up on every client. It leaves the file at Path, as another process may share the socket.
func (s *Server) Close() error {
	err := s.file.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, client := range s.clients {
		_ = client.Close()
	}
	s.clients, s.closed = nil, true
	return err
}

// Serve passes the requests of root, and of the daemon's own user, to handle. It returns after Close.
//
// Each client has its own goroutine, so handle must be safe for concurrent use. A client waits until handle
// has returned for all its requests. One that asked for Exit waits for Close, or for the process to end.
func (s *Server) Serve(handle func(Request)) {
	raw, err := s.file.SyscallConn()
	for err == nil {
		err = raw.Read(func(uintptr) bool { return s.acceptAll(handle) != unix.EAGAIN })
		if err == nil { // Out of descriptors or memory. The client is still in the backlog.
			time.Sleep(50 * time.Millisecond)
		}
	}
}

// acceptAll starts to serve each waiting client, and returns the error that stopped it.
func (s *Server) acceptAll(handle func(Request)) error {
	for {
		fd, _, err := unix.Accept4(s.fd, unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
		if err == unix.EINTR || err == unix.ECONNABORTED {
			continue
		} else if err != nil {
			return err
		}
		peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err != nil || peer.Uid != 0 && peer.Uid != uint32(unix.Geteuid()) {
			_ = unix.Close(fd)
			continue
		}
		go s.converse(os.NewFile(uintptr(fd), "control client"), handle)
	}
}

func (s *Server) converse(client *os.File, handle func(Request)) {
	s.mu.Lock()
	s.clients = append(s.clients, client)
	closed := s.closed
	s.mu.Unlock()
	if !closed && readRequests(client, handle) {
		return
	}
	_ = client.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.clients, client); i >= 0 {
		s.clients = slices.Delete(s.clients, i, i+1)
	}
}

// readRequests handles all that a client sends, and reports whether it asked for Exit.
func readRequests(client *os.File, handle func(Request)) (exits bool) {
	buffer := make([]byte, messageSize+1) // One more, to see that a message is too long.
	for {
		n, err := client.Read(buffer)
		request, ok := decode(buffer[:n])
		if err != nil || ok && request.Kind == endMark {
			return exits
		} else if ok {
			handle(request)
			exits = exits || request.Kind == Exit
		}
	}
}
