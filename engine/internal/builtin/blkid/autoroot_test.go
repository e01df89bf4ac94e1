package blkid

import (
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func loaderVariableFor(uuid string) string {
	return le(4, 6) + strings.Join(strings.Split(strings.ToUpper(uuid), ""), "\x00") + zeros(3)
}

// bootDisk has an EFI partition and five root partitions of 1 MiB each, of which number 3 is the newest that counts.
func bootDisk(t *testing.T) rig {
	if nativeRootType() == "" {
		t.Skip("this processor has no type of root partition")
	}
	table := "label: gpt\nsize=1M,type=U,uuid=" + lab.UUID(1) + "\n"
	for i, fields := range []string{"name=os_9", "name=os_10", "name=os_10~rc1", `name=os_11,attrs="GUID:63"`, "name=_empty"} {
		table += "size=1M,type=" + nativeRootType() + ",uuid=" + lab.UUID(2+i) + "," + fields + "\n"
	}
	return newRig(t, lab.Image(t, 8, table))
}

// autoRoot returns the ID_PART_GPT_AUTO_ROOT* properties of sda, without that prefix.
func (r rig) autoRoot(t *testing.T) (found string) {
	t.Helper()
	out, err := r.run("sda")
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range sortedLines(out) {
		if rest, ok := strings.CutPrefix(line, "ID_PART_GPT_AUTO_ROOT_"); ok {
			found += " " + rest
		}
	}
	return strings.TrimSpace(found)
}

func TestAutoRootByBootLoader(t *testing.T) {
	r := bootDisk(t)
	for loader, want := range map[string]string{lab.UUID(1): "DISK=1 UUID=" + lab.UUID(3), lab.UUID(2): "", "": ""} {
		r.Write("/sys"+loaderVariable, loaderVariableFor(loader))
		if got := r.autoRoot(t); got != want {
			t.Errorf("started from %q: got %q, want %q", loader, got, want)
		}
	}
}

func TestAutoRootByMountedRoot(t *testing.T) {
	if edition.Small {
		t.Skip("not in the small build")
	}
	r := bootDisk(t)
	r.addPartition(2*2048, 2048) // the entry with UUID 2
	r.Add(blockDir + "sdb block MAJOR=8 MINOR=16 DEVNAME=sdb DEVTYPE=disk")
	r.Add(blockDir + "dm-0 block MAJOR=253 MINOR=0 DEVNAME=dm-0 DEVTYPE=disk")
	r.Symlink("../../sda/sda1", "/sys"+blockDir+"dm-0/slaves/sda1")
	r.Write("/sys"+loaderVariable, loaderVariableFor(lab.UUID(1)))
	const rootfs = "1 1 0:2 / / rw - rootfs rootfs rw\n"
	inUse, newest := "DISK=1 UUID="+lab.UUID(2), "DISK=1 UUID="+lab.UUID(3)
	for _, test := range []struct{ mount, inInitrd, want string }{
		{"8:1 / /", "", inUse}, {"253:0 / /", "", inUse}, {"8:1 / /usr", "", inUse},
		{"8:16 / /", "", ""}, {"8:1 / /", "1", newest}, {"8:1 / /mnt", "", newest},
	} {
		r.Write("/proc/self/mountinfo", rootfs+"20 1 "+test.mount+" rw shared:1 - ext4 /dev/root rw\n")
		r.system.Getenv = func(string) string { return test.inInitrd }
		if got := r.autoRoot(t); got != test.want {
			t.Errorf("%+v: got %q", test, got)
		}
	}
}

func TestBootDiskWithoutPartitionDevices(t *testing.T) {
	if edition.Small {
		t.Skip("not in the small build")
	}
	r := bootDisk(t)
	r.Write("/sys"+blockDir+"sda/partscan", "0\n")
	for loader, want := range map[string]string{lab.UUID(1): "DISK_NEEDS_LOOP=1", lab.UUID(9): ""} {
		r.Write("/sys"+loaderVariable, loaderVariableFor(loader))
		if got := r.autoRoot(t); got != want {
			t.Errorf("started from %q: got %q, want %q", loader, got, want)
		}
	}
}

func TestGPTForOtherSectors(t *testing.T) {
	large := sample{sizeMiB: 8, tools: "fdisk:fdisk", script: `printf 'g\nw\n' | fdisk -b 4096 disk`}
	if out, err := newRig(t, large.make(t)).run("sda"); out != "ID_PART_GPT_SECTOR_SIZE=4096\nID_PART_TABLE_TYPE=PMBR\n" || err != nil {
		t.Errorf("got %q and %v", out, err)
	}
}
