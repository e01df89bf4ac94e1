package blkid

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// guestScript makes what needs a kernel. Each "check" prints the answers of udev and of the builtin.
const guestScript = `
load $MODULES
for node in vda vdb vdc vdd sr0 sr1 nvme0n1; do await test -e /dev/$node; done
export DM_DISABLE_UDEV=1 MDADM_NO_UDEV=1 IMSM_NO_PLATFORM=1 IMSM_DEVNAME_AS_SERIAL=1 PATH=/tools:$PATH
check() {
	name=$1 command=${3:-blkid} device=$(readlink -f /sys/class/*/$2)
	section "udev $name"; /ref/udevadm test-builtin "$command" $device 2>/dev/null
	section "ours $name"; probe "$command" $device 2>/errors
	section log; cat /errors
}
# both runs util-linux's program and our applet of the same name.
both() {
	section "util-linux $*"; /ref/"$@" 2>/dev/null; echo "exit $?"
	section "applet $*"; udevbox "$@" 2>/dev/null; echo "exit $?"
	section log
}
# The RAM disks are made anew, so nothing is left from the format before.
wipe() { rmmod brd; modprobe brd rd_nr=2 rd_size=131072; }
wipe

for device in vda vda1 vda2 vda3 vdb vdb1 vdb2 vdb5 vdb6 vdc vdc1 sr0 sr1 loop7; do check $device $device; done
check offset vda 'blkid --offset=1048576'

mount -t tmpfs none /sys/firmware; mkdir -p /sys/firmware/efi/efivars /run/udev/data
cp /loader /sys/firmware/efi/efivars/LoaderDevicePartUUID-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f
export SYSTEMD_IN_INITRD=1
check root-disk vda
losetup -r /dev/loop1 /dev/vda; check needs-loop loop1; losetup -d /dev/loop1
echo E:ID_PART_GPT_AUTO_ROOT_UUID=00000003-aaaa-4bbb-8ccc-dddddddddddd >/run/udev/data/b$(cat /sys/class/block/vda3/dev)
check root vda3
umount /sys/firmware

number=0
while read -r SYSTEMD_PROC_CMDLINE; do
	export SYSTEMD_PROC_CMDLINE; number=$((number + 1))
	check dissect$number vdd 'dissect_image probe'
done </command-lines
SYSTEMD_IN_INITRD=0 SYSTEMD_PROC_CMDLINE=systemd.image_policy=root=encrypted:home=open check dissect-late vdd 'dissect_image probe'
unset SYSTEMD_IN_INITRD SYSTEMD_PROC_CMDLINE

/tools/mke2fs -q -t ext2 -N 16 -L data /dev/vda2; modprobe ext4; mkdir /usr-on-disk
section mounted; mount /dev/vda2 /usr-on-disk; mount --bind /usr-on-disk /usr; probe blkid vda; umount /usr /usr-on-disk; section log

for version in 0.90 1.0 1.1 1.2; do
	/tools/mdadm -C /dev/md0 -R -l 1 -n 2 -e $version --homehost=box /dev/ram0 missing
	/tools/mke2fs -q -t ext2 -N 16 /dev/md0 1M; /tools/mdadm -S /dev/md0
	check md$version ram0; wipe
done
for version in ddf imsm; do
	/tools/mdadm -C /dev/md127 -R -n 2 -e $version /dev/ram0 /dev/ram1; /tools/mdadm -S /dev/md127
	check $version ram0; wipe
done
lvm pvcreate /dev/ram0; check lvm ram0; wipe
luks='cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 -c aes-cbc-plain -d /loader /dev/ram0'
$luks --type luks1; check luks1 ram0; wipe
$luks --label 'my vault' --luks2-keyslots-size 256k; check luks2 ram0; wipe
veritysetup format --data-blocks 4 /dev/ram1 /dev/ram0; check verity ram0; wipe
mkdir -p /var/lock /var/lib/drbd
drbdmeta --force 0 v08 /dev/ram0 internal create-md; check drbd8 ram0; wipe
drbdmeta --force 0 v09 /dev/ram0 internal create-md 1; check drbd9 ram0; wipe
modprobe fuse; mkdir -p /var/run/zfs /var/lock/zfs /var/lib/zfs; zfs-fuse -n & await zpool list
truncate -s 64M /cache; losetup /dev/loop1 /cache; zpool create -m none tank /dev/ram0 spare /dev/ram1 cache /dev/loop1; zpool export tank; kill $!; wait
check zfs ram0; check zfs-spare ram1; check zfs-cache loop1; wipe
truncate -s 8G /sparse; losetup /dev/loop2 /sparse; vdoformat /dev/loop2; check vdo loop2

dmsetup create part -u part2-disk --table '0 4096 linear /dev/vda 6144'; check mapped dm-0
dmsetup create inner -u LVM-abc-real --table '0 4096 linear /dev/vda 2048'; check private dm-1
dmsetup mknodes
export BLKID_FILE=/dev/null
both blkid; both blkid /dev/vda1 /dev/vdb5; both blkid -p /dev/vda1; both blkid -p -o udev /dev/vdb1; both blkid -pD /dev/vda1
both blkid -p /dev/sr1; both blkid -o export /dev/mapper/part; both blkid -L ESP; both blkid -L data
both findfs PARTLABEL=os_10; both findfs 'LABEL=My disc'; both findfs LABEL=none
mkdir -p /dev/disk/by-label; ln -s ../../vda2 /dev/disk/by-label/data; ln -s ../../vdb1 /dev/disk/by-label/ESP
both findfs LABEL=data; section stale; udevbox findfs LABEL=ESP; section log
dmsetup remove part inner

# events prints what the kernel sends for a disk while it is announced.
events() {
	udevbox udevadm monitor -k -s block >/events & await grep -q KERNEL /events
	probe announce $2; echo change >/sys/class/block/loop7/uevent; await grep -q loop7 /events; kill $!
	section "$1"; sed -n 's|^KERNEL\[[^ ]* *\([a-z]*\) .*/\(vd[a-z0-9]*\) .*|\1 \2|p' /events | xargs; section log
}
events same-gpt vda; events same-mbr vdb
exec 7</dev/vda1
printf 'label: gpt\n1M,3M\n\n/dev/vda4 : start=4M,size=4M\n' | sfdisk -q --no-reread --no-tell-kernel /dev/vda
events new-gpt vda; exec 7<&-
section grown; cat /sys/class/block/vda1/size; section log
echo 1M,3M | sfdisk -q --no-reread --no-tell-kernel /dev/vdb; events new-mbr vdb

truncate -s 1M '/my file'; mkswap '/my file'; losetup /dev/loop0 '/my file'
check loop loop0

modprobe mtdram total_size=4096; modprobe ubi mtd=0; ubimkvol /dev/ubi0 -N v -m
modprobe ubifs; mkdir -p /mnt; mount -t ubifs ubi0_0 /mnt; umount /mnt; check ubifs ubi0_0

check no-driver ram0 'btrfs ready /dev/ram0'
modprobe btrfs; mkfs.btrfs -q --mixed /dev/ram0 /dev/ram1; btrfs device scan --forget
check incomplete ram0 'btrfs ready /dev/ram0'
check complete ram1 'btrfs ready /dev/ram1'
mkfs.btrfs -q -m single -d single -L old /dev/nvme0n1; btrfs filesystem label /dev/nvme0n1 zoned; check zoned nvme0n1
mkzonefs -f -L shingled /dev/nvme0n1; check zonefs nvme0n1

reads() { awk '{print $1}' /sys/class/block/vdb/stat; }
section cost; before=$(reads); probe blkid vdb >/dev/null; echo $(($(reads) - before)) reads
`

// discoverableDisk has two versions of a root with verity, of which the newer is signed, and partitions for other roles.
func discoverableDisk(t *testing.T) string {
	const root, hashes = "4f68bce3-e8cd-4db1-96e7-fbcaf984b709", "2c7357ed-ebd2-46d9-aec1-23d437ec2bf5"
	table := "label: gpt\n"
	for i, fields := range []string{
		"U", root + ",name=os_2", hashes + ",name=os_2", "41092b05-9fc8-4523-994f-2def0408b176,name=os_2", root + ",name=os_1", hashes + ",name=os_1",
		"H", "S", "44479540-f297-41b2-9af7-d131d5f0458a,name=os_3", "4d21b016-b534-45c2-a9fb-5c16e091fd2d", `3b8f8425-20e0-4f3b-907f-1a25a76f98e8,attrs="GUID:63"`,
	} {
		table += "size=1M,uuid=" + lab.UUID(i+1) + ",type=" + fields + "\n"
	}
	// systemd-id128 derives this one from the guest's machine ID.
	table += "size=1M,type=4d21b016-b534-45c2-a9fb-5c16e091fd2d,uuid=c0c46eff-e386-4746-a2bd-0962cd326ea2\n"
	image := lab.Image(t, 16, table)
	file, err := os.OpenFile(image, os.O_WRONLY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	d := disk{file, t}
	d.put(4*mib, `{"rootHash": "`, strings.ReplaceAll(lab.UUID(2)+lab.UUID(3), "-", ""), `", "signature": "c2ln\/w=="}`)
	d.put(7*mib, "LUKS\xba\xbe", be(2, 1))
	return image
}

func TestRealDevicesAgreeWithUdev(t *testing.T) {
	lab.Slow(t)
	root := "size=2M,type=4f68bce3-e8cd-4db1-96e7-fbcaf984b709,"
	gpt := lab.Image(t, 10, "label: gpt\n"+
		"start=1MiB,size=2MiB,type=U,uuid="+lab.UUID(1)+",name=\"EFI é/ \",attrs=RequiredPartition\n"+
		root+"uuid="+lab.UUID(2)+",name=os_9\n"+root+"uuid="+lab.UUID(3)+",name=os_10\n")
	lab.Format(t, gpt, 1, 2, lab.Tool(t, "mkfs.fat", "dosfstools"), "-n", "ESP")
	mbr := lab.Image(t, 16, "label: dos\n1M,2M,83,*\n3M,10M,5\n4M,2M,82\n7M,2M,83\n")
	large := sample{sizeMiB: 16, tools: "fdisk:fdisk", script: `printf 'g\nn\n\n\n+4M\nw\n' | fdisk -b 4096 disk`}
	disc := sample{tools: iso, script: `genisoimage -J -V 'My disc' -o disk tree; truncate -s 4M disk`}
	programs := map[string]string{"/tools/probe": lab.Build(t, "./engine/internal/builtin/blkid/testdata/probe", "GOARCH=amd64")}
	for _, tool := range strings.Fields("mdadm:mdadm lvm:lvm2 dmsetup:dmsetup cryptsetup:cryptsetup-bin veritysetup:cryptsetup-bin " +
		"mke2fs:e2fsprogs mkfs.btrfs:btrfs-progs btrfs:btrfs-progs ubimkvol:mtd-utils sfdisk:fdisk drbdmeta:drbd-utils zfs-fuse:zfs-fuse zpool:zfs-fuse") {
		name, pkg, _ := strings.Cut(tool, ":")
		programs["/tools/"+name] = lab.Tool(t, name, pkg)
	}
	programs["/tools/udevbox"] = lab.Binary(t)
	for _, name := range []string{"blkid", "findfs"} {
		programs["/ref/"+name] = lab.Sid.Tool(t, name, "util-linux")
	}
	programs["/tools/mkzonefs"] = lab.Sid.Tool(t, "mkzonefs", "zonefs-tools")
	programs["/tools/vdoformat"] = lab.Sid.Tool(t, "vdoformat", "vdo")
	dissections := []struct{ commandLine, want string }{
		{"quiet", "ID_DISSECT_PART2_ROOTHASH_SIG=c2ln/w=="},
		{"roothash=" + strings.ReplaceAll(lab.UUID(5)+lab.UUID(6), "-", ""), "ID_DISSECT_PART5_HAS_VERITY=1"},
		{"roothash=" + strings.Repeat("1", 64), ""},
		{"systemd.image_policy=root=verity", "ID_DISSECT_PART2_HAS_VERITY=1"},
		{"systemd.image_policy=root=encrypted", ""},
		{"systemd.image_policy=root=open+read-only-on", ""},
		{"systemd.image_policy=home=encrypted:=ignore", "ID_DISSECT_PART7_DESIGNATOR=home"},
		{"systemd.image_policy=home=unprotected", ""},
		{"systemd.image_policy=swap=absent:=open", ""},
		{"systemd.image_policy=-", "ID_DISSECT_IMAGE=1"},
		{"systemd.image_filter=root=os_1:root-verity=os_1:root-verity-sig=none", "ID_DISSECT_PART5_DESIGNATOR=root"},
	}
	commandLines := ""
	for _, d := range dissections {
		commandLines += d.commandLine + "\n"
	}
	out := lab.Boot(t, lab.Guest{
		Script: guestScript, Programs: programs, Udev: lab.Sid, MemoryMiB: 1024, Timeout: 15 * time.Minute,
		Files:   map[string]string{"/loader": loaderVariableFor(lab.UUID(1)), "/command-lines": commandLines, "/etc/machine-id": "0123456789abcdef0123456789abcdef\n"},
		Modules: strings.Fields("virtio_pci virtio_blk ahci sr_mod nvme loop brd raid1 dm_mod"),
		Setup: func(r lab.Root) {
			// The C library loads this one when a thread of zfs-fuse ends.
			const unwinder = "/lib/x86_64-linux-gnu/libgcc_s.so.1"
			r.Copy(unwinder, lab.Package(t, "libgcc-s1")+unwinder)
			r.Modules("btrfs", "ext4", "fuse", "mtdram", "ubifs", "crc32c_generic", "deflate", "lzo", "zstd")
		},
		Hardware: slices.Concat(
			lab.Disk("gpt", gpt, "virtio-blk-pci"), lab.Disk("mbr", mbr, "virtio-blk-pci"),
			lab.Disk("large", large.make(t), "virtio-blk-pci,logical_block_size=4096,physical_block_size=4096"),
			lab.Disk("roles", discoverableDisk(t), "virtio-blk-pci"),
			lab.Disk("disc", disc.make(t), "ide-cd,bus=ide.0"), strings.Fields("-device ide-cd,bus=ide.1 -device nvme,serial=Z"),
			lab.Disk("zoned", lab.Image(t, 256, ""), "nvme-ns,zoned=on,zoned.zone_size=8M,zoned.cross_read=on"),
		),
	})
	wanted := map[string]string{
		"vda": "ID_PART_TABLE_TYPE=gpt", "vda1": `ID_PART_ENTRY_NAME=EFI\x20é\x2f`, "vda2": "ID_PART_ENTRY_NUMBER=2", "vda3": "ID_PART_ENTRY_NAME=os_10",
		"vdb": "ID_PART_TABLE_TYPE=dos", "vdb1": "ID_PART_ENTRY_FLAGS=0x80", "vdb2": "ID_PART_ENTRY_TYPE=0x5",
		"vdb5": "ID_PART_ENTRY_TYPE=0x82", "vdb6": "ID_PART_ENTRY_NUMBER=6", "vdc": "ID_PART_TABLE_TYPE=gpt", "vdc1": "ID_PART_ENTRY_SIZE=8192",
		"sr0": "ID_FS_VERSION=Joliet Extension", "sr1": "", "loop7": "", "offset": "ID_FS_LABEL=ESP",
		"root-disk": "ID_PART_GPT_AUTO_ROOT_UUID=" + lab.UUID(3), "root": "ID_PART_GPT_AUTO_ROOT=1",
		"md0.90": "ID_FS_VERSION=0.90.0", "md1.0": "ID_FS_VERSION=1.0", "md1.1": "ID_FS_VERSION=1.1", "md1.2": "ID_FS_LABEL=box:0",
		"ddf": "ID_FS_TYPE=ddf_raid_member", "imsm": "ID_FS_TYPE=isw_raid_member", "lvm": "ID_FS_VERSION=LVM2 001",
		"luks1": "ID_FS_VERSION=1", "luks2": "ID_FS_LABEL=my_vault", "verity": "ID_FS_TYPE=DM_verity_hash",
		"mapped": "ID_PART_ENTRY_NAME=os_9", "private": "", "ubifs": "ID_FS_TYPE=ubifs", "zoned": "ID_FS_LABEL=zoned",
		"no-driver": "ID_BTRFS_READY=0", "incomplete": "ID_BTRFS_READY=0", "complete": "ID_BTRFS_READY=1",
		"zonefs": "ID_FS_LABEL=shingled", "vdo": "ID_FS_TYPE=vdo",
		"drbd8": "ID_FS_VERSION=v08", "drbd9": "ID_FS_VERSION=v09", "loop": `ID_LOOP_BACKING_FILENAME_ENC=\x2fmy\x20file`,
		"zfs": "ID_FS_LABEL=tank", "zfs-spare": "ID_FS_TYPE=zfs_member", "zfs-cache": "ID_FS_TYPE=zfs_member",
		"needs-loop": "ID_PART_GPT_AUTO_ROOT_DISK_NEEDS_LOOP=1", "dissect-late": "ID_DISSECT_PART7_DESIGNATOR=home",
	}
	for i, d := range dissections {
		wanted["dissect"+decimal(uint64(i+1))] = d.want
	}
	for name, want := range wanted {
		got := sortedLines(out["ours "+name])
		// The test-builtin of udev 262 does not ask the btrfs driver.
		if diff := cmp.Diff(sortedLines(out["udev "+name]), got); diff != "" && !strings.HasPrefix(want, "ID_BTRFS") {
			t.Errorf("%s: -udev +ours:\n%s", name, diff)
		}
		if want == "" && len(got) > 0 || want != "" && !slices.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
	compared := 0
	for section, want := range out {
		if command, ok := strings.CutPrefix(section, "util-linux "); ok {
			compared++
			if diff := cmp.Diff(sortedLines(want), sortedLines(out["applet "+command])); diff != "" {
				t.Errorf("%s: -util-linux +ours:\n%s", command, diff)
			}
		}
	}
	if compared != strings.Count(guestScript, "both blkid")+strings.Count(guestScript, "both findfs") {
		t.Errorf("only %d commands ran", compared)
	}
	out.Expect(t, "applet blkid -L data", "/dev/mapper/part")
	out.Expect(t, "applet findfs LABEL=data", "/dev/vda2")
	out.Expect(t, "stale", "/dev/vda1")
	out.Expect(t, "mounted", "ID_PART_GPT_AUTO_ROOT_DISK=1", "ID_PART_GPT_AUTO_ROOT_UUID="+lab.UUID(2))
	out.Expect(t, "same-gpt", "change vda change vda1 change vda2 change vda3")
	out.Expect(t, "same-mbr", "change vdb change vdb1 change vdb2 change vdb5 change vdb6")
	out.Expect(t, "new-gpt", "change vda remove vda2 remove vda3 add vda4 change vda1")
	out.Expect(t, "grown", "6144")
	out.Expect(t, "new-mbr", "remove vdb1 remove vdb2 remove vdb5 remove vdb6 change vdb add vdb1")
	out.Expect(t, "cost", "2 reads")
	if t.Failed() {
		t.Log(out[""], out["log"])
	}
}
