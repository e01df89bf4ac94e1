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

// recordDaemon tells, from inside an initramfs, which program its udevd is.
const recordDaemon = `echo "$(readlink -f /lib/systemd/systemd-udevd) with scheme ${NET_NAMING_SCHEME:-unset}" >/run/initramfs-daemon` + "\n"

// debianSystem returns a Debian tree with the udevbox package unpacked in it.
func debianSystem(t *testing.T, deb string) lab.Root {
	system := lab.NewRoot(t)
	lab.Run(t, "cp", "-a", lab.System(t, strings.Fields(debianPackages)...)+"/.", system.Dir)
	lab.Extract(t, deb, system.Dir)
	// What the packages' scripts would have done.
	system.Link("mawk", "/usr/bin/awk")
	system.Link("which.debianutils", "/usr/bin/which")
	system.Copy("/etc/passwd", system.Dir+"/usr/share/base-passwd/passwd.master")
	system.Copy("/etc/group", system.Dir+"/usr/share/base-passwd/group.master")
	system.Write("/etc/machine-id", "0123456789abcdef0123456789abcdef\n")
	system.Write("/etc/mdadm/mdadm.conf", "HOMEHOST <ignore>\nARRAY /dev/md0 UUID=00000014:00000000:00000000:00000000\n")
	system.Write("/etc/fstab", "")

	system.Write("/report", "#!/bin/sh\n"+lab.Prelude+observe+"main() {"+afterHandOver+"}\nreport main\n")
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

// installDebian puts the system on LVM on LUKS on one disk, and on RAID 1 on two others.
// The installer runs on udevbox's default rules.
func installDebian(t *testing.T, system lab.Root) (encrypted, mirrored []string) {
	lab.Run(t, "sh", "-c", `cd "$0/usr/share" && rm -r doc man locale info`, system.Dir)
	disk := func(id, image string) []string { return lab.Disk(id, image, "virtio-blk-pci") }
	var sources []string
	for _, uuid := range []string{lvmRootUUID, raidRootUUID} {
		image := lab.Image(t, 200, "")
		lab.Run(t, lab.Tool(t, "mkfs.ext4", "e2fsprogs"), "-q", "-U", uuid, "-d", system.Dir, image)
		sources = append(sources, disk("source"+uuid, image)...)
	}
	const table = "label: gpt\nstart=1MiB,size=230MiB\n"
	encrypted = disk("luks", lab.Image(t, 232, table))
	mirrored = slices.Concat(disk("left", lab.Image(t, 232, table)), disk("right", lab.Image(t, 232, table)))

	guest := storageGuest(t, `
		set -e; coldplug; load dm_crypt raid1; mkdir -p /run/cryptsetup /run/lock
		`+cheapLUKS+`--uuid=`+luksUUID+` /dev/vdc1
		cryptsetup open --key-file=/key /dev/vdc1 vault
		lvm vgcreate pool /dev/mapper/vault; lvm lvcreate --size=200m --name=root pool
		dd if=/dev/vda of=/dev/pool/root bs=1M conv=fsync
		lvm vgchange --activate=n; cryptsetup close vault
		mdadm --create /dev/md0 --run --assume-clean --level=1 --raid-devices=2 --uuid=00000014:00000000:00000000:00000000 /dev/vd[de]1
		dd if=/dev/vdb of=/dev/md0 bs=1M conv=fsync
		udevadm settle; mdadm --stop /dev/md0; sync
		section result; echo installed`)
	guest.Programs["/sbin/mdadm"] = lab.PackagedTool(t, "mdadm", "mdadm")
	guest.Modules = append(guest.Modules, "raid1")
	guest.Hardware, guest.Timeout = slices.Concat(sources, encrypted, mirrored), 10*time.Minute
	if out := lab.Boot(t, guest); out["result"] != "installed\n" {
		t.Fatalf("the installer failed:\n%s\n%s", out[""], out["console"])
	}
	return encrypted, mirrored
}

// makeImages runs Debian's image builders, and returns their images by name.
func makeImages(t *testing.T, system lab.Root) map[string]string {
	kernel := lab.DebianKernel(t)
	system.Modules(append(strings.Fields("linear multipath raid0 raid456 raid10"), debianModules...)...)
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

	inside(t, system, `
		ldconfig
		mkinitramfs -o /off `+kernel.Release+`
		sed -i s/^INITRAMFS=no/INITRAMFS=yes/ /etc/default/udevbox
		mkinitramfs -o /initramfs-tools `+kernel.Release+`
		dracut --no-hostonly --no-early-microcode --no-compress --nostrip --modules 'base rootfs-block crypt lvm mdraid udevbox' \
			--add-drivers '`+strings.Join(debianModules, " ")+`' --install '/key readlink' \
			--include /record.sh /lib/dracut/hooks/pre-mount/10-record.sh /dracut `+kernel.Release)
	images := map[string]string{}
	for _, name := range []string{"off", "initramfs-tools", "dracut"} {
		images[name] = filepath.Join(t.TempDir(), name)
		must(t, os.Rename(filepath.Join(system.Dir, name), images[name]))
	}
	return images
}

// Debian boots with its own scripts, rules, lvm2, cryptsetup and mdadm, and with udevbox from the .deb in its initramfs.
func TestDebianBoots(t *testing.T) {
	lab.Slow(t)
	system := debianSystem(t, buildPackages(t, lab.Source(t))+"/udevbox_1.2.3_amd64.deb")
	images := makeImages(t, system)
	encrypted, mirrored := installDebian(t, system)

	const udevbox, systemd = "/usr/bin/udevbox with scheme :v252", "/usr/bin/udevadm with scheme unset"
	lvm := []string{"/dev/disk/by-uuid/" + lvmRootUUID + " -> /dev/dm-1", "/dev/mapper/pool-root -> /dev/dm-1", "/dev/pool/root -> /dev/dm-1"}
	luks := append(slices.Clip(lvm), "/dev/mapper/vault -> /dev/dm-0")
	raid := []string{"/dev/disk/by-uuid/" + raidRootUUID + " -> /dev/md0"}
	for _, c := range []struct {
		name, image, daemon, uuid, cmdline string
		disks, links                       []string
	}{
		{"switched off", "off", systemd, lvmRootUUID, "", encrypted, luks},
		{"LVM on LUKS", "initramfs-tools", udevbox, lvmRootUUID, "", encrypted, luks},
		{"RAID", "initramfs-tools", udevbox, raidRootUUID, "", mirrored, raid},
		{"dracut", "dracut", udevbox, lvmRootUUID, "rd.luks.uuid=" + luksUUID + " rd.luks.key=/key:/ rd.lvm.vg=pool", encrypted, lvm},
	} {
		t.Run(c.name, func(t *testing.T) {
			out := lab.Boot(t, lab.Guest{
				Initramfs: images[c.image], Hardware: slices.Concat(lab.Card(1, "e1000,addr=9"), c.disks),
				Cmdline: "root=UUID=" + c.uuid + " systemd.unit=report.service " + c.cmdline,
			})
			t.Log(out[""], out["console"])
			out.Expect(t, "links", c.links...)
			for _, link := range c.links {
				name, _, _ := strings.Cut(link[1:], " ")
				out.Expect(t, "units", strings.NewReplacer("-", `\x2d`, "/", "-").Replace(name)+".device")
			}
			for section, want := range map[string]string{
				"daemons": c.daemon + "\n/usr/bin/udevadm\n", "root": c.uuid + "\n", "renames": "eth0 to enp0s9\n", "unready": "",
			} {
				if out[section] != want {
					t.Errorf("%s: got %q, want %q", section, out[section], want)
				}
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
