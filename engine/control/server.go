package control

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// Server is the daemon's end of the sockets.
type Server struct {
	// About is for Varlink's clients. It must not change once Serve has been called.
	About About

	listeners []*listener

	mu      sync.Mutex
	clients []*os.File
	closed  bool
}

// Listen makes both sockets, and runDir if it is missing. It replaces sockets that no daemon listens on.
// If one does, Listen asks it to make way, and fails if it stays.
func Listen(runDir string) (*Server, error) { return ListenBeside(runDir, nil) }

// ListenBeside is Listen for a daemon that a service manager passed descriptors. It takes over those that are
// control sockets, leaves the others alone, and makes only the socket that is still missing.
func ListenBeside(runDir string, inherited []int) (*Server, error) {
	s, err := open(runDir, inherited)
	if !isInUse(err) {
		return s, err
	}
	_ = Send(runDir, makeWayTime, Request{Kind: MakeWay}) // Whatever the answer, only the sockets tell whether it went.
	for start := time.Now(); isInUse(err) && time.Since(start) < leavingTime; {
		time.Sleep(20 * time.Millisecond)
		s, err = open(runDir, inherited)
	}
	return s, err
}

const (
	makeWayTime = 3 * time.Second // for another daemon to answer MakeWay
	leavingTime = time.Second     // and then to close its sockets
)

func open(runDir string, inherited []int) (*Server, error) {
	s := new(Server)
	for _, fd := range inherited {
		if l, err := adoptListener(fd); err == nil {
			s.listeners = append(s.listeners, l)
		}
	}
	supervised := s.listeners != nil
	for _, p := range protocols() {
		if slices.ContainsFunc(s.listeners, func(l *listener) bool { return l.protocol == p }) {
			continue
		}
		l, err := listen(runDir, p, supervised)
		if err == nil {
			s.listeners = append(s.listeners, l)
		} else if s.listeners == nil || !supervised && isInUse(err) { // Otherwise one socket is better than no daemon.
			s.Remove()
			_ = s.Close()
			return nil, err
		}
	}
	return s, nil
}

func listen(runDir string, p protocol, supervised bool) (*listener, error) {
	path := p.path(runDir)
	if supervised && p == packets {
		// systemd 262 has a link to its Varlink socket here, which no udevadm before 258 can use.
		if target, _ := rawfs.CWD.ReadLink(path); rawfs.Base(target) == udevInterface {
			return newListenerForLink(path, target)
		}
	}
	return newListener(path, p)
}

func isInUse(err error) bool { return errors.Is(err, inUseError{}) }

// Adopt takes over a socket of either protocol that another process bound.
func Adopt(fd int) (*Server, error) {
	l, err := adoptListener(fd)
	if err != nil {
		return nil, err
	}
	return &Server{listeners: []*listener{l}}, nil
}

// Fd returns the first listening descriptor, which stays the server's to close. After Listen it is the packet socket.
func (s *Server) Fd() int { return s.listeners[0].fd }

// Remove removes the files of the sockets that the server made, and leaves those of a service manager.
// While the file at Path is there, libdevmapper waits for a daemon. It must be called before Close.
func (s *Server) Remove() {
	for _, l := range s.listeners {
		l.remove()
	}
}

// Close ends Serve and hangs up on every client. It leaves the sockets' files, as another process may share them.
func (s *Server) Close() (err error) {
	for _, l := range s.listeners {
		err = cmp.Or(l.file.Close(), err)
	}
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
// has returned for all its requests. One that asked for Exit stays connected until Close, or until the process ends.
func (s *Server) Serve(handle func(Request)) {
	serve := func(l *listener) {
		l.accept(func(client *os.File) { go s.converse(client, l.protocol, handle) })
	}
	var others sync.WaitGroup
	for _, l := range s.listeners[1:] {
		others.Go(func() { serve(l) })
	}
	serve(s.listeners[0])
	others.Wait()
}

func (s *Server) converse(client *os.File, p protocol, handle func(Request)) {
	s.mu.Lock()
	s.clients = append(s.clients, client)
	closed := s.closed
	s.mu.Unlock()
	if !closed && s.answer(client, p, handle) {
		return
	}
	_ = client.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.clients, client); i >= 0 {
		s.clients = slices.Delete(s.clients, i, i+1)
	}
}

// answer handles all that a client sends, and reports whether it asked for Exit.
func (s *Server) answer(client *os.File, p protocol, handle func(Request)) (exits bool) {
	if p == calls {
		// The small build gets here on a service manager's socket, and hangs up so that the client need not wait.
		return !edition.Small && serveVarlink(client, &s.About, handle)
	}
	return servePackets(client, handle)
}
