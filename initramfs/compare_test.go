package initramfs_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// loadSample loads the sample machine's drivers so that the kernel numbers its devices alike in every boot.
const loadSample = `
load sd_mod sr_mod ahci; await test -e /dev/sda2 -a -e /dev/sr0
load nvme; await test -e /dev/nvme0n1p2
load virtio_pci virtio_blk virtio_scsi; await test -e /dev/sdb
load virtio_net e1000 e1000e evdev xhci_pci
await sh -c '[ $(ls -d /sys/bus/usb/devices/*-[1-4]:* | cut -d: -f1 | uniq | wc -l) = 4 ]'
load hid_generic usbhid cdc_ether usb_storage; await test -e /dev/sdc -a -e /dev/input/mouse0
`

const coldplugThenHotplug = observe + loadSample + `
/ref/udevadm monitor --udev --property >/tmp/events &
await grep -q '^UDEV - ' /tmp/events
coldplug
section database; /ref/udevadm info --export-db
section nodes; nodes
section links; targets
section interfaces; interfaces

section log
modprobe dummy numdummies=0
# The kernel announces an interface before it has listed it. With several, an idle daemon gets in between.
for n in $(seq 8); do ip link add lab$n type dummy; udevadm settle; done
tune2fs -L relabelled /dev/vda >/dev/null
await test -e /dev/disk/by-label/relabelled
echo 1 >/sys/class/nvme/nvme0/device/remove
udevadm settle
echo change >/sys/class/mem/full/uevent; await grep -q 'change.*/mem/full' /tmp/events
section later-links; targets
section later-interfaces; interfaces
section broadcasts; cat /tmp/events
`

// ignored matches what changes from boot to boot, and the properties with a leading dot, which 252 broadcasts
// though its manual says that they stay inside the event.
const ignored = `by-diskseq|^(E: )?(SEQNUM|USEC_INITIALIZED|DISKSEQ)=|^Q: |^\.`

// These match what udev gained or changed after a release.
const (
	after257 = `|^(E: )?(ID_PART_GPT_SECTOR_SIZE=|ID_PATH(_TAG)?=.*alarmtimer)`
	after252 = after257 + `|^(E: )?(ID_PATH_WITH_USB_REVISION|ID_NET_LINK_FILE_DROPINS|ID_FS_(SIZE|BLOCKSIZE|LASTBLOCK)|ID_ATA_(PERIPHERAL|READ)\w+)=` +
		`|^ID_NET_LABEL_ONBOARD=$` // 252 broadcasts an empty label
)

// facts returns the lines of a section, sorted. A record's lines each begin with the record's name.
func facts(section, text string, ignored *regexp.Regexp) (all []string) {
	var record string
	for line := range strings.SplitSeq(text, "\n") {
		if words := strings.Fields(line); len(words) == 0 {
			continue
		} else if words[0] == "P:" {
			record = words[1] + " "
		} else if words[0] == "UDEV" {
			record, line = strings.Join(words[2:], " ")+" ", "broadcast"
		}
		// These lists are in no order.
		if key, list, _ := strings.Cut(line, "="); strings.HasSuffix(key, "DEVLINKS") || strings.HasSuffix(key, "TAGS") {
			separator := map[bool]string{true: ":", false: " "}[strings.HasSuffix(key, "TAGS")]
			for item := range strings.SplitSeq(list, separator) {
				if item != "" && !ignored.MatchString(item) {
					all = append(all, section+": "+record+key+" has "+item)
				}
			}
		} else if !ignored.MatchString(line) {
			all = append(all, section+": "+record+line)
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func TestSameResultsAsSystemd(t *testing.T) { compareWith(t, lab.Debian13, "v257", after257) }

func TestSameResultsAsSystemd252(t *testing.T) {
	lab.Slow(t)
	compareWith(t, lab.Host, "v252", after252)
}

// Sid's trigger gives every event a random UUID, and udevbox's only those that it waits for or prints.
func TestSameResultsAsSid(t *testing.T) { compareWith(t, lab.Sid, "latest", `|^SYNTH_UUID=`) }

// compareWith runs both managers on a suite's rules, link files and hwdb. systemd's own udevadm reads their results.
func compareWith(t *testing.T, suite lab.Suite, scheme, newer string) {
	ignored := regexp.MustCompile(ignored + newer)
	run := func(manager lab.Manager) lab.Output {
		guest := lab.Sample(t)
		guest.Udev, guest.Manager, guest.Script, guest.Cmdline = suite, manager, coldplugThenHotplug, "net.naming-scheme="+scheme
		guest.Modules = append(guest.Modules, "dummy")
		guest.Programs = map[string]string{"/sbin/tune2fs": lab.Tool(t, "tune2fs", "e2fsprogs")}
		out := lab.Boot(t, guest)
		if log := out[""] + out["log"]; strings.Contains(log, "gave up") {
			t.Errorf("%v:\n%s\n%s", manager, log, out["console"])
		}
		return out
	}
	systemd, udevbox := run(lab.Reference), run(lab.DropIn)
	for _, section := range []string{"database", "nodes", "links", "interfaces", "later-links", "later-interfaces", "broadcasts"} {
		want, got := facts(section, systemd[section], ignored), facts(section, udevbox[section], ignored)
		if len(want) < 5 {
			t.Errorf("systemd gave only %q for %s", want, section)
		}
		t.Logf("%s: %d facts", section, len(want))
		for side, lines := range map[string][]string{"systemd": without(want, got), "udevbox": without(got, want)} {
			if len(lines) > 0 {
				t.Errorf("%d only with %s:\n%s", len(lines), side, strings.Join(lines[:min(30, len(lines))], "\n"))
			}
		}
	}
}

func without(lines, sorted []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		_, found := slices.BinarySearch(sorted, line)
		return found
	})
}
