package blkid

import "slices"

// The tables in this file are never changed.
// A reader that serves a family of formats puts the member's name in place of the one given here.

// formatGroups returns the formats in the order in which they are tried.
func formatGroups() [4][]format {
	if withRareFormats {
		return [...][]format{containers[:], rareContainers[:], fileSystems[:], rareFileSystems[:]}
	}
	return [4][]format{containers[:], fileSystems[:]}
}

// lastResortGroups returns the formats that are tried on a volume that shows nothing else.
func lastResortGroups() [2][]format {
	if withRareFormats {
		return [...][]format{lastResorts[:], rareLastResorts[:]}
	}
	return [2][]format{lastResorts[:]}
}

var containers = [...]format{
	{name: mdMember, usage: usageRAID, read: readMDAtStart},
	{name: "hpt37x_raid_member", usage: usageRAID, read: readHighPoint37x},
	{name: "bcache", usage: usageOther, minSize: 8 * kib, superblockAt: 4 * kib, magicAt: 24, magic: bcacheMagic, read: readBcache},
	{name: "ceph_bluestore", usage: usageOther, magic: "bluestore block device"},
	{name: lvmMember, usage: usageRAID, read: readLVM2},
	{name: "DM_snapshot_cow", usage: usageOther, magic: "SnAp"},
	{name: "DM_verity_hash", usage: usageCrypto, magic: "verity\x00\x00", read: readVerity},
	{name: "DM_integrity", usage: usageCrypto, magic: "integrt\x00", read: readIntegrity},
	{name: luksName, usage: usageCrypto, read: readLUKS},
	{name: "ubi", usage: usageRAID, magic: "UBI#", read: readUBI},
	{name: "vdo", usage: usageOther, magic: "dmvdo001", read: readVDO},
	{name: "BitLocker", usage: usageCrypto, magic: "\xeb", read: readBitLocker},
}

var rareContainers = [...]format{
	{name: "stratis", usage: usageRAID, minSize: 8 * kib, read: readStratis},
	{name: "cs_fvault2", usage: usageCrypto, magicAt: 88, magic: "CS", read: readFileVault2},
}

var fileSystems = [...]format{
	{name: "vfat", usage: usageFilesystem, read: readFAT},
	{name: "swap", usage: usageOther, minSize: 40 * kib, read: readSwap},
	{name: "xfs", usage: usageFilesystem, magic: "XFSB", read: readXFS},
	{name: "xfs_external_log", usage: usageOther, minSize: 10 * mib, read: readXFSLog},
	{name: "ext2", usage: usageFilesystem, superblockAt: kib, magicAt: extMagicAt, magic: extMagic, read: readExt},
	{name: "udf", usage: usageFilesystem, sharing: true, read: readUDF},
	{name: "iso9660", usage: usageFilesystem, sharing: true, read: readISO9660},
	{name: "zfs_member", usage: usageFilesystem, minSize: 64 * mib, read: readZFS},
	{name: "ntfs", usage: usageFilesystem, magicAt: 3, magic: ntfsMagic, read: readNTFS},
	{name: "ReFS", usage: usageFilesystem, magic: "\x00\x00\x00ReFS\x00"},
	{name: "cramfs", usage: usageFilesystem, magic: "\x45\x3d\xcd\x28", read: readCramFS},
	{name: "cramfs", usage: usageFilesystem, magic: "\x28\xcd\x3d\x45", read: readCramFS},
	{name: "romfs", usage: usageFilesystem, magic: "-rom1fs-", read: readRomFS},
	{name: "oracleasm", usage: usageFilesystem, magicAt: 32, magic: "ORCLDISK", read: readOracleASM},
	{name: "squashfs", usage: usageFilesystem, magic: "hsqs", read: readSquashFS},
	{name: "squashfs", usage: usageFilesystem, magic: "sqsh", read: readSquashFS},
	{name: "btrfs", usage: usageFilesystem, minSize: mib, read: readBtrfs},
	{name: "ubifs", usage: usageFilesystem, magic: "\x31\x18\x10\x06", read: readUBIFS},
	{name: "bfs", usage: usageFilesystem, magic: "\xce\xfa\xad\x1b"},
	{name: "exfat", usage: usageFilesystem, magicAt: 3, magic: exfatMagic, read: readExFAT},
	{name: "f2fs", usage: usageFilesystem, superblockAt: kib, magic: "\x10\x20\xf5\xf2", read: readF2FS},
	{name: "apfs", usage: usageFilesystem, magicAt: 32, magic: "NXSB", read: readAPFS},
	{name: "erofs", usage: usageFilesystem, superblockAt: kib, magic: erofsMagic, read: readEROFS},
}

var rareFileSystems = [...]format{
	{name: "bcachefs", usage: usageFilesystem, minSize: 128 * kib, read: readBcachefs},
	{name: "reiserfs", usage: usageFilesystem, minSize: 128 * kib, read: readReiserFS},
	{name: "jfs", usage: usageFilesystem, minSize: 16 * mib, superblockAt: 32 * kib, magic: "JFS1", read: readJFS},
	{name: "hfsplus", usage: usageFilesystem, sharing: true, read: readHFSPlus},
	{name: "hfs", usage: usageFilesystem, sharing: true, superblockAt: kib, magic: "BD", read: readHFS},
	{name: "ufs", usage: usageFilesystem, read: readUFS},
	{name: "minix", usage: usageFilesystem, read: readMinix},
	{name: "gfs2", usage: usageFilesystem, minSize: 32 * mib, superblockAt: 64 * kib, magic: "\x01\x16\x19\x70", read: readGFS2},
	{name: "ocfs2", usage: usageFilesystem, minSize: 14000 * kib, read: readOCFS2},
	{name: "nilfs2", usage: usageFilesystem, minSize: mib, superblockAt: kib, magicAt: 6, magic: "44", read: readNILFS},
	{name: "zonefs", usage: usageFilesystem, magic: "SFOZ", read: readZoneFS},
}

// Last resorts have no superblock, or have it where a later mkfs does not clear it and a file's data may lie.
var lastResorts = [...]format{
	{name: "jffs2", usage: usageFilesystem, read: readJFFS2},
	{name: luksName, usage: usageCrypto, read: readSecondLUKSHeader},
}

var rareLastResorts = [...]format{
	{name: "VMFS_volume_member", usage: usageRAID, superblockAt: mib, magic: "\x0d\xd0\x01\xc0", read: readVMFSVolume},
	{name: "VMFS", usage: usageFilesystem, superblockAt: 2 * mib, magic: "\x5e\xf1\xab\x2f", read: readVMFS},
	{name: "ufs", usage: usageFilesystem, read: readFarUFS},
	{name: "bcachefs", usage: usageFilesystem, minSize: 2 * mib, read: readBcachefsCopy},
}

// Types returns the values that the tag TYPE can have.
func Types() []string {
	names := []string{
		"ddf_raid_member", "isw_raid_member", "lsi_mega_raid_member", "via_raid_member", "silicon_medley_raid_member",
		"nvidia_raid_member", "promise_fasttrack_raid_member", "hpt45x_raid_member", "adaptec_raid_member",
		"jmicron_raid_member", "drbd", "swsuspend", "ext3", "ext4", "ext4dev", "jbd", "squashfs3",
	}
	usual, last := formatGroups(), lastResortGroups()
	for _, f := range slices.Concat(append(usual[:], last[:]...)...) {
		names = append(names, f.name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}
