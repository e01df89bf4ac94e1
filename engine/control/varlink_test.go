package control

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// peer is a Varlink client that shares no code with the server.
type peer struct {
	net.Conn
	replies *bufio.Reader
}

func newPeer(t *testing.T, runDir string) peer {
	t.Helper()
	conn, err := net.Dial("unix", VarlinkPath(runDir))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	return peer{conn, bufio.NewReader(conn)}
}

func (p peer) call(message string) (string, error) {
	_, _ = io.WriteString(p, message) // A server that refuses a long message hangs up in the middle.
	reply, err := p.replies.ReadString(0)
	return strings.TrimSuffix(reply, "\x00"), err
}

func TestVarlinkRepliesAreThoseOfSystemd(t *testing.T) {
	dir := runDir(t)
	d := start(t, dir, func(Request) {})
	invalid := func(name string) string {
		return `{"error":"org.varlink.service.InvalidParameter","parameters":{"parameter":"` + name + `"}}`
	}
	const done = `{"parameters":{}}`
	p := newPeer(t, dir)
	for _, c := range [][2]string{
		{`service.Ping","parameters":null,"more":true`, done},
		{`service.Ping","parameters":{"x":1}`, invalid("x")},
		{`service.Ping","parameters":{"":1}`, invalid("")},
		{`service.Nope"`, `{"error":"org.varlink.service.MethodNotFound","parameters":{"method":"io.systemd.service.Nope"}}`},
		{`service.Reload","parameters":{"allowInteractiveAuthentication":true}`, done},
		{`service.SetLogLevel","parameters":{"level":null}`, done},
		{`service.SetLogLevel","parameters":{"level":8}`, invalid("level")},
		{`service.SetLogLevel","parameters":{"level":"7"}`, invalid("level")},
		{`service.SetLogLevel"`, invalid("level")},
		{`service.GetLogLevel"`, `{"parameters":{"level":5}}`},
		{`service.GetEnvironment"`, `{"parameters":{"environment":["HOME=/"]}}`},
		{`Udev.SetChildrenMax","parameters":{"number":-1}`, invalid("number")},
		{`Udev.SetChildrenMax","parameters":{"number":1.5}`, invalid("number")},
		{`Udev.SetChildrenMax","parameters":{"number":4294967295}`, done},
		{`Udev.SetTrace","parameters":{"enable":1}`, invalid("enable")},
		{`Udev.SetEnvironment","parameters":{"assignments":["GOOD=1","bad"]}`, invalid("assignments")},
		{`Udev.SetEnvironment","parameters":{"assignments":["A=b\u0000C=d"]}`, invalid("assignments")},
		{`Udev.SetEnvironment","parameters":{"assignments":{"x":"A=b"}}`, invalid("assignments")},
		{`Udev.SetEnvironment", "parameters" : {"assignments":["A=\u00e9\"", "B="]}`, done},
		{`Udev.Revert","oneway":true}` + "\x00" + `{"method":"io.systemd.service.GetLogLevel"`, `{"parameters":{"level":5}}`},
	} {
		if reply, err := p.call(`{"method":"io.systemd.` + c[0] + "}\x00"); reply != c[1] {
			t.Errorf("%s: got %s, %v; want %s", c[0], reply, err, c[1])
		}
	}
	d.expect(t, Request{Kind: Ping}, Request{Kind: Reload}, Request{Kind: SetLogLevel, Number: -1}, Request{Kind: SetChildrenMax, Number: 1<<31 - 1},
		Request{Kind: SetEnv, Text: `A=é"`}, Request{Kind: SetEnv, Text: "B="}, Request{Kind: Revert})
}

func TestMalformedCallsAreHungUpOn(t *testing.T) {
	dir := runDir(t)
	d := start(t, dir, func(Request) {})
	_, err := io.WriteString(newPeer(t, dir), `{"method":`) // This one stalls, and holds up nobody.
	must(t, err)
	const reload = `{"method":"io.systemd.service.Reload"`
	for name, message := range map[string]string{
		"another protocol": "GET / HTTP/1.1\r\n",
		"empty":            "\x00",
		"cut short":        reload + "\x00",
		"no method":        "{}\x00",
		"array":            reload + `,"parameters":[]}` + "\x00",
		"deep":             reload + `,"x":` + strings.Repeat("[", 20000) + strings.Repeat("]", 20000) + "}\x00",
		"endless":          reload + `,"x":"` + strings.Repeat("x", 1<<20),
	} {
		if reply, err := newPeer(t, dir).call(message); err != io.EOF && !errors.Is(err, unix.ECONNRESET) {
			t.Errorf("%s: got %q, %v", name, reply, err)
		}
	}
	must(t, Send(dir, patience, Request{Kind: Revert}))
	d.expect(t, Request{Kind: Revert})
}

// inherit returns a socket as a service manager passes it.
func inherit(t *testing.T, runDir string, p protocol) int {
	t.Helper()
	l, err := newListener(p.path(runDir), p)
	must(t, err)
	t.Cleanup(func() { _ = l.file.Close() })
	fd, err := unix.FcntlInt(uintptr(l.fd), unix.F_DUPFD_CLOEXEC, 0)
	must(t, err)
	return fd
}

func everyRequest() []Request {
	return []Request{
		{Kind: SetLogLevel, Number: 7}, {Kind: SetLogLevel, Number: -1}, {Kind: StopExecQueue}, {Kind: StartExecQueue}, {Kind: Reload},
		{Kind: SetEnv, Text: `K="` + strings.Repeat("v", 252)}, {Kind: SetChildrenMax, Number: 3},
		{Kind: Ping}, {Kind: SetTrace, Number: 1}, {Kind: Revert}, {Kind: Status},
	}
}

func TestSendSpeaksWhatTheDaemonHas(t *testing.T) {
	for _, p := range []protocol{packets, calls} {
		dir := runDir(t)
		server, err := Adopt(inherit(t, dir, p))
		must(t, err)
		if p == calls {
			must(t, os.Symlink(VarlinkPath(dir), Path(dir)))
		}
		d, want := serve(t, server, func(Request) {}), everyRequest()
		for _, r := range want {
			must(t, Send(dir, patience, r))
		}
		long := Request{Kind: SetEnv, Text: "K=" + strings.Repeat("v", 254)}
		if err := Send(dir, patience, long); p == calls {
			must(t, err)
			want = append(want, long)
		} else if err == nil {
			t.Error("a property was cut short")
		}
		d.expect(t, want...)
	}
}

func TestTheMissingSocketIsMadeAndRemoved(t *testing.T) {
	for name, passed := range map[string][]protocol{"no manager": nil, "systemd 257": {packets}, "systemd 258": {packets, calls}, "systemd 262": {calls}} {
		dir, inherited := runDir(t), []int{0} // Standard input stands for a descriptor of another kind.
		for _, p := range passed {
			inherited = append(inherited, inherit(t, dir, p))
		}
		if name == "systemd 262" {
			must(t, os.Symlink(VarlinkPath(dir), Path(dir)))
		}
		files := func() (list string) {
			entries, _ := os.ReadDir(dir)
			for _, entry := range entries {
				list += entry.Type().String() + " " + entry.Name() + "\n"
			}
			return list
		}
		before := files()
		server, err := ListenBeside(dir, inherited)
		must(t, err)
		serve(t, server, func(Request) {})
		for _, p := range []protocol{packets, calls} {
			c, err := connect(dir, patience, p == calls)
			if must(t, errors.Join(err, c.ask([]Request{{Kind: Ping}}), unix.Close(c.fd))); c.protocol != p {
				t.Errorf("%s: nothing listens at %s", name, p.path(dir))
			}
		}
		if server.Remove(); files() != before {
			t.Errorf("%s: found\n%sand left\n%s", name, before, files())
		}
	}
}

func TestADaemonThatAgreesMakesWay(t *testing.T) {
	dir, asked := runDir(t), make(chan Request, 1)
	old := start(t, dir, func(r Request) { asked <- r })
	go func() {
		if (<-asked).Kind == MakeWay {
			old.Remove()
			_ = old.Close()
		}
	}()
	next := start(t, dir, func(Request) {})
	must(t, Send(dir, patience, Request{Kind: Ping}))
	next.expect(t, Request{Kind: Ping})
}

func TestRemoveSparesAnotherDaemonsFiles(t *testing.T) {
	dir := runDir(t)
	old := start(t, dir, func(Request) {})
	must(t, os.RemoveAll(dir))
	start(t, dir, func(Request) {})
	old.Remove()
	must(t, Send(dir, patience, Request{Kind: Ping}))
}

func TestListenBesideTheDaemonOf262(t *testing.T) {
	dir := runDir(t)
	server, err := Adopt(inherit(t, dir, calls))
	must(t, errors.Join(err, os.Symlink(VarlinkPath(dir), Path(dir))))
	d := serve(t, server, func(Request) {})
	if _, err := Listen(dir); !isInUse(err) {
		t.Errorf("while it runs: %v", err)
	}
	if target, _ := os.Readlink(Path(dir)); target != VarlinkPath(dir) {
		t.Error("its link was replaced")
	}
	d.expect(t)
}

func TestVarlinkctlDrivesTheServer(t *testing.T) {
	varlinkctl := lab.Debian13.Tool(t, "varlinkctl", "systemd")
	dir := runDir(t)
	d := start(t, dir, func(Request) {})
	var info struct{ Interfaces []string }
	must(t, json.Unmarshal([]byte(lab.Run(t, varlinkctl, "info", "--json=short", VarlinkPath(dir))), &info))
	listed := ""
	for _, iface := range info.Interfaces { // It finds the methods by parsing each description.
		listed += lab.Run(t, varlinkctl, "list-methods", VarlinkPath(dir), iface)
	}
	for _, m := range methods() {
		if !strings.Contains(listed, m.iface+"."+m.name+"\n") {
			t.Errorf("%s is not among\n%s", m.name, listed)
		}
	}
	lab.Run(t, varlinkctl, "call", VarlinkPath(dir), "io.systemd.Udev.SetChildrenMax", `{"number":4}`)
	d.expect(t, Request{Kind: SetChildrenMax, Number: 4})
}

func TestSystemdsUdevadmDrivesTheServer(t *testing.T) {
	for name, suite := range map[string]lab.Suite{"252": lab.Host, "257": lab.Debian13, "sid": lab.Sid} {
		t.Run(name, func(t *testing.T) {
			udevadm := suite.Tool(t, "udevadm", "udev")
			lab.Isolate(t, func() {
				d := start(t, "/run/udev", func(Request) {})
				for _, order := range []string{"--stop-exec-queue", "--log-level=debug", "-S", "-R", "--property=A=b c", "-m9", "--ping"} {
					lab.Run(t, udevadm, "control", order)
				}
				lab.Run(t, udevadm, "settle")
				d.expect(t, Request{Kind: StopExecQueue}, Request{Kind: SetLogLevel, Number: 7}, Request{Kind: StartExecQueue}, Request{Kind: Reload},
					Request{Kind: SetEnv, Text: "A=b c"}, Request{Kind: SetChildrenMax, Number: 9}, Request{Kind: Ping}, Request{Kind: Ping})
			})
		})
	}
}

func TestSendDrivesSystemdsDaemon(t *testing.T) {
	for name, suite := range map[string]lab.Suite{"257": lab.Debian13, "sid": lab.Sid} {
		t.Run(name, func(t *testing.T) {
			argv := lab.Command(t, suite.Udev(t)+"/usr/lib/systemd/systemd-udevd")
			lab.Isolate(t, func() {
				for _, dir := range []string{"/etc/udev", "/lib/udev", "/usr/lib/udev", "/usr/local/lib/udev"} {
					if err := unix.Mount("none", dir, "tmpfs", 0, ""); err != unix.ENOENT { // The computer's own rules must not run.
						must(t, err)
					}
				}
				var log strings.Builder
				daemon := exec.Command(argv[0], argv[1:]...)
				daemon.Env, daemon.Stderr = []string{"SYSTEMD_LOG_TARGET=console"}, &log
				must(t, daemon.Start())
				for start := time.Now(); IsAbsent(Send("/run/udev", patience, Request{Kind: Ping})) && time.Since(start) < patience; {
					time.Sleep(10 * time.Millisecond)
				}
				must(t, Send("/run/udev", patience, everyRequest()...))
				must(t, Send("/run/udev", patience, Request{Kind: SetLogLevel, Number: 7}, Request{Kind: SetChildrenMax, Number: 4711}))
				must(t, errors.Join(Send("/run/udev", patience, Request{Kind: Exit}), daemon.Wait()))
				if !strings.Contains(log.String(), "4711") {
					t.Errorf("the daemon said:\n%s", &log)
				}
			})
		})
	}
}

// conversation feeds a server its input, and keeps its replies.
type conversation struct {
	io.Reader
	strings.Builder
}

func FuzzServeVarlink(f *testing.F) {
	for _, r := range append(everyRequest(), Request{Kind: Exit}) {
		f.Add(callFor(r))
	}
	f.Add(`{"method":"org.varlink.service.GetInterfaceDescription","parameters":{"interface":"io.systemd.Udev"}}` + "\x00")
	f.Fuzz(func(t *testing.T, input string) {
		c := conversation{Reader: strings.NewReader(input)}
		serveVarlink(&c, &About{}, func(r Request) {
			var again []Request
			serveVarlink(&conversation{Reader: strings.NewReader(callFor(r))}, &About{}, func(r Request) { again = append(again, r) })
			if len(r.Text) < 4096 && (len(again) != 1 || again[0] != r) {
				t.Errorf("%+v came back as %+v", r, again)
			}
		})
		for reply := range strings.FieldsFuncSeq(c.String(), func(r rune) bool { return r == 0 }) {
			if !json.Valid([]byte(reply)) {
				t.Errorf("the reply %q is not JSON", reply)
			}
		}
	})
}
