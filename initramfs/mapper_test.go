package initramfs_test

import (
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// cheapLUKS spares the emulated CPU the hardening of a real key.
const cheapLUKS = "cryptsetup luksFormat --batch-mode --pbkdf=pbkdf2 --pbkdf-force-iterations=1000 --key-file=/key "

// storageGuest has Debian's dmsetup, lvm and cryptsetup, which wait for udev, but none of their rules.
func storageGuest(t *testing.T, script string) lab.Guest {
	return lab.Guest{
		Manager: lab.Bare, Script: observe + script, NoReference: true,
		Modules: []string{"virtio_pci", "virtio_blk", "dm_crypt", "xts", "ecb", "aes", "algif_skcipher"},
		Files:   map[string]string{"/key": "a key for tests"},
		Programs: map[string]string{
			"/sbin/dmsetup":    lab.PackagedTool(t, "dmsetup", "dmsetup"),
			"/sbin/lvm":        lab.PackagedTool(t, "lvm", "lvm2"),
			"/sbin/cryptsetup": lab.PackagedTool(t, "cryptsetup", "cryptsetup-bin"),
			// cryptsetup's threads load it when they end.
			"/lib/x86_64-linux-gnu/libgcc_s.so.1": lab.Package(t, "libgcc-s1") + "/lib/x86_64-linux-gnu/libgcc_s.so.1",
		},
	}
}

// Each program waits until its cookie, a semaphore, is released. One that is released twice lets it go on too early.
func TestDeviceMapperWithDefaultRules(t *testing.T) {
	guest := storageGuest(t, `
		try() { timeout 60 "$@" >/dev/null </dev/null || echo "failed: $*"; }
		coldplug; load dm_crypt; mkdir -p /run/cryptsetup /run/lock
		section open
		try `+cheapLUKS+`/dev/vda
		try cryptsetup open --key-file=/key /dev/vda vault
		readlink /dev/mapper/vault
		try lvm vgcreate pool /dev/mapper/vault
		try lvm lvcreate --size=4m --name=data pool
		readlink /dev/mapper/pool-data; readlink /dev/pool/data
		section close
		try lvm lvremove --yes pool/data
		try cryptsetup close vault
		ls /dev/mapper; tail -n +2 /proc/sysvipc/sem

		section log
		mkdir -p /run/udev/rules.d /lib/udev
		printf '#!/bin/sh\n: >/tmp/started; sleep 2\n' >/bin/linger; chmod +x /bin/linger
		echo 'ACTION=="add", KERNEL=="dm-*", RUN+="/bin/linger"' >/run/udev/rules.d/70-linger.rules
		udevadm control --reload
		section exit
		# The event with the cookie is queued behind the lingering one when the daemon is told to exit.
		try dmsetup create late --table '0 8 linear /dev/vda 0' &
		await test -e /tmp/started; await sh -c 'dmsetup info late | grep -q LIVE'
		udevadm control --exit; wait $!
		readlink /dev/mapper/late; tail -n +2 /proc/sysvipc/sem

		section stopped
		# With no daemon nobody waits, and a coldplug finds what was made meanwhile.
		rm -r /run/udev/rules.d/70-linger.rules /run/udev/data /dev/mapper/late
		try dmsetup create alone --table '0 8 linear /dev/vda 24'; try dmsetup remove alone
		udevd --once; readlink /dev/mapper/late

		section log
		cp /debian/*.rules /run/udev/rules.d; udevd --daemon
		section rules
		# With Debian's rules, which release cookies themselves, two events share one cookie.
		cookie=$(dmsetup udevcreatecookie)
		dmsetup --udevcookie=$cookie create one --table '0 8 linear /dev/vda 8'
		dmsetup --udevcookie=$cookie create two --table '0 8 linear /dev/vda 16'
		udevadm settle
		dmsetup udevcookies | awk 'NR > 1 { print "holders", $3 }'
		try dmsetup udevreleasecookie $cookie
		ls /dev/mapper`)
	guest.Hardware = lab.Disk("disk", lab.Image(t, 48, ""), "virtio-blk-pci")
	guest.Setup = func(root lab.Root) { root.Copy("/debian", lab.Package(t, "dmsetup")+"/lib/udev/rules.d") }
	out := lab.Boot(t, guest)
	for section, want := range map[string]string{
		"open":    "../dm-0\n../dm-1\n../dm-1\n",
		"close":   "control\n",
		"exit":    "../dm-0\n",
		"stopped": "../dm-0\n",
		"rules":   "holders 1\ncontrol\nlate\none\ntwo\n",
	} {
		if out[section] != want {
			t.Errorf("%s printed:\n%s\nwant:\n%s", section, out[section], want)
		}
	}
	if t.Failed() {
		t.Log(out[""], out["log"], out["console"])
	}
}
