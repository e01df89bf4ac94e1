package control

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/devicetest"
)

const patience = 30 * time.Second

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// daemon notes the requests that it is given.
type daemon struct {
	*Server
	mu   sync.Mutex
	seen []Request
}

func start(t *testing.T, runDir string, act func(Request)) *daemon {
	t.Helper()
	server, err := Listen(runDir)
	must(t, err)
	return serve(t, server, act)
}

func serve(t *testing.T, server *Server, act func(Request)) *daemon {
	server.About = About{Version: "1.0", Environment: []string{"HOME=/"}, LogLevel: func() int { return 5 }}
	d, ended := &daemon{Server: server}, make(chan struct{})
	go func() {
		defer close(ended)
		server.Serve(func(r Request) {
			act(r)
			d.mu.Lock()
			defer d.mu.Unlock()
			d.seen = append(d.seen, r)
		})
	}()
	t.Cleanup(func() { _ = server.Close(); <-ended })
	return d
}

func (d *daemon) expect(t *testing.T, want ...Request) {
	t.Helper()
	d.mu.Lock()
	defer d.mu.Unlock()
	if diff := cmp.Diff(want, d.seen); diff != "" {
		t.Error(diff)
	}
}

func runDir(t *testing.T) string { return devicetest.New(t, "").Roots.Run + "/new" }

func TestSendReturnsAfterTheDaemonActed(t *testing.T) {
	dir := runDir(t)
	d := start(t, dir, func(Request) { time.Sleep(2 * time.Millisecond) })
	requests := everyRequest()
	must(t, Send(dir, patience, requests...))
	d.expect(t, requests...)
}

func TestStalledAndMalformedClientsHarmNobody(t *testing.T) {
	dir, release := runDir(t), make(chan struct{})
	defer close(release)
	d := start(t, dir, func(r Request) {
		if r.Kind == Reload {
			<-release
		}
	})
	silent, err := dial(Path(dir), packets, patience)
	must(t, err)
	if err := Send(dir, 20*time.Millisecond, Request{Kind: Reload}); !errors.Is(err, unix.ETIMEDOUT) {
		t.Errorf("with a stuck daemon: %v", err)
	}
	must(t, Send(dir, patience, Request{Kind: Ping}))

	var good, unknown, end message
	must(t, errors.Join(good.encode(Request{Kind: Revert}), unknown.encode(Request{Kind: 99}), end.encode(Request{})))
	for _, m := range [][]byte{good[:40], append(good[:], 0), make([]byte, messageSize), unknown[:], good[:], end[:]} {
		must(t, unix.Sendto(silent, m, 0, nil))
	}
	must(t, (&connection{fd: silent, start: time.Now(), timeout: patience}).awaitHangUp())
	must(t, unix.Close(silent))
	d.expect(t, Request{Kind: Ping}, Request{Kind: Revert})
}

func TestExitIsAnsweredByLeaving(t *testing.T) {
	for _, p := range []protocol{packets, calls} {
		dir, asked, answer := runDir(t), make(chan Request, 1), make(chan error)
		server, err := Adopt(inherit(t, dir, p))
		must(t, err)
		d := serve(t, server, func(r Request) { asked <- r })
		go func() { answer <- Send(dir, patience, Request{Kind: Exit}) }()
		<-asked
		select {
		case err := <-answer:
			t.Fatalf("the client returned %v while the daemon ran", err)
		case <-time.After(50 * time.Millisecond):
		}
		must(t, d.Close())
		must(t, <-answer)
	}
}

func TestListenReplacesOnlyAStaleSocket(t *testing.T) {
	dir := runDir(t)
	if err := Send(dir, patience); !IsAbsent(err) {
		t.Errorf("with no socket: %v", err)
	}
	first := start(t, dir, func(Request) {})
	if stat, err := os.Stat(Path(dir)); err != nil || stat.Mode().Perm() != 0o600 {
		t.Errorf("the socket is %v, %v", stat, err)
	}
	if _, err := Listen(dir); err == nil || !strings.Contains(err.Error(), "another device manager is running") {
		t.Errorf("beside a live daemon: %v", err)
	}
	must(t, first.Close())
	if err := Send(dir, patience); !IsAbsent(err) {
		t.Errorf("with a stale socket: %v", err)
	}
	start(t, dir, func(Request) {})
	must(t, Send(dir, patience, Request{Kind: Ping}))
}

func TestAdopt(t *testing.T) {
	dir := runDir(t)
	parent, err := Listen(dir)
	must(t, err)
	fd, err := unix.Dup(parent.Fd())
	must(t, errors.Join(err, parent.Close()))
	child, err := Adopt(fd)
	must(t, err)
	go child.Serve(func(Request) {})
	must(t, errors.Join(Send(dir, patience, Request{Kind: Ping}), child.Close()))
	if _, err := Adopt(-1); err == nil {
		t.Error("a closed descriptor was adopted")
	}
}

func TestOtherUsersAreRefused(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can act as another user")
	}
	dir := runDir(t)
	d := start(t, dir, func(Request) {})
	for _, path := range []string{Path(dir), VarlinkPath(dir), filepath.Join(dir, "../../..")} { // As a careless service manager might.
		must(t, os.Chmod(path, 0o777))
	}
	answer := make(chan error)
	go func() {
		runtime.LockOSThread() // The thread ends with the goroutine, and only it changes its user.
		if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, 1000, 1000, 1000); errno != 0 {
			answer <- errors.ErrUnsupported
			return
		}
		answer <- Send(dir, patience, Request{Kind: Reload})
		answer <- Send(dir, patience, Request{Kind: Revert}) // This one goes by Varlink.
	}()
	for range 2 {
		if err := <-answer; err == errors.ErrUnsupported {
			t.Skip("there is no other user")
		} else if !errors.Is(err, unix.ECONNRESET) && !errors.Is(err, unix.EPIPE) {
			t.Errorf("got %v, want to be hung up on", err)
		}
	}
	d.expect(t)
}

func FuzzDecode(f *testing.F) {
	for _, r := range []Request{{Kind: SetEnv, Text: "A=b"}, {Kind: SetChildrenMax, Number: 3}, {Kind: Status}} {
		var m message
		must(f, m.encode(r))
		f.Add(m[:])
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if r, ok := decode(raw); ok {
			var m message
			must(t, m.encode(r))
			if again, ok := decode(m[:]); !ok || again != r {
				t.Errorf("%+v came back as %+v", r, again)
			}
		}
	})
}
