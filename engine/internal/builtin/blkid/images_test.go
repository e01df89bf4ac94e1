package blkid

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// sample is an image and the way to make it.
type sample struct {
	name string
	// want has the lines that the result must have, with spaces between them, so that two empty answers cannot pass for agreement.
	// It is "" for an image that holds nothing, and "clash" for one that must be refused.
	want    string
	sizeMiB int64
	// tools are "PROGRAM:PACKAGE", or "PROGRAM:PACKAGE:SUITE". The script fills the file "disk", and has a directory "tree" with one file.
	tools, script string
	// craft writes what no tool can.
	craft func(d disk)
	// rare samples run only with the slow tests, since each fetches a package.
	rare bool
	// sid marks a result that Debian 13's libblkid does not give yet, and unlike one that we choose to differ in.
	sid, unlike bool
}

const (
	e2fs     = "mke2fs:e2fsprogs "
	dosfs    = "mkfs.fat:dosfstools "
	swap     = "mkswap:util-linux "
	sfdisk   = "sfdisk:fdisk "
	iso      = "genisoimage:genisoimage "
	udf      = "mkudffs:udftools "
	ubifs    = "mkfs.ubifs:mtd-utils ubinize:mtd-utils "
	xfs      = "mkfs.xfs:xfsprogs "
	btrfs    = "mkfs.btrfs:btrfs-progs "
	f2fs     = "mkfs.f2fs:f2fs-tools "
	luks     = "cryptsetup:cryptsetup-bin "
	bcachefs = "bcachefs:bcachefs-tools:sid "

	makeLUKS = `cryptsetup luksFormat -q --disable-locks --pbkdf pbkdf2 --pbkdf-force-iterations 1000 -s 256 -d tree/file disk `
	makeGPT  = `printf 'label: gpt\n,2M\n,2M\n' | sfdisk -q --no-tell-kernel disk; `
)

func madeByTools() []sample {
	return []sample{
		{name: "blank", sizeMiB: 64},
		{name: "ext2", want: "TYPE=ext2", sizeMiB: 4, tools: e2fs, script: `mke2fs -q -t ext2 -L 'root/fs é' disk`},
		{name: "ext3", want: "TYPE=ext3", sizeMiB: 8, tools: e2fs, script: `mke2fs -q -t ext3 -L '  a  b\x41	%$ ' disk`},
		{name: "ext4", want: "TYPE=ext4 SIZE=8388608 BLOCKSIZE=1024 LASTBLOCK=8192", sizeMiB: 8, tools: e2fs, script: `mke2fs -q -t ext4 -L "$(printf '../\377\357\267\220\303x')" disk`},
		{name: "ext4 bare", want: "TYPE=ext4", sizeMiB: 1, tools: e2fs, script: `mke2fs -q -t ext4 -O ^has_journal -U clear disk`},
		{name: "ext4dev", want: "TYPE=ext4dev", sizeMiB: 8, tools: e2fs, script: `mke2fs -q -t ext4 -E test_fs disk`},
		{name: "jbd", want: "TYPE=jbd", sizeMiB: 8, tools: e2fs, script: `mke2fs -q -O journal_dev -L 0123456789abcdef disk`},
		{name: "fat12", want: "VERSION=FAT12", sizeMiB: 1, tools: dosfs, script: `mkfs.fat -n 'MY DISK' disk`},
		{name: "fat16", want: "VERSION=FAT16", sizeMiB: 32, tools: dosfs, script: `mkfs.fat -F 16 disk`},
		{name: "fat32", want: "LABEL=EFI", sizeMiB: 64, tools: dosfs, script: `mkfs.fat -F 32 -n EFI disk`},
		{name: "fat with a table", want: "TYPE=vfat", sizeMiB: 8, tools: dosfs, script: `mkfs.fat --mbr=y -S 4096 -n X disk`},
		{name: "swap", want: "TYPE=swap SIZE=2093056 LASTBLOCK=512", sizeMiB: 2, tools: swap, script: `mkswap -L spill disk`},
		{name: "swap 64K", want: "TYPE=swap", sizeMiB: 2, tools: swap, script: `mkswap -p 65536 disk`},
		{name: "hibernated", want: "TYPE=swsuspend", sizeMiB: 2, tools: swap, script: `mkswap -L spill disk`,
			craft: func(d disk) { d.put(4086, "S1SUSPEND\x00") }},
		{name: "xfs", want: "TYPE=xfs", sizeMiB: 300, tools: xfs, script: `mkfs.xfs -q -L twelve_chars disk`},
		{name: "xfs log", want: "TYPE=xfs_external_log", sizeMiB: 64, tools: xfs, rare: true,
			script: `truncate -s 300M data; mkfs.xfs -q -l logdev=disk,size=64m data`},
		{name: "btrfs", want: "TYPE=btrfs", sizeMiB: 128, tools: btrfs, script: `mkfs.btrfs -q -L 'pool one' disk`},
		{name: "f2fs", want: "TYPE=f2fs", sizeMiB: 64, tools: f2fs, script: `mkfs.f2fs -q -l 'flash é😀' disk`},
		{name: "exfat", want: "TYPE=exfat", sizeMiB: 8, tools: "mkfs.exfat:exfatprogs", script: `mkfs.exfat -L 'Kärtchen 1' disk`},
		{name: "ntfs", want: "TYPE=ntfs", sizeMiB: 8, tools: "mkntfs:ntfs-3g", script: `mkntfs -qFf -L 'Windows Über' disk`},
		{name: "ntfs 4K", want: "TYPE=ntfs", sizeMiB: 32, tools: "mkntfs:ntfs-3g", script: `mkntfs -qFf -s 4096 -c 131072 -L big disk`},
		{name: "iso9660", want: "TYPE=iso9660", tools: iso, script: `genisoimage -V 'Debian 12 amd64' -publisher ' us' -p _file -volset set -o disk tree`},
		{name: "joliet", want: "LABEL=A_label_longer_than_sixteen", tools: iso,
			script: `genisoimage -J -V 'A label longer than sixteen' -publisher Somebody -b file -no-emul-boot -o disk tree`},
		{name: "iso9660 and udf", want: "TYPE=udf", tools: iso, script: `genisoimage -udf -V FILM -o disk tree; truncate -s 4M disk`},
		{name: "iso9660 and hfs", want: "TYPE=iso9660", tools: iso, script: `genisoimage -hfs -V BOTH -o disk tree; truncate -s 4M disk`},
		{name: "iso9660 with a table", want: "ID_PART_TABLE_TYPE=dos", tools: iso + sfdisk,
			script: `genisoimage -V LIVE -o disk tree; truncate -s 4M disk; echo ,1M | sfdisk -q --no-tell-kernel --wipe never disk`},
		{name: "udf", want: "VERSION=2.01", sizeMiB: 4, tools: udf, script: `mkudffs --utf8 -l 'Grüße' --owner me disk`},
		{name: "udf 4K", want: "VERSION=1.50", sizeMiB: 8, tools: udf, script: `mkudffs --utf8 -b 4096 -r 1.50 -l '日本' --fullvsid '0123abcdXY ' disk`},
		{name: "squashfs", want: "TYPE=squashfs", tools: "mksquashfs:squashfs-tools", script: `mksquashfs tree disk -noappend`},
		{name: "erofs", want: "TYPE=erofs", tools: "mkfs.erofs:erofs-utils", script: `mkfs.erofs disk tree`},
		{name: "ubifs", want: "TYPE=ubifs", tools: ubifs, script: `mkfs.ubifs -m 2048 -e 126976 -c 64 -r tree disk`},
		{name: "ubi", want: "TYPE=ubi", tools: ubifs, script: `mkfs.ubifs -m 2048 -e 126976 -c 64 -r tree fs
			printf '[v]\nmode=ubi\nimage=fs\nvol_id=0\nvol_name=v\n' >ini; ubinize -o disk -m 2048 -p 128KiB ini`},
		{name: "bcache", want: "TYPE=bcache VERSION=1", sizeMiB: 8, tools: "make-bcache:bcache-tools", script: `make-bcache -B disk`},
		{name: "cramfs", want: "LABEL=small VERSION=2", tools: "mkfs.cramfs:util-linux", script: `mkfs.cramfs -n small tree disk`},
		{name: "cramfs big-endian", want: "LABEL=small", tools: "mkfs.cramfs:util-linux", script: `mkfs.cramfs -N big -n small tree disk`},
		{name: "minix 1", want: "VERSION=1", sizeMiB: 2, tools: "mkfs.minix:util-linux", script: `mkfs.minix -1 disk`},
		{name: "minix 2", want: "VERSION=2", sizeMiB: 2, tools: "mkfs.minix:util-linux", script: `mkfs.minix -2 disk`},
		{name: "minix 3", want: "VERSION=3", sizeMiB: 2, tools: "mkfs.minix:util-linux", script: `mkfs.minix -3 disk`},
		{name: "bfs", want: "TYPE=bfs", sizeMiB: 2, tools: "mkfs.bfs:util-linux", script: `mkfs.bfs disk`},
		{name: "romfs", want: "TYPE=romfs", tools: "genromfs:genromfs", rare: true, script: `genromfs -d tree -V 'in rom' -f disk`},
		{name: "hfs", want: "TYPE=hfs", sizeMiB: 4, tools: "hformat:hfsutils", rare: true, script: `hformat -l 'Old Mac' disk`,
			craft: func(d disk) { d.put(1024+116, "volumeid") }},
		{name: "hfsplus", want: "LABEL=Mac", tools: "xorriso:xorriso", rare: true,
			script: `xorriso -as mkisofs -hfsplus -apm-block-size 2048 -hfsplus-serial-no 0123456789abcdef -V Mac -o all tree
				at=$(LC_ALL=C grep -obUaP 'H\+\x00\x04' all | head -n 1 | cut -d: -f1); tail -c +$((at - 1023)) all >disk`},
		{name: "nilfs2", want: "TYPE=nilfs2", sizeMiB: 8, tools: "mkfs.nilfs2:nilfs-tools", rare: true, script: `mkfs.nilfs2 -q -B 16 -L logs disk`},
		{name: "reiserfs", want: "TYPE=reiserfs", sizeMiB: 40, tools: "mkreiserfs:reiserfsprogs", rare: true, script: `mkreiserfs -qff -l old disk`},
		{name: "jfs", want: "TYPE=jfs", sizeMiB: 16, tools: "jfs_mkfs:jfsutils", rare: true, script: `jfs_mkfs -q -L journal disk`},
		{name: "gfs2", want: "TYPE=gfs2", sizeMiB: 64, tools: "mkfs.gfs2:gfs2-utils", rare: true, script: `mkfs.gfs2 -O -p lock_nolock -t a:b disk`},
		{name: "btrfs with xxhash", want: "TYPE=btrfs", sizeMiB: 128, tools: btrfs, script: `mkfs.btrfs -q --csum xxhash disk`},
		{name: "btrfs with sha256", want: "TYPE=btrfs", sizeMiB: 128, tools: btrfs, script: `mkfs.btrfs -q --csum sha256 disk`},
		{name: "btrfs with blake2", want: "TYPE=btrfs", sizeMiB: 128, tools: btrfs, script: `mkfs.btrfs -q --csum blake2 disk`},
		{name: "f2fs with a checksum", want: "TYPE=f2fs", sizeMiB: 64, tools: f2fs, script: `mkfs.f2fs -q -O sb_checksum disk`},
		{name: "ubi without a sequence number", want: "TYPE=ubi", tools: ubifs,
			script: `printf '[v]\nmode=ubi\nimage=tree/file\nvol_id=0\nvol_name=v\n' >ini; ubinize -Q 0 -o disk -m 2048 -p 1MiB ini`},
		{name: "bcache with a label", want: "LABEL=fast VERSION=0", sizeMiB: 128, tools: "make-bcache:bcache-tools", script: `make-bcache -C disk`,
			craft: func(d disk) { // Only the kernel writes a label.
				d.put(4*kib+72, "fast")
				d.put(4*kib, le(8, crc64WE(volumeOf(d).at(4*kib+8, 200))))
			}},
		{name: "large cramfs", want: "TYPE=cramfs", unlike: true, tools: "mkfs.cramfs:util-linux", script: `seq 99999 >tree/more; mkfs.cramfs tree disk`},
		{name: "luks1", want: "VERSION=1", sizeMiB: 4, tools: luks, script: makeLUKS + `--type luks1`},
		{name: "luks2 from cryptsetup", want: "LABEL=vault", sizeMiB: 4, tools: luks, script: makeLUKS + `--label vault --subsystem ours --luks2-keyslots-size 256k`},
		{name: "ufs 1", want: "TYPE=ufs VERSION=1", tools: "makefs:makefs", rare: true, script: `makefs -t ffs -B be -s 2m disk tree`},
		{name: "ufs 2", want: "TYPE=ufs VERSION=2", tools: "makefs:makefs", rare: true, script: `makefs -t ffs -o version=2 -s 2m disk tree`},
		{name: "apfs from mkapfs", want: "TYPE=apfs", sizeMiB: 512, tools: "mkapfs:apfsprogs", rare: true, script: `mkapfs disk`},
		{name: "ocfs2 from its tool", want: "LABEL=shared", sizeMiB: 64, tools: "mkfs.ocfs2:ocfs2-tools", rare: true, script: `mkfs.ocfs2 -q -M local -L shared disk`},
		{name: "bcachefs", want: "TYPE=bcachefs LABEL=pool", sizeMiB: 64, tools: bcachefs, rare: true, sid: true, script: `bcachefs format -L pool disk`},
		{name: "bcachefs of two", want: "TYPE=bcachefs", sizeMiB: 64, tools: bcachefs, rare: true, sid: true,
			script: `truncate -s 96M other; bcachefs format --metadata_checksum=xxhash --label=hdd.a other --label=ssd.b disk`},
		{name: "bcachefs by its copy", want: "TYPE=bcachefs", sizeMiB: 64, tools: bcachefs, rare: true, sid: true,
			script: `bcachefs format --metadata_checksum=crc64 disk`, craft: func(d disk) { d.put(4*kib, zeros(kib)) }},

		{name: "gpt", want: "ID_PART_TABLE_TYPE=gpt ID_PART_GPT_SECTOR_SIZE=512", sizeMiB: 8, tools: sfdisk, script: makeGPT},
		{name: "gpt with a bad header", want: "ID_PART_TABLE_TYPE=gpt", sizeMiB: 8, tools: sfdisk, script: makeGPT,
			craft: func(d disk) { d.put(512+56, "damage") }},
		{name: "gpt with both copies bad", want: "ID_PART_TABLE_TYPE=PMBR", sizeMiB: 8, tools: sfdisk, script: makeGPT,
			craft: func(d disk) { d.put(1024+60, "damage"); d.put(-512, "damage") }},
		{name: "gpt without an MBR", want: "ID_PART_GPT_SECTOR_SIZE=512", sizeMiB: 8, tools: sfdisk, script: makeGPT, craft: func(d disk) { d.put(510, "\x00\x00") }},
		{name: "mbr", want: "ID_PART_TABLE_TYPE=dos", sizeMiB: 8, tools: sfdisk, script: `echo ,2M | sfdisk -q --no-tell-kernel disk`},
		{name: "sun", want: "ID_PART_TABLE_TYPE=sun", sizeMiB: 64, tools: sfdisk, script: `printf 'label: sun\n,16M\n' | sfdisk -q --no-tell-kernel disk`},
		{name: "sgi", want: "ID_PART_TABLE_TYPE=sgi", sizeMiB: 64, tools: "fdisk:fdisk", script: `printf 'x\ng\nr\nw\n' | fdisk disk`},

		{name: "ext4 and btrfs", want: "clash", sizeMiB: 128, tools: e2fs + btrfs,
			script: `mkfs.btrfs -q disk; truncate -s 8M new; mke2fs -q -t ext4 new; dd if=new of=disk bs=4k count=1 conv=notrunc`},
		{name: "vfat and swap", want: "clash", sizeMiB: 8, tools: dosfs + swap,
			script: `mkswap disk; truncate -s 8M fat; mkfs.fat fat; dd if=fat of=disk count=1 conv=notrunc`},
		{name: "ext4 over zfs", want: "clash", sizeMiB: 64, tools: e2fs, script: `mke2fs -q -t ext4 disk`,
			craft: func(d disk) { d.zfsLabel(-zfsLabelSize) }},
		{name: "zfs in the last partition", sid: true, want: "ID_PART_TABLE_TYPE=dos", sizeMiB: 128, tools: sfdisk, script: `echo , | sfdisk -q --no-tell-kernel disk`,
			craft: func(d disk) { d.zfsLabel(-zfsLabelSize) }},
		{name: "ext4 in md 0.90", want: "VERSION=0.90.0", sizeMiB: 8, tools: e2fs, script: `mke2fs -q -t ext4 disk 7M`,
			craft: func(d disk) { d.md090(7 * kib) }},
		{name: "md 0.90 in the last partition", sid: true, want: "ID_PART_TABLE_TYPE=dos", sizeMiB: 8, tools: sfdisk, script: `echo 2048, | sfdisk -q --no-tell-kernel disk`,
			craft: func(d disk) { d.md090(7*kib - 64) }},
		{name: "gpt in md 1.0", want: "VERSION=1.0", sizeMiB: 8, tools: sfdisk, script: makeGPT, craft: func(d disk) { d.md1(8*mib - 8*kib) }},
	}
}

// misleading returns sound volumes with a weak or stale signature beside their own, and superblocks that are damaged.
func misleading() []sample {
	inExt4 := func(name string, craft func(disk)) sample {
		return sample{name: name + " in ext4", want: "TYPE=ext4", sizeMiB: 8, tools: e2fs, script: `mke2fs -q -t ext4 disk`, craft: craft}
	}
	beyondLibblkid := func(s sample) sample { s.unlike = true; return s }
	fixedInSid := func(s sample) sample { s.sid = true; return s }
	secondHeader := func(d disk) { d.luks2(16*kib, "SKUL\xba\xbe") }
	samples := []sample{
		inExt4("a magic of NVIDIA", func(d disk) { d.put(-1024, "NVIDIA  ", le(4, 30), "and other text") }),
		inExt4("a magic of DRBD", func(d disk) { d.put(-4096+60, be(4, 0x8374026b)) }),
		inExt4("a magic of DRBD with data after it", func(d disk) { d.put(-4096+60, be(4, 0x8374026d), zeros(16), be(4, 4096), zeros(2000), "data") }),
		inExt4("a magic of btrfs", func(d disk) { d.put(64*kib+0x40, padded(btrfsMagic, 0x50), le(4, 4096)) }),
		inExt4("a damaged md superblock", func(d disk) { d.md1(8*mib - 8*kib); d.put(8*mib-8*kib+32, "X") }),
		fixedInSid(inExt4("a magic of DDF", func(d disk) { d.put(-512, "\xde\x11\xde\x11") })),
		beyondLibblkid(inExt4("a magic of UFS", func(d disk) { d.put(64*kib+1372, le(4, 0x19540119)) })),
		beyondLibblkid(inExt4("a magic of VMFS", func(d disk) { d.put(mib, "\x0d\xd0\x01\xc0"); d.put(2*mib, "\x5e\xf1\xab\x2f") })),
		{name: "swap over luks2", want: "TYPE=swap", sid: true, sizeMiB: 4, tools: swap, script: `mkswap disk`, craft: secondHeader},
		{name: "squashfs over luks2", want: "TYPE=squashfs", sid: true, tools: "mksquashfs:squashfs-tools",
			script: `mksquashfs tree disk -noappend; truncate -s 4M disk`, craft: secondHeader},
		{name: "a table over luks2", want: "ID_PART_TABLE_TYPE=dos", sid: true, sizeMiB: 4, tools: sfdisk, script: `echo , | sfdisk -q --no-tell-kernel disk`, craft: secondHeader},
		{name: "iso descriptors in xfs", want: "TYPE=xfs", sid: true, sizeMiB: 300, tools: xfs + iso,
			script: `mkfs.xfs -q disk; genisoimage -o cd tree; dd if=cd of=disk bs=2k skip=16 seek=16 count=2 conv=notrunc`},
	}
	// EROFS counts its inodes where Minix has its magic number. The fields around it are made to suit Minix too.
	for _, inodes := range []uint64{4991, 5007} {
		samples = append(samples, sample{name: "erofs with " + decimal(inodes) + " inodes", want: "TYPE=erofs", sid: true, sizeMiB: 4, craft: func(d disk) {
			d.put(kib, erofsMagic, le(2, 9), le(2, 9), le(4, 2), le(2, 12), le(2, 36), le(8, inodes))
		}})
	}
	for _, damage := range []struct {
		name string
		at   int64
	}{
		{"ext4", kib + 0x78}, {"xfs", 108}, {"btrfs", 64*kib + 0x12b}, {"btrfs with xxhash", 64*kib + 0x12b}, {"btrfs with sha256", 64*kib + 0x12b},
		{"f2fs with a checksum", kib + 124}, {"erofs", kib + 64}, {"ubifs", 108}, {"ubi", 24}, {"bcache", 4*kib + 72}, {"cramfs", 48},
		{"romfs", 16}, {"apfs", 72}, {"md 1.1", 32}, {"filevault", 304}, {"zonefs", 8}, {"stratis", 9*512 + 32},
	} {
		all := append(madeByTools(), crafted()...)
		s := all[slices.IndexFunc(all, func(s sample) bool { return s.name == damage.name })]
		if !withRareFormats && strings.HasPrefix(s.name, "btrfs with") {
			continue
		}
		write := s.craft
		s.name, s.want, s.craft = s.name+" damaged", "", func(d disk) {
			if write != nil {
				write(d)
			}
			d.put(damage.at, "!?")
		}
		samples = append(samples, s)
	}
	return samples
}

func (s *sample) isLeftOut() bool {
	family, _, _ := strings.Cut(s.name, " ")
	return !withRareFormats && slices.Contains(strings.Fields("reiserfs jfs nilfs2 minix gfs2 ocfs2 hfs hfsplus sun sgi apple mac bsd bcachefs ufs vmfs zonefs filevault stratis"), family)
}

// make returns the path of the image.
func (s *sample) make(t testing.TB) string {
	t.Helper()
	if s.rare {
		lab.Slow(t)
	}
	if s.isLeftOut() {
		t.Skip("not in the small build")
	}
	dir := t.TempDir()
	d := createDisk(t, dir+"/disk", s.sizeMiB*mib)
	if s.script != "" {
		var path string
		for _, tool := range strings.Fields(s.tools) {
			if parts := strings.Split(tool, ":"); len(parts) == 3 {
				path += filepath.Dir(lab.Suite(parts[2]).Tool(t, parts[0], parts[1])) + ":"
			} else {
				path += filepath.Dir(lab.Tool(t, parts[0], parts[1])) + ":"
			}
		}
		shell := exec.Command("sh", "-ec", "mkdir tree; seq 1000 >tree/file\n"+s.script)
		shell.Dir, shell.Env = dir, []string{"PATH=" + path + os.Getenv("PATH"), "LC_ALL=C.UTF-8", "HOME=" + dir}
		if out, err := shell.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", s.script, err, out)
		}
	}
	if s.craft != nil {
		s.craft(d)
	}
	return d.Name()
}

// libblkid returns the newest blkid that this run may use, and whether that is sid's.
func libblkid(t testing.TB) (path string, isSid bool) {
	t.Helper()
	if os.Getenv("UDEVBOX_TEST_ALL") == "1" {
		return lab.Sid.Tool(t, "blkid", "util-linux"), true
	}
	return lab.Debian13.Tool(t, "blkid", "util-linux"), false
}

// reference returns those of blkid's lines that udev passes on, sorted. A clash is the one line "clash".
func reference(t testing.TB, image string, args ...string) []string {
	t.Helper()
	program, _ := libblkid(t)
	blkid := exec.Command(program, slices.Concat([]string{"-p", "-o", "udev"}, args, []string{image})...)
	blkid.Env = []string{"LIBBLKID_DEBUG=lowprobe"} // Only this tells a clash from a blank disk in its later releases.
	out, err := blkid.Output()
	if exit, ok := err.(*exec.ExitError); ok && strings.Contains(string(exit.Stderr), "ambivalent result") {
		return []string{"clash"}
	} else if err != nil && (!ok || exit.ExitCode() != 2) {
		t.Fatalf("blkid: %v", err)
	}
	lines := sortedLines(strings.ReplaceAll(string(out), "ID_FS_FS", "ID_FS_"))
	for i, line := range lines {
		if strings.HasPrefix(line, "ID_FS_VERSION=") { // the program escapes it, and udev does not
			lines[i] = strings.ReplaceAll(line, `\x20`, " ")
		}
	}
	return slices.DeleteFunc(lines, func(line string) bool {
		key, _, _ := strings.Cut(line, "=")
		return !slices.Contains(probedKeys(), key)
	})
}

func sortedLines(s string) []string {
	lines := strings.FieldsFunc(s, func(r rune) bool { return r == '\n' })
	slices.Sort(lines)
	return lines
}

// ours is reference for the builtin.
func ours(t testing.TB, image string, args ...string) []string {
	t.Helper()
	out, err := newRig(t, image).run("sda", args...)
	if err != nil && strings.Contains(err.Error(), "signatures of both") && out == "" {
		return []string{"clash"}
	} else if err != nil {
		return []string{err.Error()}
	}
	return sortedLines(out)
}

// withoutUdevsOwn drops the one property that does not come from libblkid.
func withoutUdevsOwn(lines []string) []string {
	return slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(line, "ID_PART_GPT_SECTOR_SIZE=") })
}

// compareTags holds the tags of an image, and their order, against libblkid's.
func compareTags(t *testing.T, image string) {
	t.Helper()
	program, _ := libblkid(t)
	want, _ := exec.Command(program, "-p", "-d", image).Output() // It prints nothing when it fails.
	tags, _ := Path(image, Options{})
	if name := tags.Get("TYPE"); name != "" && !slices.Contains(Types(), name) {
		t.Errorf("Types lacks %s", name)
	}
	got := ""
	for _, tag := range tags {
		got += " " + tag.Name + `="` + tag.Value + `"`
	}
	if want := strings.TrimSuffix(strings.TrimPrefix(string(want), image+":"), "\n"); got != want {
		t.Errorf("the tags differ\nblkid:%s\nours: %s", want, got)
	}
}

func TestImagesAgreeWithLibblkid(t *testing.T) {
	for _, s := range slices.Concat(madeByTools(), crafted(), misleading()) {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			image := s.make(t)
			got := ours(t, image)
			for _, want := range strings.Fields(s.want) {
				if !slices.Contains(got, want) && !slices.Contains(got, "ID_FS_"+want) {
					t.Errorf("got %q, want %s", got, want)
				}
			}
			if s.want == "" && len(got) > 0 {
				t.Errorf("got %q, want nothing", got)
			}
			if _, isSid := libblkid(t); !s.unlike && (isSid || !s.sid) {
				if diff := cmp.Diff(reference(t, image), withoutUdevsOwn(got)); diff != "" {
					t.Errorf("-blkid +ours:\n%s", diff)
				}
				compareTags(t, image)
			}
			checkDamaged(t, image, 200)
		})
	}
}

// The images that libblkid is tested on cover formats for which Debian has no tool.
func TestImagesOfUtilLinuxAgreeWithLibblkid(t *testing.T) {
	archives, _ := filepath.Glob(lab.Sid.SourceFiles(t, "util-linux", "*/tests/ts/blkid/images-*/*.img.xz") + "/*")
	if len(archives) < 100 {
		t.Fatalf("only %d images", len(archives))
	}
	manual, err := os.ReadFile(lab.Source(t) + "/docs/disks.md")
	if err != nil {
		t.Fatal(err)
	}
	_, lacking, _ := strings.Cut(string(manual), "which udevbox does not:\n\n")
	lacking, _, _ = strings.Cut(lacking, "\n\n")
	for _, archive := range archives {
		t.Run(filepath.Base(archive), func(t *testing.T) {
			image := t.TempDir() + "/disk"
			lab.Run(t, "sh", "-c", `xz -d <"$0" >"$1"`, archive, image)
			want := reference(t, image)
			if slices.ContainsFunc(want, func(line string) bool {
				_, format, isType := strings.Cut(line, "_TYPE=")
				return isType && !slices.Contains(Types(), format) && strings.Contains(lacking, "`"+format+"`")
			}) {
				want = nil
			}
			if diff := cmp.Diff(want, withoutUdevsOwn(ours(t, image)), cmpopts.EquateEmpty()); diff != "" {
				t.Errorf("-blkid +ours:\n%s", diff)
			}
		})
	}
}

// libblkid does not know JFFS2.
func TestJFFS2(t *testing.T) {
	for _, order := range []string{"--little-endian", "--big-endian"} {
		s := sample{tools: "mkfs.jffs2:mtd-utils", script: "mkfs.jffs2 " + order + " -r tree -o disk --pad=65536"}
		if got := ours(t, s.make(t)); !slices.Equal(got, []string{"ID_FS_TYPE=jffs2", "ID_FS_USAGE=filesystem"}) {
			t.Errorf("%s: got %q", order, got)
		}
	}
}

func TestOptionsAgreeWithLibblkid(t *testing.T) {
	inner := sample{sizeMiB: 8, tools: e2fs, script: `mke2fs -q -t ext4 -L inner -E offset=1049088 disk 4M`}
	mirror := sample{sizeMiB: 8, tools: e2fs, script: `mke2fs -q -t ext4 -L inner disk 7M`, craft: func(d disk) { d.md090(7 * kib) }}
	sessions := sample{tools: iso, script: `genisoimage -V first -o disk tree; truncate -s 2M disk; genisoimage -V inner -C 0,1024 tree >>disk`}
	for _, test := range []struct {
		sample    sample
		blkid     string
		spellings []string
	}{
		{inner, "--offset 1049088", []string{"--offset=1049088", "--offset 0x100200", "-o 1049088", "-o1049088"}},
		{mirror, "--usages noraid", []string{"--noraid", "-R"}},
		{sessions, "--hint session_offset=2097152", []string{"--hint=session_offset=2097152", "-H session_offset=2097152 -H other=1"}},
	} {
		image := test.sample.make(t)
		want := reference(t, image, strings.Fields(test.blkid)...)
		if !slices.Contains(want, "ID_FS_LABEL=inner") || slices.Contains(ours(t, image), "ID_FS_LABEL=inner") {
			t.Errorf("%s makes no difference: %q", test.blkid, want)
		}
		for _, args := range test.spellings {
			if diff := cmp.Diff(want, ours(t, image, strings.Fields(args)...)); diff != "" {
				t.Errorf("%s: -blkid +ours:\n%s", args, diff)
			}
		}
	}
}
