package uevent

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, group Group) *Socket {
	t.Helper()
	s, err := Open(group)
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// drain returns the value of key in each waiting event.
func drain(t *testing.T, s *Socket, key string) string {
	t.Helper()
	var values []string
	for {
		event, err := s.Receive()
		if err == unix.EAGAIN {
			return strings.Join(values, " ")
		}
		must(t, err)
		values = append(values, Value(event, key))
	}
}

// rename makes the kernel send a move event for the private namespace's loopback interface.
func rename(t *testing.T, from, to string) {
	t.Helper()
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	must(t, err)
	var request [40]byte
	copy(request[:], from)
	copy(request[unix.IFNAMSIZ:], to)
	must(t, unix.IoctlSetString(fd, unix.SIOCSIFNAME, string(request[:])))
	must(t, unix.Close(fd))
}

func announced(t testing.TB, name, subsystem, devType string, tags ...string) *device.Device {
	m := devicetest.New(t, "/devices/virtual/"+name+" "+subsystem+" DEVTYPE="+devType+" SEQNUM=7")
	d := m.Event("add", "/devices/virtual/"+name)
	for _, tag := range tags {
		d.Record().Tags.Add(tag)
	}
	return d
}

func TestOnlyTheKernelSpeaksInItsGroup(t *testing.T) {
	lab.Isolate(t, func() {
		s, other := open(t, Kernel), open(t, None)
		own, err := unix.Getsockname(s.Fd())
		must(t, err)
		message := []byte("add@/devices/x\x00ACTION=add\x00DEVPATH=/devices/x\x00SUBSYSTEM=net\x00")
		must(t, unix.Sendto(other.Fd(), message, 0, &unix.SockaddrNetlink{Groups: uint32(Kernel)}))
		must(t, unix.Sendto(other.Fd(), message, 0, &unix.SockaddrNetlink{Pid: own.(*unix.SockaddrNetlink).Pid}))
		rename(t, "lo", "one")
		event, err := s.Receive()
		if err != nil || !strings.HasPrefix(event, "ACTION=move\x00DEVPATH=/devices/virtual/net/one\x00") || !strings.HasSuffix(event, "\x00") {
			t.Errorf("got %q, %v", event, err)
		}
		if rest := drain(t, s, "DEVPATH"); rest != "" {
			t.Errorf("also got %q", rest)
		}
	})
}

func TestOnlyRootsWholeBroadcastsCount(t *testing.T) {
	lab.Isolate(t, func() {
		s, sender := open(t, Udev), open(t, None)
		good := AppendMessage(nil, announced(t, "good", "block", "disk"))
		// This fails in a user namespace, which has no other user.
		user := unix.UnixCredentials(&unix.Ucred{Pid: int32(os.Getpid()), Uid: 1000})
		if err := unix.Sendmsg(sender.Fd(), good, user, &unix.SockaddrNetlink{Groups: uint32(Udev)}, 0); err != nil {
			t.Log("no broadcast as another user:", err)
		}
		must(t, sender.Broadcast(good[:len(good)-1]))
		must(t, sender.Broadcast([]byte("add@/x\x00DEVPATH=/x\x00")))
		must(t, sender.Broadcast(good))
		if got := drain(t, s, "DEVPATH"); got != "/devices/virtual/good" {
			t.Errorf("got %q", got)
		}
		s.vector.SetLen(len(good))
		must(t, sender.Broadcast(append(good, "MORE=1\x00"...)))
		if got := drain(t, s, "DEVPATH"); got != "" {
			t.Errorf("a message that was cut short gave %q", got)
		}
	})
}

func TestFallbackSeesTheSameSender(t *testing.T) {
	lab.Isolate(t, func() {
		s := open(t, Kernel|Udev)
		must(t, open(t, None).Broadcast([]byte("hello")))
		n, err := s.readBySocketcall()
		if err != nil || n != 5 || s.sender.Pid == 0 || Group(s.sender.Groups) != Udev || s.extra.Type != unix.SCM_CREDENTIALS {
			t.Errorf("got %d, %v, from %+v with %+v", n, err, s.sender, s.extra)
		}
	})
}

func TestOverflowIsReported(t *testing.T) {
	lab.Isolate(t, func() {
		s := open(t, Kernel)
		must(t, unix.SetsockoptInt(s.Fd(), unix.SOL_SOCKET, unix.SO_RCVBUF, 1))
		for range 10 {
			rename(t, "lo", "one")
			rename(t, "one", "lo")
		}
		if _, err := s.Receive(); err != unix.ENOBUFS {
			t.Errorf("got %v", err)
		}
		if got := drain(t, s, "INTERFACE"); !strings.HasPrefix(got, "one") {
			t.Errorf("the events that did fit are %q", got)
		}
	})
}

func TestOnlyFiltersInTheKernel(t *testing.T) {
	lab.Isolate(t, func() {
		const net = "move@/devices/virtual/net/"
		s, name := open(t, Kernel), "lo"
		walk := func(want string) {
			t.Helper()
			for _, next := range []string{"dm-0", "dn", "x1", "lo"} {
				rename(t, name, next)
				name = next
			}
			if got := drain(t, s, "INTERFACE"); got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		must(t, s.Only(strings.Repeat("m", maxPrefix), net+"dm-", net+"x"))
		walk("dm-0 x1")
		must(t, s.Only())
		walk("dm-0 dn x1 lo")
		if s.Only(strings.Repeat("m", maxPrefix+1)) == nil {
			t.Error("a prefix past the limit was taken")
		}
	})
}

func TestWaitOnAnAdoptedSocket(t *testing.T) {
	lab.Isolate(t, func() {
		if _, err := Adopt(int(os.Stdout.Fd())); err == nil {
			t.Fatal("standard output was adopted")
		}
		fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_KOBJECT_UEVENT)
		must(t, err)
		s, err := Adopt(fd)
		must(t, err)
		calls := 0
		must(t, s.Wait(func() bool {
			got := drain(t, s, "INTERFACE")
			if calls++; calls == 1 {
				rename(t, "lo", "one")
			}
			return got == "one"
		}))
		never := func() bool { return false }
		must(t, s.SetDeadline(time.Now().Add(time.Millisecond)))
		if err := s.Wait(never); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("past the deadline: %v", err)
		}
		must(t, s.SetDeadline(time.Time{}))
		time.AfterFunc(time.Millisecond, func() { _ = s.Close() })
		if s.Wait(never) == nil {
			t.Error("no error after Close")
		}
	})
}

func TestAnEventCostsOneAllocation(t *testing.T) {
	lab.Isolate(t, func() {
		d, sender := announced(t, "sda", "block", "disk", "systemd"), open(t, None)
		message := AppendMessage(nil, d)
		send := func() { must(t, sender.Broadcast(AppendMessage(message[:0], d))) }
		if n := testing.AllocsPerRun(20, send); n != 0 {
			t.Errorf("%v allocations to send", n)
		}
		s := open(t, Udev)
		if n := testing.AllocsPerRun(20, func() { send(); _, err := s.Receive(); must(t, err) }); n != 1 {
			t.Errorf("%v allocations to receive", n)
		}
	})
}

// libudevClient prints what a monitor with filters, which libudev has the kernel apply, receives.
const libudevClient = `
import ctypes as c, select, sys
u = c.CDLL(sys.argv[1])
for f in u.udev_new, u.udev_monitor_new_from_netlink, u.udev_monitor_receive_device: f.restype = c.c_void_p
u.udev_device_get_sysname.restype = c.c_char_p
m = c.c_void_p(u.udev_monitor_new_from_netlink(c.c_void_p(u.udev_new()), b"udev"))
u.udev_monitor_filter_add_match_subsystem_devtype(m, b"block", b"partition")
u.udev_monitor_filter_add_match_subsystem_devtype(m, b"net", None)
u.udev_monitor_filter_add_match_subsystem_devtype(m, b"usb", b"usb_device")
u.udev_monitor_filter_add_match_tag(m, b"uaccess")
u.udev_monitor_filter_add_match_tag(m, b"seat")
u.udev_monitor_enable_receiving(m)
print("ready", flush=True)
while select.select([u.udev_monitor_get_fd(m)], [], [], 20)[0]:
    d = c.c_void_p(u.udev_monitor_receive_device(m))
    name = u.udev_device_get_sysname(d).decode() if d else "unfiltered"
    print(name, u.udev_device_has_current_tag(d, b"seat"))
    if name == "last": break
`

// libudev returns a function that starts the client. That in turn returns one that waits for all the client prints.
func libudev(t *testing.T) func() func() string {
	python := lab.Tool(t, "python3", "python3")
	libraries, _ := filepath.Glob(lab.Package(t, "libudev1") + "/usr/lib/*/libudev.so.1")
	if len(libraries) == 0 {
		t.Fatal("the package has no libudev.so.1")
	}
	return func() func() string {
		client := exec.Command(python, "-c", libudevClient, libraries[0])
		client.Stderr = os.Stderr
		pipe, err := client.StdoutPipe()
		must(t, err)
		must(t, client.Start())
		output := bufio.NewReader(pipe)
		_, err = output.ReadString('\n')
		must(t, err)
		return func() string {
			got, _ := io.ReadAll(output)
			must(t, client.Wait())
			return string(got)
		}
	}
}

func TestLibudevFiltersWhatTheDaemonSends(t *testing.T) {
	listen, udevbox := libudev(t), lab.Binary(t)
	lab.Isolate(t, func() {
		must(t, os.WriteFile("/run/test.rules", []byte(`KERNEL=="seated|last", TAG+="seat"`), 0o644))
		must(t, os.WriteFile("/run/udev.conf", []byte("udev_rules=/run/test.rules"), 0o644))
		t.Setenv("UDEV_CONFIG_FILE", "/run/udev.conf")
		must(t, exec.Command(udevbox, "udevd", "--daemon").Run())
		heard, present := listen(), "lo"
		for _, name := range []string{"untagged", "seated", "last"} {
			rename(t, present, name)
			lab.Run(t, udevbox, "udevadm", "settle")
			present = name
		}
		if got, want := heard(), "seated 1\nlast 1\n"; got != want {
			t.Errorf("libudev got\n%swant\n%s", got, want)
		}
	})
}

func TestLibudevFiltersOurBroadcasts(t *testing.T) {
	listen := libudev(t)
	lab.Isolate(t, func() {
		// libudev listens only if it sees signs of a daemon.
		must(t, os.MkdirAll("/run/udev/control", 0o755))
		heard := listen()
		current := announced(t, "current", "net", "wlan", "seat")
		current.Record().CurrentTags.Add("seat")
		sender := open(t, None)
		for _, d := range []*device.Device{
			announced(t, "disk", "block", "disk", "seat"),
			announced(t, "partition", "block", "partition", "systemd", "uaccess"),
			announced(t, "untagged", "block", "partition"),
			announced(t, "othertag", "net", "wlan", "systemd"),
			announced(t, "input", "input", "partition", "seat"),
			current,
			announced(t, "last", "usb", "usb_device", "seat"),
		} {
			must(t, sender.Broadcast(AppendMessage(nil, d)))
		}
		if got, want := heard(), "partition 0\ncurrent 1\nlast 0\n"; got != want {
			t.Errorf("libudev got\n%swant\n%s", got, want)
		}
	})
}

func TestANewlineAddsNoProperty(t *testing.T) {
	d := announced(t, "sda", "block", "disk")
	d.SetProperty("ID_FS_LABEL", "x\nEVIL=1\x00WORSE=1")
	event := string(udevEntries(AppendMessage([]byte("kept"), d)[4:]))
	if Value(event, "ID_FS_LABEL") != "x EVIL=1 WORSE=1" || strings.Contains(event, "\n") || Value(event, "WORSE") != "" {
		t.Errorf("got %q", event)
	}
}

func TestValue(t *testing.T) {
	for key, want := range map[string]string{"A": "1=2", "AB": "x", "B": "", "C": "last", "D": ""} {
		if got := Value("AB=x\x00\x00A=1=2\x00A=3\x00B\x00C=last", key); got != want {
			t.Errorf("%s is %q, want %q", key, got, want)
		}
	}
}

func FuzzMessage(f *testing.F) {
	m := devicetest.New(f, "")
	good := AppendMessage(nil, announced(f, "sda", "block", "disk", "seat"))
	f.Add(good)
	f.Add(binary.NativeEndian.AppendUint64(good[:offsetAt:offsetAt], 1<<64-1))
	f.Add([]byte("add@/devices/x\x00ACTION=add\x00DEVPATH=/devices/x\x00SUBSYSTEM=net\x00"))
	f.Fuzz(func(t *testing.T, message []byte) {
		for _, entries := range [][]byte{kernelEntries(message), udevEntries(message)} {
			d, err := m.Tree.FromEvent(string(entries), nil)
			if err != nil {
				continue
			}
			if again := string(udevEntries(AppendMessage(nil, d))); Value(again, "DEVPATH") != d.DevPath() {
				t.Errorf("%q was passed on as %q", entries, again)
			}
		}
	})
}

func TestKernelMessagesWithAndWithoutAHeader(t *testing.T) {
	for message, want := range map[string]string{
		"add@/devices/a=b\x00ACTION=add\x00": "ACTION=add\x00",
		"pressed@\x00ACTION=pressed\x00":     "ACTION=pressed\x00",
		"HOME=/@\x00ACTION=pressed\x00":      "HOME=/@\x00ACTION=pressed\x00",
		"libudev\x00ACTION=add\x00":          "",
	} {
		if got := string(kernelEntries([]byte(message))); got != want {
			t.Errorf("%q: got %q, want %q", message, got, want)
		}
	}
}
