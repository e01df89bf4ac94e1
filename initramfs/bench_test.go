package initramfs_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// measure defines "measure COMMAND...", which runs a command in a control group of its own and prints what
// all its processes cost. The guest's clock advances 1 ns an instruction, so CPU time counts instructions,
// the kernel's included, whatever the host is doing. Peak memory includes what the kernel holds for them.
const measure = `
mount -t cgroup2 cgroup /sys/fs/cgroup; group=/sys/fs/cgroup/manager
echo +memory >/sys/fs/cgroup/cgroup.subtree_control; mkdir $group
sum() { cat /dev/null $(sed "s,.*,/proc/&/$1," $group/cgroup.procs) | awk "/$2/"' { n += $2 } END { print n + 0 }'; }
measure() {
	(echo 0 >$group/cgroup.procs; "$@") || return
	sleep 1
	section figures
	awk '/^usage_usec/ { print $2 / 1000, "Minstr" }' $group/cpu.stat
	echo $(($(cat $group/memory.peak) / 1024)) peak-KiB
	sleep 30
	echo $(sum status RssAnon) idle-KiB
	before=$(sum 'task/*/status' ctxt_switches); sleep 600
	echo $(($(sum 'task/*/status' ctxt_switches) - before)) wakeups/10min
}
`

func reportFigures(b *testing.B, guest lab.Guest) {
	guest.CountInstructions, guest.Timeout, guest.Udev = true, 30*time.Minute, lab.Debian13
	// The programs and their libraries are in memory already, and are not counted.
	out := lab.Boot(b, guest)
	if out["figures"] == "" {
		b.Fatalf("no figures:\n%s\n%s", out[""], out["console"])
	}
	report(b, out)
}

// report passes on the lines of the section "figures", each a number and its unit.
func report(b *testing.B, out lab.Output) {
	b.ReportMetric(0, "ns/op") // It would include the set-up.
	for _, line := range out.Lines("figures") {
		number, unit, _ := strings.Cut(line, " ")
		value, err := strconv.ParseFloat(number, 64)
		must(b, err)
		b.ReportMetric(value, unit)
	}
}

// timeToRoot runs a function "start" on a machine with no driver loaded. It prints when a function "root_is_there"
// first succeeded and when start returned, in milliseconds of the guest's clock, on which every sleep counts in full.
const timeToRoot = `
stopwatch() { read -r seconds _ </proc/uptime; now=$((${seconds%.*} * 1000 + 1${seconds#*.}0 - 1000)); }
stopwatch; zero=$now
{ until root_is_there; do usleep 10000; done; stopwatch; echo $((now - zero)) root-ms >/tmp/root; } &
start >/dev/null || exit
stopwatch; links=$(find /dev -path '/dev/disk/*' -type l | wc -l); wait
section figures; cat /tmp/root; echo $((now - zero)) returned-ms; echo $links disk-links
`

// mdev loads no driver of its own accord. This is how its users do it: a rule for new devices, and a search for the rest.
const mdevColdplug = `echo '$MODALIAS=.* 0:0 660 @modprobe -q "$MODALIAS"' >/etc/mdev.conf; mdev -d
	find /sys/devices -name modalias | xargs sort -u | while read -r alias; do modprobe -q "$alias"; done; true`

// BenchmarkTimeToRoot starts the sample machine cold, and waits for the file system on its NVMe disk.
func BenchmarkTimeToRoot(b *testing.B) {
	// With no link to wait for, the node must do. That leaves out the search for the UUID, in mdev's favour.
	link, node := "/dev/disk/by-uuid/"+lab.UUID(4), "/dev/nvme0n1p2"
	for _, c := range []struct {
		name        string
		manager     lab.Manager
		start, root string
	}{
		{"systemd", lab.Reference, "coldplug", link},
		{"mdev", lab.None, mdevColdplug, node},
		{"udevbox-daemon", lab.DropIn, "coldplug", link},
		{"udevbox-once", lab.DropIn, "udevd --once", link},
		{"udevbox-until", lab.DropIn, "udevd --once --until=UUID=" + lab.UUID(4), link},
		{"udevbox-until-default-rules", lab.Bare, "udevd --once --until=UUID=" + lab.UUID(4), link},
		{"modprobe-by-hand", lab.None, "modprobe nvme", node},
	} {
		b.Run(c.name, func(b *testing.B) {
			guest := lab.Sample(b)
			// The kernel's usual waits, which the lab's guests skip, are part of a real boot.
			guest.Manager, guest.Cmdline = c.manager, "scsi_mod.scan=async usb_storage.delay_use=1"
			guest.Script = "start() {\n" + c.start + "\n}\nroot_is_there() { [ -e " + c.root + " ]; }" + timeToRoot
			reportFigures(b, guest)
		})
	}
}

// BenchmarkColdplug handles every device of the sample machine, whose drivers are loaded.
func BenchmarkColdplug(b *testing.B) {
	for _, c := range []struct {
		name    string
		manager lab.Manager
		command string
	}{
		{"systemd", lab.Reference, "coldplug"},
		{"udevbox-debian-rules", lab.DropIn, "coldplug"},
		{"udevbox-default-rules", lab.Bare, "coldplug"},
		{"udevbox-once", lab.Bare, "udevd --once"},
		{"mdev", lab.None, "mdev -s"},
	} {
		b.Run(c.name, func(b *testing.B) {
			guest := lab.Sample(b)
			guest.Manager = c.manager
			guest.Script = loadSample + measure + "sleep 3; measure " + c.command + " && echo $(find /dev -path '/dev/disk/*' -type l | wc -l) disk-links"
			reportFigures(b, guest)
		})
	}
}

// storm runs in private mount, process and network namespaces, with a root tree and a number of interfaces as
// arguments. Only those interfaces can be written to in its sysfs, and no node can be opened in its device directory.
const storm = `
set -e; cd "$1"
mount -t proc -o ro proc proc; mount -t tmpfs run run; mount -t tmpfs -o nodev dev dev
for node in null urandom; do : >dev/$node; mount --bind -o ro /dev/$node dev/$node; done
mount -t sysfs sysfs sys; mount --bind sys/devices/virtual/net sys/devices/virtual/net; mount -o remount,bind,ro sys
seq 2 2 "$2" | sed 's/.*/link add left& type veth peer name right&/' | "$3" -batch -
run() { PATH=/usr/sbin:/sbin:/usr/bin:/bin SYSTEMD_IGNORE_CHROOT=1 chroot . "$@"; }
run udevd --daemon
before=$(date +%s%N); run udevadm trigger --action=add --subsystem-match=net; run udevadm settle; after=$(date +%s%N)
echo $(((after - before) / 1000000)) ms
echo $(grep -rl ID_NET_DRIVER=veth run/udev/data | wc -l) interfaces
`

// BenchmarkStorm times add events for many interfaces on Debian's rules, on this computer's own processors:
// an emulated kernel takes too long to make them. mdev has nothing to do for those.
func BenchmarkStorm(b *testing.B) {
	for _, c := range []struct {
		name    string
		manager lab.Manager
		count   int
	}{{"systemd", lab.Reference, 2000}, {"udevbox", lab.DropIn, 2000}, {"udevbox", lab.DropIn, 20000}} {
		b.Run(fmt.Sprint(c.name, "-", c.count), func(b *testing.B) {
			root := lab.NewRoot(b)
			root.Udev = lab.Debian13
			root.Base()
			root.Install(c.manager)
			args := []string{"--mount", "--net", "--pid", "--kill-child", "sh", "-c", storm, "sh", root.Dir, strconv.Itoa(c.count), lab.Tool(b, "ip", "iproute2")}
			if os.Getuid() != 0 {
				args = append([]string{"--map-root-user"}, args...)
			}
			report(b, lab.Output{"figures": lab.Run(b, "unshare", args...)})
		})
	}
}

// BenchmarkFootprint counts what a manager adds to an image: programs, libraries and rules, without hwdb.bin.
func BenchmarkFootprint(b *testing.B) {
	for _, c := range []struct {
		name    string
		install func(*testing.B, lab.Root)
	}{
		{"systemd", func(_ *testing.B, r lab.Root) { r.Install(lab.Reference) }},
		{"udevbox-debian-rules", func(_ *testing.B, r lab.Root) { r.Install(lab.DropIn) }},
		{"udevbox", func(_ *testing.B, r lab.Root) { r.Install(lab.Bare) }},
		{"udevbox-small", func(b *testing.B, r lab.Root) {
			dist := b.TempDir()
			lab.Run(b, "env", "DIST="+dist, lab.Source(b)+"/build.sh", "small")
			r.Copy("/udevbox", dist+"/small/udevbox")
		}},
		{"all-of-busybox", func(b *testing.B, r lab.Root) { r.Copy("/busybox", lab.Busybox(b)) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			root := lab.NewRoot(b)
			root.Udev = lab.Debian13
			c.install(b, root)
			var all []byte
			var files float64
			must(b, filepath.WalkDir(root.Dir, func(path string, entry fs.DirEntry, err error) error {
				if err == nil && entry.Type().IsRegular() && entry.Name() != "hwdb.bin" {
					all, files = append(all, read(b, path)...), files+1
				}
				return err
			}))
			packed := lab.Run(b, lab.Tool(b, "xz", "xz-utils"), "-9", "--stdout", tempFile(b, string(all)))
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(files, "files")
			b.ReportMetric(float64(len(all)/1024), "KiB")
			b.ReportMetric(float64(len(packed)/1024), "xz-KiB")
		})
	}
}
