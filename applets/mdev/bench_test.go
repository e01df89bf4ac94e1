package mdev

import (
	"os"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// benchConf returns the file that $UDEVBOX_MDEV_CONF names, or else the tests' own.
func benchConf(b *testing.B) string {
	path := os.Getenv("UDEVBOX_MDEV_CONF")
	if path == "" {
		return boardConf(b)
	}
	content, err := os.ReadFile(path)
	must(b, err)
	return string(content)
}

// scans prints the CPU time of each scan. On the guest's clock, a microsecond is a thousand instructions.
const scans = `
for module in $MODULES; do modprobe $module; sleep 0.3; done; sleep 3
mount -t cgroup2 cgroup /sys/fs/cgroup; mkdir -p /etc/udev
scan() {
	mount -t tmpfs -o mode=755 dev /dev; mknod -m 666 /dev/null c 1 3; rm -rf /run/udev
	group=/sys/fs/cgroup/$1; mkdir $group
	sh -c "echo \$\$ >$group/cgroup.procs; exec $2 mdev -s"
	section $1; awk '/^usage_usec/ {print $2}' $group/cpu.stat; umount /dev
}
scan warm busybox; scan busybox busybox; scan links udevbox
echo udev_defaults=no >/etc/udev/udev.conf; scan plain udevbox
`

// BenchmarkScan counts the instructions, the kernel's included, of "mdev -s" on the sample computer.
func BenchmarkScan(b *testing.B) {
	guest := lab.Sample(b)
	guest.Manager, guest.NoReference, guest.CountInstructions = lab.Bare, true, true
	guest.Files, guest.Script = map[string]string{"/etc/mdev.conf": benchConf(b)}, scans
	var out lab.Output
	for b.Loop() {
		out = lab.Boot(b, guest)
	}
	millions := make(map[string]float64)
	for _, name := range []string{"busybox", "links", "plain"} {
		microseconds, err := strconv.ParseFloat(strings.TrimSpace(out[name]), 64)
		must(b, err)
		millions[name] = microseconds / 1000
		b.ReportMetric(millions[name], "Minstr/"+name)
	}
	b.ReportMetric(millions["links"]/millions["busybox"], "ratio/links")
	b.ReportMetric(millions["plain"]/millions["busybox"], "ratio/plain")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkEvents times "mdev -d" on 2,000 add events that each make a node, or each run a command.
// The daemon has a fake machine as its root, and the events go through a private network namespace.
func BenchmarkEvents(b *testing.B) {
	programs := map[string]string{"busybox": lab.Busybox(b), "udevbox": lab.Binary(b)}
	for _, kind := range [][2]string{{"nodes", "/devices/tty/tty1"}, {"commands", "/devices/card/net/eth0"}} {
		for _, program := range []string{"busybox", "udevbox"} {
			b.Run(kind[0]+"/"+program, func(b *testing.B) {
				runtime.LockOSThread() // For good: the thread keeps the namespace.
				if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
					b.Skip("needs root: ", err)
				}
				m := newMachine(b, board, "ACTION=change;zero 0:0 666 *: >/tmp/idle\n"+benchConf(b))
				m.Remove("/devices/card/block")
				m.install(programs["busybox"], "/bin/busybox", "sh")
				m.install(programs[program], "/sbin/"+program, "mdev")
				for _, dir := range []string{m.Roots.Dev, m.Roots.Run, m.Roots.Top + "/tmp"} {
					m.mountInMemory(dir)
				}
				m.Write("/dev/null", "")
				timeEvents(b, m, kind[1])
			})
		}
	}
}

// mountInMemory gives the calling thread alone a tmpfs at dir.
func (m machine) mountInMemory(dir string) {
	must(m.t, unix.Unshare(unix.CLONE_NEWNS))
	must(m.t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	must(m.t, unix.Mount("tmpfs", dir, "tmpfs", unix.MS_NODEV, ""))
	m.t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
}

func timeEvents(b *testing.B, m machine, devPath string) {
	idle := m.Roots.Top + "/tmp/idle"
	must(b, unix.Mkfifo(idle, 0o600))
	daemon := m.inside("/sbin/mdev -df")
	must(b, daemon.Start())
	defer func() { _ = daemon.Process.Kill() }()
	m.await("the scan", func() bool { return len(m.listing()) > 1 })
	catchUp := func() {
		m.announce("change", "/devices/mem/zero")
		_, _ = daemon.Process.Signal(unix.SIGCONT), m.read("/tmp/idle")
	}
	catchUp()
	for b.Loop() {
		b.StopTimer()
		time.Sleep(100 * time.Millisecond)
		must(b, daemon.Process.Signal(unix.SIGSTOP)) // So that making the events does not count.
		for range 2000 {
			m.announce("add", devPath)
		}
		b.StartTimer()
		catchUp()
	}
	must(b, daemon.Process.Signal(unix.SIGTERM))
	_ = daemon.Wait() // The signal ends busybox.
	used := daemon.ProcessState.UserTime() + daemon.ProcessState.SystemTime()
	b.ReportMetric(float64(used.Microseconds())/1000/float64(b.N), "cpu-ms/op")
}
