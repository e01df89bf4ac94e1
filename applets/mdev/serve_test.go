package mdev

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// isolated runs body in private namespaces, with a machine that has busybox and the real binary inside.
func isolated(t *testing.T, body func(m machine)) {
	if testing.Short() {
		t.Skip("builds the binary")
	}
	udevbox, busybox := lab.Binary(t), lab.Busybox(t)
	lab.Isolate(t, func() {
		m := newMachine(t, board, "")
		m.install(busybox, "/bin/busybox", "sh", "sleep", "mkdir", "rmdir", "uevent")
		m.install(udevbox, "/sbin/udevbox", "mdev", "udev", "udevd", "udevadm")
		m.Write("/dev/null", "")
		m.Remove("/devices/card/block") // It cannot be read.
		body(m)
	})
}

// send has the kernel announce an event in this network namespace, with a SEQNUM added.
func (m machine) send(entries ...string) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_KOBJECT_UEVENT)
	must(m.t, err)
	defer func() { _ = unix.Close(fd) }()
	message := append(make([]byte, unix.SizeofNlMsghdr), strings.Join(entries, "\x00")+"\x00"...)
	binary.NativeEndian.PutUint32(message, uint32(len(message)))
	binary.NativeEndian.PutUint16(message[4:], unix.NLMSG_MIN_TYPE)
	binary.NativeEndian.PutUint16(message[6:], unix.NLM_F_REQUEST)
	must(m.t, unix.Sendto(fd, message, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}))
}

func (m machine) announce(action, devPath string, more ...string) {
	entries := strings.Split(strings.TrimSuffix(m.Device(devPath).Event(action), "\x00"), "\x00")
	m.send(append(append([]string{action + "@" + devPath}, entries...), more...)...)
}

// succeed runs a program inside. It returns only when nothing holds the program's streams any more.
func (m machine) succeed(line string) {
	m.t.Helper()
	if out, err := m.inside(line).CombinedOutput(); err != nil || len(out) > 0 {
		m.t.Fatalf("%s: %v: %s", line, err, out)
	}
}

func TestTheDaemonRunsCommandsInOrderAndLeavesTheirServices(t *testing.T) {
	isolated(t, func(m machine) {
		m.Write("/etc/mdev.conf", `$N=.* 0:0 600 *mkdir /tmp/busy && echo $N >>/tmp/calls && rmdir /tmp/busy
			zero 0:0 600 @sleep 600 >&- 2>&- & echo $! $UDEVBOX_DETACHED >/tmp/service`)
		m.succeed("/sbin/mdev -d")
		service := m.read("/tmp/service") // The scan is over by now.
		want := ""
		for n := range 60 {
			m.announce("change", []string{"/devices/mem/zero", "/devices/card", "/devices/tty/tty1"}[n%3], fmt.Sprint("N=", n))
			want += fmt.Sprintln(n)
		}
		m.succeed("/sbin/udevadm settle")
		expect(t, "commands", m.read("/tmp/calls"), want)

		m.Write("/tmp/calls", "")
		m.Write("/etc/mdev.conf", "$N=.* 0:0 600 *echo new >>/tmp/calls")
		m.succeed("/sbin/udevadm control --reload")
		m.announce("change", "/devices/card", "N=1")
		m.succeed("/sbin/udevadm settle")
		expect(t, "commands after a reload", m.read("/tmp/calls"), "new\n")
		m.succeed("/sbin/udevadm control --exit")
		must(t, exec.Command("sh", "-c", "grep -q sleeping /proc/"+strings.TrimSpace(service)+"/status").Run())
	})
}

func TestTheDaemonMakesUpForLostEvents(t *testing.T) {
	isolated(t, func(m machine) {
		m.Write("/etc/mdev.conf", `$STALL=.* 0:0 600 *: >/tmp/stalled; until [ -e /tmp/go ]; do sleep 0.05; done
			SUBSYSTEM=tty;.* 0:0 600 *echo $ACTION $MDEV >>/tmp/calls`)
		m.succeed("/sbin/mdev -d")
		m.Write("/tmp/calls", "")
		m.announce("change", "/devices/card", "STALL=1")
		m.await("the command", func() bool { _, err := os.Stat(m.Roots.Top + "/tmp/stalled"); return err == nil })
		m.Remove("/devices/tty/tty1")
		m.Add("/devices/tty/tty2 tty MAJOR=61 MINOR=20 DEVNAME=tty2")
		for range 4000 { // More than the queue holds.
			m.send("change@/devices/card", "ACTION=change", "DEVPATH=/devices/card", "SUBSYSTEM=pci", "BALLAST="+strings.Repeat("x", 1500))
		}
		_ = m.inside("/sbin/udevadm control --ping").Run() // By its answer, the daemon has read them.
		m.Write("/tmp/go", "")
		m.succeed("/sbin/udevadm settle")
		expect(t, "commands", m.read("/tmp/calls"), "remove tty1\nadd tty2\n")
		if nodes := fmt.Sprint(m.listing()); strings.Contains(nodes, "61,4") || !strings.Contains(nodes, "tty2 20600") {
			t.Errorf("got %s", nodes)
		}
	})
}

func TestButtonsReachHotplugScripts(t *testing.T) {
	isolated(t, func(m machine) {
		m.Write("/etc/mdev.conf", sample(t, "hotplug.md", "-SUBSYSTEM="))
		m.Write("/etc/udev/rules.d/90-hotplug.rules", sample(t, "hotplug.md", `SUBSYSTEM=="button`))
		m.Write("/sbin/hotplug-call", sample(t, "hotplug.md", "#!/bin/sh"))
		m.Write("/etc/hotplug.d/button/10-log", "echo $HOTPLUG_TYPE $ACTION $BUTTON $SEEN >>/tmp/calls\n")
		m.Write("/etc/hotplug.d/tty/10-log", "[ $ACTION = add ] || echo $ACTION $DEVNAME $DEVICENAME >>/tmp/calls\n")
		const want = "button pressed reset 7\nbutton released reset 0\nchange ttyS0 ttyS0\n"
		for _, daemon := range []string{"/sbin/mdev -d", "/sbin/udevd --daemon"} {
			must(t, m.inside(daemon).Run())
			// OpenWrt's driver sends no header, and the action is not the first variable.
			m.send("HOME=/", "PATH=/sbin:/bin", "SUBSYSTEM=button", "ACTION=pressed", "BUTTON=reset", "SEEN=7")
			m.send("released@", "SUBSYSTEM=button", "ACTION=released", "BUTTON=reset", "SEEN=0")
			m.succeed("/sbin/udevadm settle")
			m.announce("change", "/devices/tty/ttyS0")
			m.succeed("/sbin/udevadm settle")
			expect(t, daemon, m.read("/tmp/calls"), want)
			m.Write("/tmp/calls", "")
			m.succeed("/sbin/udevadm control --exit")
		}
		for _, helper := range []string{"/sbin/mdev", "/sbin/udev"} {
			must(t, m.inside(helper+" button SUBSYSTEM=button ACTION=pressed BUTTON=reset SEEN=7 SEQNUM=1").Run())
			must(t, m.inside(helper+" button SUBSYSTEM=button ACTION=released BUTTON=reset SEEN=0 SEQNUM=2").Run())
			must(t, m.inside(helper+" tty SUBSYSTEM=tty ACTION=change DEVPATH=/devices/tty/ttyS0 DEVNAME=ttyS0 SEQNUM=3").Run())
			expect(t, helper, m.read("/tmp/calls"), want)
			m.Write("/tmp/calls", "")
			must(t, os.RemoveAll(m.Roots.Run))
		}
	})
}
