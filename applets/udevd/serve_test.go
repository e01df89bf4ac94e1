package udevd

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/uevent"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func (h host) flood(count int) {
	fd, err := unix.Open("/sys/class/net/lo/uevent", unix.O_WRONLY|unix.O_CLOEXEC, 0)
	h.must(err)
	defer func() { _ = unix.Close(fd) }()
	for range count {
		_, err := unix.Write(fd, []byte("change"))
		h.must(err)
	}
}

func TestInterfacesBehindAFloodAreFound(t *testing.T) {
	onHost(t, func(h host) {
		daemon := h.start(h.udevd())
		h.addPairs(5, "old")
		h.udevadm("trigger --action=add --subsystem-match=net --settle")
		h.must(daemon.Process.Signal(unix.SIGSTOP))
		h.addPairs(30, "early")
		h.flood(150000)
		h.addPairs(15, "late")
		h.pairs(2, "link del old#a")
		h.pairs(3, "link set early#a name moved#")
		h.must(daemon.Process.Signal(unix.SIGCONT))
		h.udevadm("settle")
		h.expectRecords(96)
		if !strings.Contains(h.read(logPath), "sysfs will be compared") {
			h.Error("the flood lost no events")
		}
	})
}

func TestARestartForgetsWhatWentAway(t *testing.T) {
	onHost(t, func(h host) {
		daemon := h.start(h.udevd())
		h.addPairs(15, "v")
		h.udevadm("settle")
		h.must(daemon.Process.Kill())
		_ = daemon.Wait()
		h.pairs(10, "link del v#a")
		h.start(h.udevd())
		h.udevadm("settle")
		h.expectRecords(10)
	})
}

func TestControlIsAnsweredDuringAFlood(t *testing.T) {
	onHost(t, func(h host) {
		h.start(h.udevd())
		flood := exec.Command("/bin/sh", "-c", "while :; do echo change >/sys/class/net/lo/uevent; done")
		h.must(flood.Start())
		h.await("the flood", func() bool { return h.read("/run/udev/data/n1") != "" })
		h.udevadm("control --property=DURING=flood --reload --ping")
		h.must(flood.Process.Kill())
		_ = flood.Wait()
		h.udevadm("settle")
	})
}

func TestDetachedProcessesEndWithTheirEvent(t *testing.T) {
	for _, name := range []string{"plain", "first process"} {
		t.Run(name, func(t *testing.T) {
			onHost(t, func(h host) {
				h.write("/run/detach", "#!/bin/sh\nPATH=/usr/bin:/bin\nsleep 1001 &\nsetsid sleep 1002 &\nenv -i setsid sh -c 'setsid sleep 1003 &' &\nsleep 0.3\n")
				h.write(rulesPath, seenRule+`KERNEL=="lo", RUN+="/run/detach"`)
				daemon := h.udevd()
				if name == "first process" { // With a procfs of its own, as in a container.
					daemon.Args = append([]string{"sh", "-c", `mount -t proc proc /proc && exec "$@"`, "sh"}, daemon.Args...)
					daemon.Path, daemon.SysProcAttr = "/bin/sh", &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNS}
				}
				h.start(daemon)
				h.udevadm("trigger --action=add --sysname-match=lo --settle")
				// The first process inherits everybody's orphans, so one with an empty environment may be anybody's.
				want := map[string][]string{"first process": {"sleep 1003"}}[name]
				if left := slices.DeleteFunc(h.processes(), func(line string) bool { return !strings.HasPrefix(line, "sleep") }); !slices.Equal(left, want) {
					h.Errorf("after the event: %q", left)
				}
				h.await("the zombies to go", func() bool { return !slices.Contains(h.processes(), "") })
				if !strings.Contains(h.read(logPath), rulesPath+":2: its program left a process behind") {
					h.Error("the log does not name the rule")
				}
			})
		})
	}
}

func TestProcessesThatAreSpared(t *testing.T) {
	onHost(t, func(h host) {
		sleepers := func() []string {
			h.udevadm("trigger --action=add --sysname-match=lo --settle")
			return slices.Sorted(slices.Values(slices.DeleteFunc(h.processes(), func(line string) bool { return !strings.Contains(line, "sleep 10") })))
		}
		h.write("/run/detach", "#!/bin/bash\nPATH=/usr/bin:/bin\nsetsid bash -c \"exec -a $1 sleep $2\" >/dev/null 2>&1 &\nuntil grep -q ^$1 /proc/$!/cmdline; do :; done\n")
		h.write(rulesPath, `KERNEL=="lo", RUN+="/run/detach sleep 1001"
			KERNEL=="lo", OPTIONS+="keep_processes", RUN+="/run/detach sleep 1002"
			KERNEL=="lo", RUN+="/run/detach @sleep 1003"`)
		h.start(h.udevd())
		if got, want := sleepers(), []string{"@sleep 1003", "sleep 1002"}; !slices.Equal(got, want) {
			h.Errorf("after the event: %q, want %q", got, want)
		}
		if log := h.read(logPath); !strings.Contains(log, `OPTIONS+="keep_processes"`) || !strings.Contains(log, "keep_processes=yes") {
			h.Error("the message about the kill does not name both switches")
		}
		h.write("/run/udev/udev.conf", "udev_defaults=no\nkeep_processes=yes\n")
		h.udevadm("control --reload")
		if got := sleepers(); !slices.Contains(got, "sleep 1001") {
			h.Errorf("with keep_processes=yes: %q", got)
		}
	})
}

func TestListenersAreToldOfAFailedEvent(t *testing.T) {
	onHost(t, func(h host) {
		h.write(rulesPath, `KERNEL=="v0a", NAME="v0b"`)
		h.addPairs(1, "v")
		h.start(h.udevd())
		listener, err := uevent.Open(uevent.Udev)
		h.must(err)
		defer func() { _ = listener.Close() }()
		h.udevadm("trigger --action=add --sysname-match=v0? --settle")
		got := make(map[string]string)
		h.await("both broadcasts", func() bool {
			if event, err := listener.Receive(); err == nil {
				got[uevent.Value(event, "INTERFACE")] = uevent.Value(event, "UDEV_WORKER_FAILED") + " " + uevent.Value(event, "UDEV_WORKER_ERRNO_NAME")
			}
			return len(got) == 2
		})
		if got["v0a"] != "1 EEXIST" || got["v0b"] != " " {
			h.Errorf("only the event whose name is taken should have failed: %q", got)
		}
	})
}

func TestProgramsInheritNoDescriptors(t *testing.T) {
	onHost(t, func(h host) {
		h.write("/run/list", "#!/bin/sh\nexec /bin/ls /proc/self/fd\n")
		h.write(rulesPath, `PROGRAM="/run/list", ENV{OPEN}="%c"`)
		leaked, err := os.Open(rulesPath)
		h.must(err)
		daemon := h.udevd()
		daemon.ExtraFiles = []*os.File{leaked, leaked, leaked}
		h.start(daemon)
		h.udevadm("trigger --action=add --sysname-match=lo --settle")
		if record := h.read("/run/udev/data/n1"); !strings.Contains(record, "E:OPEN=0 1 2 3\n") { // The last is the directory.
			h.Errorf("record: %q", record)
		}
	})
}

func TestSignalsAndNotifications(t *testing.T) {
	onHost(t, func(h host) {
		manager, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "/run/notify"})
		h.must(err)
		expect := func(want string) {
			h.Helper()
			message := make([]byte, 256)
			n, err := manager.Read(message)
			if h.must(err); !regexp.MustCompile("^" + want + "$").Match(message[:n]) {
				h.Errorf("the service manager got %q, want %q", message[:n], want)
			}
		}
		daemon := h.udevd("--debug")
		daemon.Env = []string{"NOTIFY_SOCKET=/run/notify"}
		h.must(daemon.Start())
		expect(fmt.Sprint("READY=1\nMAINPID=", daemon.Process.Pid))
		h.must(daemon.Process.Signal(unix.SIGHUP))
		expect("RELOADING=1\nMONOTONIC_USEC=[1-9][0-9]+")
		expect("READY=1")
		if !strings.Contains(h.read(logPath), "reading the rules again") {
			h.Error("SIGHUP did not reload")
		}
		if out, err := h.udevd().Output(); err == nil || !strings.Contains(h.read(logPath), "running") {
			h.Errorf("a second daemon: %v %s", err, out)
		}
		h.udevadm("control --ping")
		h.must(daemon.Process.Signal(unix.SIGTERM))
		expect("STOPPING=1")
		h.must(daemon.Wait())
		if _, err := os.Stat("/run/udev/control"); err == nil {
			h.Error("the control socket outlasts the daemon, so libdevmapper would wait")
		}
	})
}

func TestInheritedSocketsKeepEarlierEvents(t *testing.T) {
	onHost(t, func(h host) {
		socket := func(family, kind, protocol int, address unix.Sockaddr) *os.File {
			fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC, protocol)
			h.must(err)
			h.must(unix.Bind(fd, address))
			return os.NewFile(uintptr(fd), "socket")
		}
		control := socket(unix.AF_UNIX, unix.SOCK_SEQPACKET, 0, &unix.SockaddrUnix{Name: "/run/udev/control"})
		h.must(unix.Listen(int(control.Fd()), 8))
		kernel := socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_KOBJECT_UEVENT, &unix.SockaddrNetlink{Groups: 1})
		h.flood(1)
		daemon := h.udevd()
		daemon.Args = append([]string{"sh", "-c", `LISTEN_PID=$$ LISTEN_FDS=2 exec "$@"`, "sh"}, daemon.Args...)
		daemon.Path, daemon.ExtraFiles = "/bin/sh", []*os.File{control, kernel}
		h.start(daemon)
		h.udevadm("settle")
		if !strings.Contains(h.read("/run/udev/data/n1"), "SEEN=lo") {
			h.Error("the event that waited in the socket was not handled")
		}
		h.udevadm("control --exit")
		h.must(daemon.Wait())
		if _, err := os.Stat("/run/udev/control"); err != nil {
			h.Error("the service manager's socket was removed")
		}
	})
}

func TestDaemonReturnsOnceListening(t *testing.T) {
	onHost(t, func(h host) {
		lab.Run(h, h.udevbox, "udevd", "--daemon") // It would hang if the daemon kept the pipes.
		h.addPairs(1, "v")
		h.udevadm("trigger --action=add --subsystem-match=net --settle")
		h.expectRecords(2)
		if out, err := exec.Command(h.udevbox, "udevd", "--daemon").CombinedOutput(); err == nil || !strings.Contains(string(out), "running") {
			h.Errorf("a second daemon: %v %s", err, out)
		}
	})
}

func TestNewInterfacesGetTheirSettings(t *testing.T) {
	onHost(t, func(h host) {
		h.write("/run/udev/udev.conf", "udev_defaults=yes\n")
		h.write("/run/systemd/network/10-test.link", "[Match]\nDriver=veth\n[Link]\nMTUBytes=1300\n")
		h.start(h.udevd())
		h.addPairs(100, "v")
		h.udevadm("settle")
		if set := strings.Count(lab.Run(h, h.ip, "link"), " mtu 1300 "); set != 200 {
			h.Errorf("%d of 200 interfaces have their MTU", set)
		}
	})
}
