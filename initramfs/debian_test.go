package initramfs_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/udevbox/udevbox/initramfs/lab"
)

const debianPackages = "base-files base-passwd bash dash coreutils diffutils findutils grep sed gzip mawk hostname util-linux mount " +
	"debianutils libc-bin dpkg systemd-sysv udev busybox initramfs-tools-core dracut-core lvm2 cryptsetup-initramfs mdadm"

var (
	luksUUID, lvmRootUUID, raidRootUUID = lab.UUID(11), lab.UUID(12), lab.UUID(13)
	debianModules                       = strings.Fields("virtio_pci virtio_blk e1000 ext4 dm_crypt xts ecb aes raid1")
)

// afterHandOver runs under systemd, once systemd-udevd has handled every device again.
const afterHandOver = `
udevadm settle
section daemons; cat /run/initramfs-daemon; readlink /proc/$(systemctl show --value -p MainPID systemd-udevd)/exe
section root; findmnt -n -o UUID /
section links; targets
section interfaces; interfaces
section renames; dmesg | sed -n 's/.* \([^ ]*\): renamed from \(.*\)/\2 to \1/p'
section units; systemctl list-units --all --plain --no-legend --type=device --state=plugged | cut -d' ' -f1
section unready; udevadm info --export-db | grep -E 'SYSTEMD_READY=0|DM_UDEV_DISABLE_OTHER_RULES_FLAG=1'
`

// underSystemdsUnits then puts udevbox in the place of the running systemd-udevd.
const underSystemdsUnits = `
section replaced
install -D -t /run/systemd/system/systemd-udevd.service.d /usr/share/udevbox/services/systemd/udevbox.conf
systemctl daemon-reload; systemctl restart systemd-udevd && systemctl reload systemd-udevd && udevadm trigger --settle -s block
readlink /proc/$(systemctl show --value -p MainPID systemd-udevd)/exe
systemctl is-active dev-pool-root.device; readlink -f /dev/pool/root
`

// recordDaemon tells, from inside an initramfs, which program its udevd is and how that behaved.
const recordDaemon = `{
	udevadm settle; readlink -f /lib/systemd/systemd-udevd
	udevadm info /sys/class/net/enp0s9 | sed -n 's/^E: ID_NET_NAMING_SCHEME=//p'
	` + reportLeftover + "} >/run/initramfs-daemon 2>&1\n"

// debianSystem returns a Debian tree with the udevbox package unpacked in it.
func debianSystem(t *testing.T, suite lab.Suite, packages, report string) lab.Root {
	deb := buildPackages(t, lab.Source(t)) + "/udevbox_1.2.3_amd64.deb"
	system := lab.NewRoot(t)
	system.Linux = suite
	lab.Run(t, "cp", "-a", suite.System(t, strings.Fields(packages)...)+"/.", system.Dir)
	lab.Extract(t, deb, system.Dir)
	// What the packages' scripts would have done.
	system.Link("mawk", "/usr/bin/awk")
	system.Link("which.debianutils", "/usr/bin/which")
	system.Copy("/etc/passwd", system.Dir+"/usr/share/base-passwd/passwd.master")
	system.Copy("/etc/group", system.Dir+"/usr/share/base-passwd/group.master")
	system.Write("/etc/machine-id", "0123456789abcdef0123456789abcdef\n")
	system.Write("/etc/mdadm/mdadm.conf", "HOMEHOST <ignore>\nARRAY /dev/md0 UUID=00000014:00000000:00000000:00000000\n")
	system.Write("/etc/fstab", "")

	system.Write("/report", "#!/bin/sh\n"+lab.Prelude+observe+"main() {"+report+"}\nreport main\n")
	system.Write("/etc/systemd/system/report.service", "[Unit]\nDefaultDependencies=no\n"+
		"Wants=systemd-udevd.service systemd-udev-trigger.service systemd-journald.service\n"+
		"After=systemd-udevd.service systemd-udev-trigger.service\n[Service]\nExecStart=/report\n")
	return system
}

// inside runs a script with a tree as its root, in namespaces that hide the host's devices and interfaces.
func inside(t *testing.T, root lab.Root, script string) {
	t.Helper()
	t.Log(lab.Run(t, "unshare", "--map-root-user", "--mount", "--net", "--pid", "--fork", "--kill-child", "sh", "-ec", `
		cd "$0"; mount -t proc proc proc; mount -t sysfs -o ro sysfs sys; mount -t tmpfs dev dev
		for node in dev/null dev/urandom; do touch $node; mount --bind /$node $node; done; ln -s /proc/self/fd dev/fd
		PATH=/usr/sbin:/usr/bin TMPDIR=/tmp exec chroot . sh -ec "$1" 2>&1`, root.Dir, script))
}

const (
	installOnLUKS = cheapLUKS + `--uuid=$LUKS /dev/vdb1
		cryptsetup open --key-file=/key /dev/vdb1 vault
		lvm vgcreate pool /dev/mapper/vault; lvm lvcreate --size=200m --name=root pool
		dd if=/dev/vda of=/dev/pool/root bs=1M conv=fsync
		lvm vgchange --activate=n; cryptsetup close vault`
	installOnRAID = `mdadm --create /dev/md0 --run --assume-clean --level=1 --raid-devices=2 --uuid=00000014:00000000:00000000:00000000 /dev/vd[bc]1
		dd if=/dev/vda of=/dev/md0 bs=1M conv=fsync
		udevadm settle; mdadm --stop /dev/md0`
)

// installDebian has a script copy the system from /dev/vda to new disks, and returns those.
// The installer runs on udevbox's default rules.
func installDebian(t *testing.T, system lab.Root, uuid, script string, names ...string) (disks []string) {
	lab.Run(t, "sh", "-c", `cd "$0/usr/share" && rm -rf doc man locale info`, system.Dir)
	source := lab.Image(t, 200, "")
	lab.Run(t, lab.Tool(t, "mkfs.ext4", "e2fsprogs"), "-q", "-U", uuid, "-d", system.Dir, source)
	for _, name := range names {
		disks = append(disks, lab.Disk(name, lab.Image(t, 232, "label: gpt\nstart=1MiB,size=230MiB\n"), "virtio-blk-pci")...)
	}
	guest := storageGuest(t, "set -e; coldplug; load dm_crypt raid1; mkdir -p /run/cryptsetup /run/lock; LUKS="+luksUUID+"\n"+
		script+"\nsync; section result; echo installed")
	guest.Programs["/sbin/mdadm"] = lab.PackagedTool(t, "mdadm", "mdadm")
	guest.Modules = append(guest.Modules, "raid1")
	guest.Hardware, guest.Timeout = slices.Concat(lab.Disk("source", source, "virtio-blk-pci"), disks), 10*time.Minute
	if out := lab.Boot(t, guest); out["result"] != "installed\n" {
		t.Fatalf("the installer failed:\n%s\n%s", out[""], out["console"])
	}
	return disks
}

// imageCommands are the commands that make each image, before the image's path and the kernel's release.
func imageCommands() map[string]string {
	dracut := "dracut --add udevbox --no-hostonly --no-early-microcode --no-compress --nostrip --add-drivers '" + strings.Join(debianModules, " ") +
		"' --install '/key readlink grep sleep /etc/udev/rules.d/70-leftover.rules' --include /record.sh /lib/dracut/hooks/pre-mount/10-record.sh"
	return map[string]string{
		"off":             "mkinitramfs -o",
		"initramfs-tools": "sed -i s/^INITRAMFS=no/INITRAMFS=yes/ /etc/default/udevbox; mkinitramfs -o",
		"dracut":          dracut + " --modules 'base rootfs-block crypt lvm mdraid'",
		"dracut-systemd":  dracut,
	}
}

// makeImages runs Debian's image builders, and returns their images by name.
func makeImages(t *testing.T, system lab.Root, names ...string) map[string]string {
	kernel := system.Linux.Kernel(t)
	system.Modules(debianModules...)
	system.Copy("/boot/config-"+kernel.Release, kernel.Tree+"/boot/config-"+kernel.Release)
	system.Write("/key", "a key for tests")

	system.Write("/etc/initramfs-tools/conf.d/test", "MODULES=list\nCOMPRESS=gzip\nCOMPRESSLEVEL=1\nRESUME=none\nFSTYPE=ext4\n")
	system.Write("/etc/initramfs-tools/scripts/init-premount/record", "#!/bin/sh\n[ \"$1\" = prereqs ] || "+recordDaemon)
	// The cryptroot hook looks for the disk on the running system, where it is not.
	system.Write("/etc/initramfs-tools/hooks/test", `#!/bin/sh
		[ "$1" != prereqs ] || exit 0
		. /usr/share/initramfs-tools/hook-functions
		manual_add_modules `+strings.Join(debianModules, " ")+`
		cp /key "$DESTDIR/key"
		echo 'vault UUID=`+luksUUID+` /key luks' >"$DESTDIR/crypttab"`)
	system.Write("/etc/initramfs-tools/scripts/init-top/crypttab",
		"#!/bin/sh\n[ \"$1\" = prereqs ] || ! grep -q "+lvmRootUUID+" /proc/cmdline || { mkdir -p /cryptroot; cp /crypttab /cryptroot; }\n")
	system.Write("/record.sh", recordDaemon)

	system.Write("/etc/udev/rules.d/70-leftover.rules", leftoverRule)

	images := map[string]string{}
	for _, name := range names {
		inside(t, system, "ldconfig; "+imageCommands()[name]+" /"+name+" "+kernel.Release)
		images[name] = filepath.Join(t.TempDir(), name)
		must(t, os.Rename(filepath.Join(system.Dir, name), images[name]))
	}
	must(t, os.Remove(system.Dir+"/etc/udev/rules.d/70-leftover.rules"))
	return images
}

// A debianBoot takes an image through to systemd on the installed system.
type debianBoot struct {
	image, daemon, scheme, uuid, cmdline string
	disks, links                         []string
}

const (
	udevboxPath, systemdPath = "/usr/bin/udevbox", "/usr/bin/udevadm"
	unlockForDracut          = " rd.luks.key=/key:/ rd.lvm.vg=pool"
)

func lvmLinks() []string {
	return []string{"/dev/disk/by-uuid/" + lvmRootUUID + " -> /dev/dm-1", "/dev/mapper/pool-root -> /dev/dm-1", "/dev/pool/root -> /dev/dm-1"}
}

func (b debianBoot) run(t *testing.T, suite lab.Suite) lab.Output {
	out := lab.Boot(t, lab.Guest{
		Linux: suite, Initramfs: b.image, Hardware: slices.Concat(lab.Card(1, "e1000,addr=9"), b.disks),
		Cmdline: "root=UUID=" + b.uuid + " systemd.unit=report.service " + b.cmdline, Timeout: 10 * time.Minute,
	})
	t.Log(out[""], out["console"])
	out.Expect(t, "links", b.links...)
	for _, link := range b.links {
		name, _, _ := strings.Cut(link[1:], " ")
		out.Expect(t, "units", strings.NewReplacer("-", `\x2d`, "/", "-").Replace(name)+".device")
	}
	for section, want := range map[string]string{
		"daemons": b.daemon + "\n" + b.scheme + "\nalive\n" + systemdPath + "\n", "root": b.uuid + "\n", "renames": "eth0 to enp0s9\n", "unready": "",
	} {
		if out[section] != want {
			t.Errorf("%s: got %q, want %q", section, out[section], want)
		}
	}
	return out
}

// Debian boots with its own scripts, rules, lvm2, cryptsetup and mdadm, and with udevbox from the .deb in its initramfs.
func TestDebianBoots(t *testing.T) {
	lab.Slow(t)
	system := debianSystem(t, lab.Host, debianPackages, afterHandOver)
	system.Modules(strings.Fields("linear multipath raid0 raid456 raid10")...) // mdadm's hook asks for them.
	images := makeImages(t, system, "off", "initramfs-tools", "dracut")
	encrypted := installDebian(t, system, lvmRootUUID, installOnLUKS, "luks")
	mirrored := installDebian(t, system, raidRootUUID, installOnRAID, "left", "right")

	luks, raid := append(lvmLinks(), "/dev/mapper/vault -> /dev/dm-0"), []string{"/dev/disk/by-uuid/" + raidRootUUID + " -> /dev/md0"}
	for name, boot := range map[string]debianBoot{
		"switched off": {images["off"], systemdPath, "v252", lvmRootUUID, "", encrypted, luks},
		"LVM on LUKS":  {images["initramfs-tools"], udevboxPath, "v252", lvmRootUUID, "", encrypted, luks},
		"RAID":         {images["initramfs-tools"], udevboxPath, "v252", raidRootUUID, "", mirrored, raid},
		"dracut":       {images["dracut"], udevboxPath, "v252", lvmRootUUID, "rd.luks.uuid=" + luksUUID + unlockForDracut, encrypted, lvmLinks()},
	} {
		t.Run(name, func(t *testing.T) { boot.run(t, lab.Host) })
	}
}

func TestDebian13Boots(t *testing.T) {
	lab.Slow(t)
	system := debianSystem(t, lab.Debian13, strings.Replace(debianPackages, "systemd-sysv", "systemd-sysv systemd-cryptsetup", 1),
		afterHandOver+"grep -qw replace /proc/cmdline || return\n"+underSystemdsUnits)
	images := makeImages(t, system, "initramfs-tools", "dracut", "dracut-systemd")
	disks := installDebian(t, system, lvmRootUUID, installOnLUKS, "luks")

	for name, cmdline := range map[string]string{
		"initramfs-tools": "replace",
		"dracut":          "rd.luks.uuid=" + luksUUID + unlockForDracut,
		// systemd gives a device 90 seconds, which a loaded emulator can exceed.
		"dracut-systemd": "rd.luks.uuid=" + luksUUID + " rd.luks.key=/key rd.lvm.vg=pool systemd.default_device_timeout_sec=600",
	} {
		t.Run(name, func(t *testing.T) {
			out := debianBoot{images[name], udevboxPath, "v257", lvmRootUUID, cmdline, disks, lvmLinks()}.run(t, lab.Debian13)
			if cmdline == "replace" {
				out.Expect(t, "replaced", udevboxPath, "active", "/dev/dm-1")
			}
		})
	}
}

// buildPackages runs "./build.sh package amd64" in a source tree and returns the directory of the packages.
func buildPackages(t *testing.T, source string) string {
	t.Helper()
	dist := t.TempDir()
	build := exec.Command(source+"/build.sh", "package", "amd64")
	build.Env = append(os.Environ(), "DIST="+dist, "VERSION=v1.2.3", "SOURCE_DATE_EPOCH=1700000000")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return dist + "/packages"
}
