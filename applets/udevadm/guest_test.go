package udevadm

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// sharedCommands must print the same, and exit the same, from both programs.
const sharedCommands = `info --export-db
info --export-db --json=short --subsystem-match=net
info --json=pretty /sys/bus/pci/drivers/ahci
info /sys/bus/pci/drivers/ahci
info -t /dev/nvme0n1
info /dev/nvme0n1p2 /sys/class/net/lo /sys/module/ahci /dev/input/event0
info dev-vda.device
info -q property -n disk/by-label/system
info -q property -P X_ -p /class/block/vda
info -q property --property=ID_FS_UUID,MAJOR --value /dev/vda
info -q symlink -r /dev/nvme0n1p1
info -q name /dev/disk/by-label/spill
info -q path /dev/sr0
info -w /dev/vda
info -a /dev/input/event1
info -a /dev/nvme0n1p1
info -x -d /dev/null
trigger -nv
trigger -nv -t subsystems
trigger -nv -t all --prioritized-subsystem=module,block,net
trigger -nv -g systemd -S tty
trigger -nv -p ID_BUS=usb -p DEVTYPE=part*
trigger -nv -a removable=1 -A ro=1
trigger -nv --initialized-nomatch
trigger -nv /dev/nvme0n1 --name-match=vda -b /sys/bus/usb/devices/usb1
trigger -vw /dev/vda
trigger -c help
settle -t 0
wait -t 5 --settle /dev/disk/by-label/system /sys/class/net/lo
wait -t 5 --removed /dev/nothing
lock -p -d /dev/nvme0n1p2 -d /dev/vda -b /dev/nvme0n1p1
lock -d /dev/vda echo locked
hwdb --test=usb:v046DpC52B
control --ping
test-builtin net_id /sys/class/net/enp0s8
test-builtin net_id /sys/class/net/lo
test-builtin -a change path_id /dev/nvme0n1
test-builtin usb_id /dev/input/event1
test-builtin input_id /dev/input/event0
test-builtin hwdb /sys/bus/pci/devices/0000:00:00.0
test-builtin blkid /dev/nvme0n1p2
test -a help`

// failingCommands are the same in both too.
const failingCommands = `info -q name /sys/class/net/lo
info /dev/nothing
wait -t 0.1 /dev/nothing
control
test-builtin net_id /dev/vda
test-builtin path_id /dev/null
test-builtin usb_id /dev/vda
test-builtin hwdb /dev/null
test-builtin nothing /dev/null
test-builtin path_id`

// trials print the same properties, in another layout.
const trials = `test /dev/nvme0n1p2
test -a change /dev/vda
test /dev/sda
test /dev/input/event1
test /sys/class/net/enp0s8
test /sys/bus/pci/devices/0000:00:00.0
test -N never /dev/null
test -a remove /dev/vda`

const comparison = `
load $MODULES
await test -e /dev/sdc -a -e /dev/sr0 -a -e /dev/input/mouse0
coldplug; sleep 2; udevadm settle
export NET_NAMING_SCHEME=v257
mkdir /ours; ln -s /sbin/udevbox /ours/udevadm; ln -s /sbin/udevbox /ours/udevd
set -f
compare() {
	while read -r command; do
		for side in ours ref; do
			section "$side $command"; /$side/udevadm $command 2>/dev/null </dev/null; echo "exit $?"
		done
	done
}
compare </commands

listen() { /$1/udevadm monitor $3 >/tmp/$1-$2 & pids="$pids $!"; await grep -q KERNEL /tmp/$1-$2; }
monitors() {
	section "monitors of $1"; pids=; rm -f /tmp/ref-subsystems /tmp/ref-tags /tmp/ours-subsystems /tmp/ours-tags
	for side in ref ours; do listen $side subsystems '-p -s block/partition -s mem'; listen $side tags '-t systemd -t seat'; done
	for device in null nvme0n1p1 vda nvme0n1p2; do udevadm trigger -w /dev/$device; sleep 0.3; done
	for file in ref-subsystems ref-tags ours-subsystems ours-tags; do await grep -q 'UDEV.*nvme0n1p2' /tmp/$file; done
	for pid in $pids; do kill $pid; wait $pid; echo "exit $?"; done
	for side in ref ours; do section "$side monitor $1"; cat /tmp/$side-subsystems /tmp/$side-tags; done
}
monitors systemd

section snapshot
/ours/udevadm snapshot >/tmp/board
# The format has no place for link priorities.
/ours/udevadm info -e --snapshot=/tmp/board | grep -v ^L: >/tmp/replayed
/ours/udevadm info -e | grep -v ^L: | diff - /tmp/replayed && grep -c ^P: /tmp/replayed

drive() {
	adm=/$1/udevadm; section "$1 drives"; mkdir -p /run/udev/rules.d
	echo "KERNEL==\"zero\", ENV{GIVEN}==\"yes\", SYMLINK+=\"$1-yes\"" >/run/udev/rules.d/99-drive.rules
	$adm control --log-level=err --children-max=4 --property=GIVEN=yes --reload --stop-exec-queue; echo "orders $?"
	$adm trigger /dev/zero; $adm settle -t 1; echo "stopped $?"
	$adm control --start-exec-queue; $adm settle; echo "started $?"
	ls /dev/$1-yes
	$adm trigger --settle --uuid -s block | grep -c '^settle'
	$adm control --exit; echo "exit $?"
	await sh -c "! $adm control --ping -t 1" && echo gone
}
section extras
/ours/udevadm control --trace=yes --revert; echo "ignored $?"
/ours/udevadm wait --unique -t 20 'PARTLABEL=main system' 'LABEL=home/ü' | wc -l
/ours/udevadm info --claimants=disk/by-label/system | grep -c 'nvme0n1p2  *0  *yes'
/ours/udevadm lock -d /dev/nvme0n1p1 /ref/udevadm lock -t 0 -d /dev/nvme0n1 true; echo "held $?"
/ours/udevadm lock -d /dev/vda sh -c 'exit 7'; echo "passed on $?"
drive ours
/ours/udevd --daemon
monitors udevbox
section blocked
/ours/udevadm trigger -c online /dev/full; /ours/udevadm settle --timeout=3; /ref/udevadm settle
drive ref

state() { stat -c '%n %a %u %g' /dev/zero; ls /dev/trial /run/trial; find /run/udev -type f | sort | xargs cat | md5sum; cat /sys/class/net/lo/ifalias; }
mkdir /trial; cat >/trial/99-trial.rules <<'END'
KERNEL=="zero", MODE="0600", SYMLINK+="trial", ATTR{[net/lo]ifalias}="trial", RUN+="/bin/touch /run/trial", ENV{TRIAL}="1"
KERNEL=="zero", PROGRAM="/bin/sh -c 'touch /run/trial; echo ran'", ENV{PROGRAM}="%c"
END
section before; state
section trial; /ours/udevadm test -D /trial /dev/zero
section after; state
section suggestions
for name in nvme0n1p2 sda sr0 input/event1 enp0s8; do
	/ours/udevadm suggest $name | tee /trial/99-trial.rules
	/ours/udevadm explain -D /trial $name 99-trial
done
compare </trials
`

var (
	changing = regexp.MustCompile(`(?m)^(KERNEL|UDEV  )\[\d+\.\d{6}\]|^.*ATTRS?\{(power/runtime_\w+_time|power/\w+_duration|stat|urbnum)\}.*$`)
	// 257 and 262 put this property in different places. The U: line of info has it too.
	subsystem = regexp.MustCompile(`(?m)^.*E: SUBSYSTEM=.*\n|,"SUBSYSTEM":"\w+"`)
	// systemd keeps links and tags in hash tables, so their order differs from run to run.
	unordered = regexp.MustCompile(`(?m)(DEVLINKS=|TAGS=:|^/dev/disk/).*$|(^.*\bS: .*\n)+`)
)

func comparableLines(output string) []string {
	if _, walk, ok := strings.Cut(output, "  looking at"); ok { // The introduction is our own.
		output = walk
	}
	output = unordered.ReplaceAllStringFunc(changing.ReplaceAllString(subsystem.ReplaceAllString(output, ""), "$1"), func(list string) string {
		words := strings.FieldsFunc(list, func(r rune) bool { return strings.ContainsRune(" =:\n'", r) })
		slices.Sort(words)
		return fmt.Sprintln(words)
	})
	return strings.Split(output, "\n")
}

// trialResult returns the sorted properties and the exit code. systemd indents them among other facts.
func trialResult(output string) []string {
	// The one is the time of the run where no record has it. The others are no properties of the device.
	output = regexp.MustCompile(`(USEC_INITIALIZED=)\d+|(UDEV_DATABASE_VERSION|ID_PROCESSING)=1`).ReplaceAllString(output, "$1")
	var lines []string
	for _, match := range regexp.MustCompile(`(?m)^ *([\w.]+=.*|exit \d+)$`).FindAllStringSubmatch(output, -1) {
		lines = append(lines, comparableLines(match[1])[0])
	}
	return slices.Sorted(slices.Values(lines))
}

func TestAgainstSystemdsUdevadm(t *testing.T) {
	guest := lab.Sample(t)
	guest.Manager, guest.Udev, guest.Script = lab.Reference, lab.Debian13, comparison
	guest.Programs = map[string]string{"/sbin/udevbox": lab.Binary(t)}
	guest.Files = map[string]string{
		"/commands": sharedCommands + "\n" + failingCommands + "\n", "/trials": trials + "\n",
		"/etc/udev/rules.d/99-tags.rules": `SUBSYSTEM=="block|tty", TAG+="systemd"`,
		"/etc/udev/rules.d/99-slow.rules": `KERNEL=="full", ACTION=="online", RUN+="/bin/sleep 6"`,
	}
	guest.Timeout = 15 * time.Minute
	out := lab.Boot(t, guest)

	for _, command := range append(strings.Split(sharedCommands+"\n"+failingCommands, "\n"), "monitor systemd", "monitor udevbox") {
		want := out["ref "+command]
		if diff := cmp.Diff(comparableLines(want), comparableLines(out["ours "+command])); diff != "" || want == "" {
			t.Errorf("udevadm %s (-systemd +udevbox):\n%s", command, diff)
		}
	}
	for command := range strings.SplitSeq(sharedCommands, "\n") {
		if got := out["ref "+command]; !strings.HasSuffix(got, "exit 0\n") {
			t.Errorf("udevadm %s compares only failures: %s", command, got)
		}
	}
	for command := range strings.SplitSeq(trials, "\n") {
		want := trialResult(out["ref "+command])
		if diff := cmp.Diff(want, trialResult(out["ours "+command])); diff != "" || !slices.Contains(want, "exit 0") {
			t.Errorf("udevadm %s (-systemd +udevbox):\n%s", command, diff)
		}
	}
	out.Expect(t, "trial", "TRIAL=1", "PROGRAM=ran", "run: '/bin/touch /run/trial'")
	if out["before"] != out["after"] {
		t.Errorf("udevadm test changed\n%sto\n%s", out["before"], out["after"])
	}
	if got := out["suggestions"]; strings.Count(got, ": fires\n") != 5 {
		t.Errorf("not every suggested rule fires:\n%s", got)
	}
	out.Expect(t, "ref test-builtin net_id /sys/class/net/enp0s8", "ID_NET_NAME_PATH=enp0s8")
	out.Expect(t, "ref info --export-db", "E: ID_FS_LABEL=system", "S: disk/by-label/spill")
	for _, daemon := range []string{"systemd", "udevbox"} {
		out.Expect(t, "ref monitor "+daemon, "DEVNAME=/dev/null", "ID_FS_LABEL=EFI")
		if got := out.Lines("monitors of " + daemon); !slices.Equal(got, slices.Repeat([]string{"exit 0"}, 4)) {
			t.Errorf("the monitors of %s ended with %q", daemon, got)
		}
	}
	if count, _ := strconv.Atoi(strings.TrimSpace(out["snapshot"])); count < 100 {
		t.Errorf("a snapshot differs from its machine:\n%s", out["snapshot"])
	}
	if !regexp.MustCompile(`mem/full: online event .*99-slow.rules:1, waiting for process \d+ \(sleep\)`).MatchString(out["blocked"]) {
		t.Errorf("settle does not say what blocks it:\n%s", out["blocked"])
	}
	out.Expect(t, "extras", "ignored 0", "2", "1", "held 1", "passed on 7")
	for _, side := range []string{"ours", "ref"} {
		out.Expect(t, side+" drives", "orders 0", "stopped 1", "started 0", "/dev/"+side+"-yes", "10", "exit 0", "gone")
	}
}
