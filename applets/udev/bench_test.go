package udev

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/initramfs/lab"
)

const emptyProgram = "./applets/udev/testdata/empty"

// BenchmarkCall times the released program on the built-in rules, in turns with an empty one, and reports the medians.
func BenchmarkCall(b *testing.B) {
	m := newMachine(b, "/devices/virtual/tty/tty9 tty MAJOR=61 MINOR=9 DEVNAME=tty9")
	lab.Run(b, "cp", lab.Binary(b), m.Roots.Top+"/udev")
	lab.Run(b, "cp", lab.Build(b, emptyProgram), m.Roots.Top+"/empty")
	// The children get this thread's namespaces, so no broadcast reaches the host. The thread ends with the benchmark.
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNS | unix.CLONE_NEWNET); err != nil {
		b.Skip("private namespaces: ", err)
	}
	must(b, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	for dir, kind := range map[string]string{m.Roots.Dev: "tmpfs", m.Roots.Run: "tmpfs", m.Roots.Proc: "proc"} {
		must(b, unix.Mount(kind, dir, kind, 0, ""))
		b.Cleanup(func() { must(b, unix.Unmount(dir, unix.MNT_DETACH)) })
	}
	times := make(map[string][]time.Duration)
	for seqnum := 1; b.Loop(); seqnum++ {
		for _, program := range []string{"/empty", "/udev"} {
			command := exec.Cmd{Path: program, Dir: "/", Stderr: os.Stderr, SysProcAttr: &syscall.SysProcAttr{Chroot: m.Roots.Top}, Env: []string{
				"ACTION=" + []string{"remove", "add"}[seqnum%2], "DEVPATH=/devices/virtual/tty/tty9", "SUBSYSTEM=tty",
				"MAJOR=61", "MINOR=9", "DEVNAME=tty9", fmt.Sprint("SEQNUM=", seqnum),
			}}
			start := time.Now()
			must(b, command.Run())
			times[program] = append(times[program], time.Since(start))
		}
	}
	median := func(program string) float64 {
		slices.Sort(times[program])
		return float64(times[program][len(times[program])/2].Microseconds())
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median("/empty"), "empty-µs")
	b.ReportMetric(median("/udev"), "helper-µs")
	b.ReportMetric(median("/udev")/median("/empty"), "ratio")
}

// BenchmarkCallInstructions counts the same in a guest, with the kernel's share, on a real sysfs.
func BenchmarkCallInstructions(b *testing.B) {
	out := lab.Boot(b, lab.Guest{
		Manager: lab.Bare, CountInstructions: true, NoReference: true, Timeout: 20 * time.Minute, Modules: []string{"loop"},
		Programs: map[string]string{"/empty": lab.Build(b, emptyProgram)},
		Script: `
			load loop; mount -t tmpfs dev /dev; mknod -m 666 /dev/null c 1 3
			now() { awk '/^now at/ { print $3; exit }' /proc/timer_list; }
			export SEQNUM=0 # The first call is 1, and so has no earlier one to wait for.
			count() {
				export DEVPATH=$3 SUBSYSTEM=$4 $(cat /sys$3/uevent); start=$(now)
				for round in $(seq 50); do for action in add remove; do
					SEQNUM=$((SEQNUM + 1)); ACTION=$action $2 || return
				done; done
				echo $1 $((($(now) - start) / 100))
			}
			section figures
			count tty /sbin/udev /devices/virtual/tty/tty9 tty
			count disk /sbin/udev /devices/virtual/block/loop0 block
			count empty /empty /devices/virtual/tty/tty9 tty`,
	})
	counts := make(map[string]float64)
	for _, line := range out.Lines("figures") {
		name, number, _ := strings.Cut(line, " ")
		count, err := strconv.ParseFloat(number, 64)
		if counts[name] = count; err != nil {
			b.Fatal(out["figures"])
		}
		b.ReportMetric(count/1e6, name+"-Minstr")
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(counts["tty"]/counts["empty"], "tty-ratio")
	b.ReportMetric(counts["disk"]/counts["empty"], "disk-ratio")
}
