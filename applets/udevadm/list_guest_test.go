package udevadm

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// TestRescueOnAKernel is the walk of docs/rescue.md, on a machine whose image lacks some drivers.
// It also holds what modprobe needs a real kernel for.
func TestRescueOnAKernel(t *testing.T) {
	if testing.Short() {
		t.Skip("boots a guest")
	}
	ext4 := lab.Tool(t, "mkfs.ext4", "e2fsprogs")
	system := lab.Image(t, 64, "label: gpt\nstart=1MiB,size=8MiB,type=U,name=firmware\nstart=9MiB,size=48MiB,type=L,name=system\n")
	lab.Format(t, system, 1, 8, lab.Tool(t, "mkfs.vfat", "dosfstools"), "-i", "0A0B0C0D", "-n", "EFI")
	lab.Format(t, system, 9, 48, ext4, "-q", "-U", lab.UUID(1), "-L", "root")
	data := lab.Image(t, 16, "")
	lab.Run(t, ext4, "-q", "-U", lab.UUID(2), "-L", "data", data)
	kernel := lab.Debian13.Kernel(t)

	out := lab.Boot(t, lab.Guest{
		Manager: lab.Bare, Linux: lab.Debian13, NoReference: true, CountInstructions: true,
		Modules:  strings.Fields("nvme sd_mod virtio_net e1000e ne2k_pci ext4 dm_mod dummy"),
		Programs: map[string]string{"/sbin/dmsetup": lab.PackagedTool(t, "dmsetup", "dmsetup")},
		Cmdline:  "label=Bob's modprobe.blacklist=e1000e",
		Hardware: slices.Concat(
			strings.Fields("-device megasas,id=raid,addr=3"), lab.Disk("data", data, "scsi-hd,bus=raid.0"),
			lab.Card(1, "e1000,addr=4"), lab.Card(2, "virtio-net-pci,addr=5"), lab.Card(3, "e1000e,addr=6"), lab.Card(4, "ne2k_pci,addr=7"),
			lab.Disk("system", system, "nvme,serial=N1,addr=8"),
		),
		Files: map[string]string{"/lib/modules/" + kernel.Release + "/modules.omitted": "alias pci:v00001000d00000060* megaraid_sas\n"},
		Setup: func(root lab.Root) {
			if err := os.Remove(root.Dir + "/sbin/modprobe"); err != nil {
				t.Fatal(err)
			}
			root.Link("udevbox", "/sbin/modprobe")
			root.Copy("/etc/udev/hwdb.bin", lab.Debian13.Hwdb(t))
			root.Copy("/media/megaraid_sas.ko.xz", kernel.Modules()+"/kernel/drivers/scsi/megaraid/megaraid_sas.ko.xz")
		},
		Script: `
alias modprobe=/sbin/modprobe
modules=/lib/modules/$(uname -r)
echo 'no module' >$(find $modules -name 'ne2k-pci.ko*')
section cold; udevadm list
section coldplug; udevd --once
section list; udevadm list
section time; time -p udevadm list >/dev/null
section wait; udevadm wait --timeout=1 LABEL=data
section mount; mkdir /mnt; mount -t ext4 "$(udevadm wait LABEL=root)" /mnt; udevadm list disks
section topics; udevadm list pci serial input
section json; udevadm list --json=pretty missing

section supplied
cp /media/megaraid_sas.ko.xz $modules/megaraid_sas.ko; rm $modules/modules.dep.bin
echo "megaraid_sas.ko:$(grep /sd_mod.ko $modules/modules.dep | cut -d: -f2)" >>$modules/modules.dep
modprobe -a megaraid_sas sd_mod; await test -e /dev/sda; udevadm list disks

section option; modprobe dummy numdummies=many; dmesg | grep -c 'invalid for parameter'
section parameter; modprobe -v dummy numdummies=2 | sed 's,/.*/,,'; ls /sys/class/net
section remove; modprobe -r ext4; umount /mnt; modprobe -rv ext4; modprobe -r ext4 && echo again

section hang
modprobe dm_mod; export DM_DISABLE_UDEV=1
dmsetup create lower --table '0 2048 linear /dev/sda 0'; dmsetup create upper --table '0 2048 linear /dev/dm-0 0'
dmsetup suspend lower; echo "$(udevadm list disks)"; dmsetup resume lower
section user; echo nobody:x:9:9::/:/bin/sh >>/etc/passwd; chmod 755 /; su nobody -c '/sbin/udevadm list disks'
`,
	})
	if testing.Verbose() {
		for _, section := range slices.Sorted(maps.Keys(out)) {
			t.Logf("%s:\n%s", section, out[section])
		}
	}
	const raid = "the RAID controller at 0000:00:03.0 has no driver: module megaraid_sas is not in this image"
	for section, phrases := range map[string][]string{
		"cold": {"There are no disks.", "the NVMe controller at 0000:00:08.0 has no driver: module nvme is here, but is not loaded"},
		"list": {
			raid + " [1000:0060 Broadcom / LSI MegaRAID", "the network card at 0000:00:04.0 has no driver: no module claims it",
			"0000:00:06.0 has no driver: module e1000e is blacklisted by the kernel's command line",
			"0000:00:07.0 has no driver: module ne2k_pci failed to load: the file is damaged",
			"nvme0n1 64M QEMU NVMe Ctrl gpt", "52:54:00:00:00:02 virtio_net 0000:00:05.0 down",
		},
		"wait":      {"timed out", raid},
		"mount":     {"`-nvme0n1p2 48M system ext4 root " + lab.UUID(1) + " /mnt"},
		"supplied":  {"sda 16M QEMU HARDDISK ext4 data " + lab.UUID(2)},
		"option":    {"modprobe: cannot load module dummy: invalid argument 1"},
		"parameter": {"insmod dummy.ko.xz numdummies=2", "dummy1"},
		"remove":    {"modprobe: cannot remove module ext4: it is in use rmmod ext4", "rmmod jbd2", "again"},
		"hang":      {"`-lower 1M dm (suspended) `-upper 1M dm (does not answer)", "ext4 data"},
		"user":      {"(no permission to read it)"},
	} {
		for _, phrase := range phrases {
			if !strings.Contains(strings.Join(strings.Fields(out[section]), " "), phrase) {
				t.Errorf("%s: no %q in\n%s", section, phrase, out[section])
			}
		}
	}
	expectPageShows(t, "rescue.md", out["list"], out["mount"], out["supplied"])
	if strings.Contains(out["list"], "bridge") {
		t.Errorf("a bridge is said to lack a driver:\n%s", out["list"])
	}
	// The guest's clock counts instructions, so the load on the host does not move it.
	if seconds, err := strconv.ParseFloat(strings.TrimPrefix(out.Lines("time")[0], "real "), 64); err != nil || seconds >= 0.5 {
		t.Errorf("a list takes\n%s", out["time"])
	}
}

// expectPageShows compares what follows the commands in each of a page's root sessions with real output.
func expectPageShows(t *testing.T, page string, outputs ...string) {
	var shown []string
	for _, block := range codeBlocks(readPage(t, lab.Source(t)+"/docs/"+page)) {
		if commands := regexp.MustCompile(`^(# .*\n)+`).FindString(block); commands != "" {
			shown = append(shown, block[len(commands):])
		}
	}
	if len(shown) != len(outputs) {
		t.Fatalf("%s shows %d outputs, want %d", page, len(shown), len(outputs))
	}
	for i, got := range outputs {
		if strings.TrimSpace(got) != strings.TrimSpace(shown[i]) {
			t.Errorf("the guest prints\n%s\nbut %s has\n%s", got, page, shown[i])
		}
	}
}
