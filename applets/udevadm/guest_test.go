package udevadm

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// sharedCommands must print the same, and exit the same, from both programs.
const sharedCommands = `--version
info --export-db
info --tree
info -t /dev/nvme0n1
info /dev/nvme0n1p2 /sys/class/net/lo /sys/module/ahci /dev/input/event0
info dev-vda.device
info -q property -n disk/by-label/system
info -q property -P X_ -p /class/block/vda
info -q property --property=ID_FS_UUID,MAJOR --value /dev/vda
info -q symlink -r /dev/nvme0n1p1
info -q name /dev/disk/by-label/spill
info -q name /sys/class/net/lo
info -q path /dev/sr0
info -w /dev/vda
info -a /dev/input/event2
info -a /dev/nvme0n1p1
info -x -d /dev/null
info /dev/nothing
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
wait -t 0.1 /dev/nothing
wait -t 5 --removed /dev/nothing
lock -p -d /dev/nvme0n1p2 -d /dev/vda -b /dev/nvme0n1p1
lock -d /dev/vda echo locked
hwdb --test=usb:v046DpC52B
control
control --ping`

const comparison = `
load $MODULES
await test -e /dev/sdc -a -e /dev/sr0 -a -e /dev/input/mouse0
coldplug; sleep 2; udevadm settle
mkdir /ours; ln -s /sbin/udevbox /ours/udevadm; ln -s /sbin/udevbox /ours/udevd
set -f
while read -r command; do
	for side in ref ours; do
		section "$side $command"; /$side/udevadm $command 2>/dev/null </dev/null; echo "exit $?"
	done
done </commands

section monitors
listen() { /$1/udevadm monitor $3 >/tmp/$1-$2 & pids="$pids $!"; await grep -q KERNEL /tmp/$1-$2; }
for side in ref ours; do listen $side subsystems '-p -s block/partition -s mem'; listen $side tags '-t systemd -t seat'; done
for device in null nvme0n1p1 vda nvme0n1p2; do udevadm trigger -w /dev/$device; sleep 0.3; done
for file in ref-subsystems ref-tags ours-subsystems ours-tags; do await grep -q 'UDEV.*nvme0n1p2' /tmp/$file; done
for pid in $pids; do kill $pid; wait $pid; echo "exit $?"; done
for side in ref ours; do section "$side monitor"; cat /tmp/$side-subsystems /tmp/$side-tags; done

section snapshot
/ours/udevadm snapshot >/tmp/board; /ours/udevadm info -e --snapshot=/tmp/board
section live
/ours/udevadm info -e

drive() {
	adm=/$1/udevadm; section "$1 drives"; mkdir -p /run/udev/rules.d
	echo "KERNEL==\"zero\", SYMLINK+=\"$1-\$env{GIVEN}\"" >/run/udev/rules.d/99-drive.rules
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
drive ref
`

var (
	changing = regexp.MustCompile(`(?m)^(KERNEL|UDEV  )\[\d+\.\d{6}\]|^.*ATTRS?\{(power/runtime_\w+_time|power/\w+_duration|stat|urbnum)\}.*$`)
	// systemd keeps links and tags in hash tables, so their order differs from run to run.
	unordered = regexp.MustCompile(`(?m)(DEVLINKS=|TAGS=:|^/dev/disk/).*$|(^.*\bS: .*\n)+`)
)

func comparable252(output string) []string {
	if _, walk, ok := strings.Cut(output, "  looking at"); ok { // The introduction is our own.
		output = walk
	}
	output = unordered.ReplaceAllStringFunc(changing.ReplaceAllString(output, "$1"), func(list string) string {
		words := strings.FieldsFunc(list, func(r rune) bool { return strings.ContainsRune(" =:\n'", r) })
		slices.Sort(words)
		return fmt.Sprintln(words)
	})
	return strings.Split(output, "\n")
}

func TestAgainstSystemdsUdevadm(t *testing.T) {
	guest := lab.Sample(t)
	guest.Manager, guest.Script = lab.Reference, comparison
	guest.Programs = map[string]string{"/sbin/udevbox": lab.Binary(t)}
	guest.Files = map[string]string{"/commands": sharedCommands + "\n"}
	guest.Timeout = 15 * time.Minute
	out := lab.Boot(t, guest)

	for _, command := range append(strings.Split(sharedCommands, "\n"), "monitor") {
		want := out["ref "+command]
		if diff := cmp.Diff(comparable252(want), comparable252(out["ours "+command])); diff != "" || want == "" {
			t.Errorf("udevadm %s (-systemd +udevbox):\n%s", command, diff)
		}
	}
	out.Expect(t, "ref info --export-db", "E: ID_FS_LABEL=system", "S: disk/by-label/spill")
	out.Expect(t, "ref monitor", "DEVNAME=/dev/null", "ID_FS_LABEL=EFI")
	if got := out.Lines("monitors"); !slices.Equal(got, slices.Repeat([]string{"exit 0"}, 4)) {
		t.Errorf("the monitors ended with %q", got)
	}
	priorities := regexp.MustCompile(`(?m)^L: .*$`) // The format has no place for them.
	if diff := cmp.Diff(priorities.Split(out["live"], -1), priorities.Split(out["snapshot"], -1)); diff != "" {
		t.Errorf("a snapshot differs from its machine:\n%s", diff)
	}
	out.Expect(t, "extras", "ignored 0", "2", "1", "held 1", "passed on 7")
	for _, side := range []string{"ours", "ref"} {
		out.Expect(t, side+" drives", "orders 0", "stopped 1", "started 0", "/dev/"+side+"-yes", "10", "exit 0", "gone")
	}
}
