package blkid

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// guestScript makes what needs a kernel. Each "check" prints the answers of udev and of the builtin.
const guestScript = `
load $MODULES
for node in vda vdb vdc sr0 sr1 nvme0n1; do await test -e /dev/$node; done
export DM_DISABLE_UDEV=1 MDADM_NO_UDEV=1 IMSM_NO_PLATFORM=1 IMSM_DEVNAME_AS_SERIAL=1 PATH=/tools:$PATH
check() {
	name=$1 command=${3:-blkid} device=$(readlink -f /sys/class/*/$2)
	section "udev $name"; /ref/udevadm test-builtin "$command" $device 2>/dev/null
	section "ours $name"; probe "$command" $device
	section log
}
# The RAM disks are made anew, so nothing is left from the format before.
wipe() { rmmod brd; modprobe brd rd_nr=2 rd_size=131072; }
wipe

for device in vda vda1 vda2 vda3 vdb vdb1 vdb2 vdb5 vdb6 vdc vdc1 sr0 sr1 loop7; do check $device $device; done
check offset vda 'blkid --offset=1048576'

mount -t tmpfs none /sys/firmware; mkdir -p /sys/firmware/efi/efivars /run/udev/data
cp /loader /sys/firmware/efi/efivars/LoaderDevicePartUUID-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f
check root-disk vda
echo E:ID_PART_GPT_AUTO_ROOT_UUID=00000003-aaaa-4bbb-8ccc-dddddddddddd >/run/udev/data/b$(cat /sys/class/block/vda3/dev)
check root vda3
umount /sys/firmware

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

dmsetup create part -u part2-disk --table '0 4096 linear /dev/vda 6144'; check mapped dm-0
dmsetup create inner -u LVM-abc-real --table '0 4096 linear /dev/vda 2048'; check private dm-1

truncate -s 1M '/my file'; mkswap '/my file'; losetup /dev/loop0 '/my file'
section loop; probe blkid loop0
section inode; stat -c ID_LOOP_BACKING_INODE=%i '/my file'; section log

modprobe mtdram total_size=4096; modprobe ubi mtd=0; ubimkvol /dev/ubi0 -N v -m
modprobe ubifs; mkdir /mnt; mount -t ubifs ubi0_0 /mnt; umount /mnt; check ubifs ubi0_0

check no-driver ram0 'btrfs ready /dev/ram0'
modprobe btrfs; mkfs.btrfs -q --mixed /dev/ram0 /dev/ram1; btrfs device scan --forget
check incomplete ram0 'btrfs ready /dev/ram0'
check complete ram1 'btrfs ready /dev/ram1'
mkfs.btrfs -q -m single -d single -L old /dev/nvme0n1; btrfs filesystem label /dev/nvme0n1 zoned; check zoned nvme0n1

reads() { awk '{print $1}' /sys/class/block/vdb/stat; }
section cost; before=$(reads); probe blkid vdb >/dev/null; echo $(($(reads) - before)) reads
`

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
		"mke2fs:e2fsprogs mkfs.btrfs:btrfs-progs btrfs:btrfs-progs ubimkvol:mtd-utils") {
		name, pkg, _ := strings.Cut(tool, ":")
		programs["/tools/"+name] = lab.Tool(t, name, pkg)
	}
	out := lab.Boot(t, lab.Guest{
		Script: guestScript, Programs: programs,
		Files:   map[string]string{"/loader": loaderVariableFor(lab.UUID(1))},
		Modules: strings.Fields("virtio_pci virtio_blk ahci sr_mod nvme loop brd raid1 dm_mod"),
		Setup:   func(r lab.Root) { r.Modules("btrfs", "mtdram", "ubifs", "crc32c_generic", "deflate", "lzo", "zstd") },
		Hardware: slices.Concat(
			lab.Disk("gpt", gpt, "virtio-blk-pci"), lab.Disk("mbr", mbr, "virtio-blk-pci"),
			lab.Disk("large", large.make(t), "virtio-blk-pci,logical_block_size=4096,physical_block_size=4096"),
			lab.Disk("disc", disc.make(t), "ide-cd,bus=ide.0"), strings.Fields("-device ide-cd,bus=ide.1 -device nvme,serial=Z"),
			lab.Disk("zoned", lab.Image(t, 256, ""), "nvme-ns,zoned=on,zoned.zone_size=8M,zoned.cross_read=on"),
		),
	})
	for name, want := range map[string]string{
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
	} {
		got := sortedLines(out["ours "+name])
		if diff := cmp.Diff(sortedLines(out["udev "+name]), got); diff != "" {
			t.Errorf("%s: -udev +ours:\n%s", name, diff)
		}
		if want == "" && len(got) > 0 || want != "" && !slices.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
	out.Expect(t, "loop", "ID_FS_TYPE=swap", "ID_LOOP_BACKING_FILENAME=/my file", `ID_LOOP_BACKING_FILENAME_ENC=\x2fmy\x20file`,
		strings.TrimSpace(out["inode"]))
	out.Expect(t, "cost", "2 reads")
	if t.Failed() {
		t.Log(out[""], out["log"])
	}
}
