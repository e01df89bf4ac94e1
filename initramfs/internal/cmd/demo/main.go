// Demo is the part of build.sh that needs the lab: it fetches Debian's kernel, and boots the sample machine.
//
//	demo fetch DIR
//	demo boot UDEVBOX [--shell]
package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/udevbox/udevbox/initramfs"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func main() {
	t := newTerminal()
	switch args := os.Args[1:]; {
	case len(args) == 2 && args[0] == "fetch":
		fetch(t, args[1])
	case len(args) == 2 && args[0] == "boot":
		boot(t, args[1])
	case len(args) == 3 && args[0] == "boot" && args[2] == "--shell":
		shell(t, args[1])
	default:
		t.Fatal("boot takes only --shell")
	}
	t.exit(0)
}

// fetch links the files that the recipes in the manual need into dir.
func fetch(t *terminal, dir string) {
	kernel := lab.DebianKernel(t)
	files := map[string]string{"vmlinuz": kernel.Image, "modules": filepath.Dir(kernel.Modules()), "busybox": lab.Busybox(t)}
	t.check(os.MkdirAll(dir, 0o755))
	for name, target := range files {
		_ = os.Remove(filepath.Join(dir, name)) // It is there after an earlier run.
		t.check(os.Symlink(target, filepath.Join(dir, name)))
	}
	fmt.Printf("%s has Linux %s (vmlinuz, modules) and a static busybox.\n", dir, kernel.Release)
}

const machine = `The machine is a PC with Linux %s and 512 MiB of memory. It has:
  disks on NVMe, SATA, SCSI, virtio and USB, and an empty CD drive;
  four network cards: e1000e, virtio, e1000 and one on USB;
  a USB keyboard and tablet.
Its image (%.1f MiB) holds udevbox, busybox and the drivers, but no rules and no configuration.
`

// tour is what the guest runs.
const tour = `
coldplug || echo "The coldplug failed."
# USB devices and SATA disks turn up in their own time.
await test -e /dev/sda -a -e /dev/sdb -a -e /dev/sdc -a -e /dev/sr0 -a -e /dev/nvme0n1p2 -a -e /dev/input/mouse0
await sh -c 'grep -q :04$ /sys/class/net/*/address'
udevadm settle
echo "Interfaces, as udevbox named them:"
for dir in /sys/class/net/*; do
	[ -e "$dir/device" ] && printf '  %-10s %s  %s\n' "${dir##*/}" "$(cat "$dir/address")" "$(basename "$(readlink "$dir/device/driver")")"
done
printf '\nLinks that it made:\n'
find /dev -type l | grep -vE '^/dev/(char/|block/|fd$|core$|std)' | sort | while read -r link; do
	printf '  %s -> %s\n' "$link" "$(readlink -f "$link")"
done
printf '\nModules that it loaded:\n'
cut -d' ' -f1 /proc/modules | sort | xargs | fold -s -w 96 | sed 's/^/  /'
`

// sample returns the sample machine with an image whose init ends in a script.
func sample(t *terminal, udevbox, script string) lab.Guest {
	kernel, guest, dir := lab.DebianKernel(t), lab.Sample(t), t.TempDir()
	lab.Tool(t, "qemu-system-x86_64", "qemu-system-x86") // If it must be fetched, that is said first.
	t.check(os.WriteFile(dir+"/init", []byte(lab.Init+"tour() {"+tour+"}\n"+script), 0o755))
	image := initramfs.Image{
		Binary: udevbox, Busybox: lab.Busybox(t), Init: dir + "/init", Applets: []string{"modprobe", "blkid", "findfs"},
		ModuleDir: kernel.Modules(), Modules: append(guest.Modules, "ext4", "vfat", "nls_cp437", "nls_ascii"),
	}
	guest.Initramfs = dir + "/image"
	t.check(image.WriteFile(guest.Initramfs))
	info, err := os.Stat(guest.Initramfs)
	t.check(err)
	fmt.Printf(machine, kernel.Release, float64(info.Size())/(1<<20))
	return guest
}

func boot(t *terminal, udevbox string) {
	guest, start := sample(t, udevbox, "report tour\n"), time.Now()
	fmt.Print("\nBooting it in QEMU ")
	dots := time.NewTicker(time.Second)
	go func() {
		for range dots.C {
			fmt.Print(".")
		}
	}()
	out := lab.Boot(t, guest)
	dots.Stop()
	fmt.Printf(" %.0f s\n\n%s\n\nTo look around in it, run ./build.sh boot --shell\n", time.Since(start).Seconds(), strings.TrimSpace(out[""]))
}

func shell(t *terminal, udevbox string) {
	guest := sample(t, udevbox, `exec </dev/ttyS1 >/dev/ttyS1 2>&1
printf 'The kernel is up. Starting udevd.\n\n'
tour
printf '\nYou are in the guest. Try "udevadm list" or "udevadm info /dev/sda". Leave with "exit".\n'
setsid -c sh
poweroff -f
`)
	fmt.Println("\nBooting it in QEMU. Ctrl-A X stops it at any time.")
	if console := lab.Attach(t, guest); strings.Contains(console, "Kernel panic") {
		t.Fatal("the guest crashed:\n" + console)
	}
}
