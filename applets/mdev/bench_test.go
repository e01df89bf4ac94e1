package mdev

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// costs prints the CPU time of each piece of work. On the guest's clock, a microsecond is a thousand instructions.
const costs = `
for module in $MODULES; do modprobe $module; sleep 0.3; done; sleep 3
mount -t cgroup2 cgroup /sys/fs/cgroup; mkdir -p /etc/udev
inside() { group=/sys/fs/cgroup/$1; mkdir $group; shift; sh -c "echo \$\$ >$group/cgroup.procs; exec $*"; }
used() { awk '/^usage_usec/ {print $2}' /sys/fs/cgroup/$1/cpu.stat; }
fresh() { mount -t tmpfs -o mode=755 dev /dev; mknod -m 666 /dev/null c 1 3; rm -rf /run/udev; }
now() { read -r up rest </proc/uptime; echo $((${up%.*} * 1000000 + 1${up#*.}0000 - 1000000)); }
scan() { fresh; inside $1 $2 mdev -s; echo $1 $(used $1); umount /dev; }
# The daemon is stopped while the events are made, so that only its own work counts.
storm() {
	fresh; inside $1 $2 mdev -d; sleep 2; daemon=$(grep -l mdev $(sed 's|.*|/proc/&/cmdline|' $group/cgroup.procs) | cut -d/ -f3)
	kill -STOP $daemon; for i in $(seq 2000); do echo add >$3/uevent; done
	rm -f /tmp/idle; mkfifo /tmp/idle; echo change >/sys/class/mem/full/uevent
	begun=$(now); kill -CONT $daemon; cat /tmp/idle; echo $1 $(($(now) - begun))
	kill $daemon; sleep 1; umount -l /dev
}
scan warm busybox >/dev/null; scan warm2 udevbox >/dev/null
section costs
scan scan-busybox busybox; scan scan-links udevbox
echo udev_defaults=no >/etc/udev/udev.conf; scan scan-plain udevbox; rm /etc/udev/udev.conf
echo 'ACTION=change;full 0:0 666 *: >/tmp/idle' | cat - /etc/mdev.conf >/tmp/conf; mv /tmp/conf /etc/mdev.conf
for program in busybox udevbox; do
	storm nodes-$program $program /sys/class/tty/tty1
	storm commands-$program $program /sys/class/net/lo
done
`

// BenchmarkBesideBusybox counts the instructions, the kernel's included, of a scan of the sample computer, and of 2,000
// events that each make a node or each run a command. $UDEVBOX_MDEV_CONF names another mdev.conf than the tests' own.
func BenchmarkBesideBusybox(b *testing.B) {
	conf := boardConf(b)
	if path := os.Getenv("UDEVBOX_MDEV_CONF"); path != "" {
		content, err := os.ReadFile(path)
		must(b, err)
		conf = string(content)
	}
	guest := lab.Sample(b)
	guest.Manager, guest.NoReference, guest.CountInstructions = lab.Bare, true, true
	guest.Files, guest.Script = map[string]string{"/etc/mdev.conf": conf}, costs
	var out lab.Output
	for b.Loop() {
		out = lab.Boot(b, guest)
	}
	millions := make(map[string]float64)
	for _, line := range out.Lines("costs") {
		name, number, _ := strings.Cut(line, " ")
		microseconds, err := strconv.ParseFloat(number, 64)
		if err != nil {
			b.Fatalf("the guest printed:\n%s", out["costs"])
		}
		millions[name] = microseconds / 1000
		b.ReportMetric(millions[name], "M/"+name)
	}
	for ours, theirs := range map[string]string{
		"scan-links": "scan-busybox", "scan-plain": "scan-busybox", "nodes-udevbox": "nodes-busybox", "commands-udevbox": "commands-busybox",
	} {
		b.ReportMetric(millions[ours]/millions[theirs], "ratio/"+ours)
	}
	b.ReportMetric(0, "ns/op")
}
