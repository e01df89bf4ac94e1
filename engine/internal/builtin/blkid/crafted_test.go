package blkid

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"strings"
	"testing"
)

// disk is an image that a test writes by hand.
type disk struct {
	*os.File
	t testing.TB
}

func createDisk(t testing.TB, path string, size int64) disk {
	t.Helper()
	file, err := os.Create(path)
	if err == nil {
		err = file.Truncate(size)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = file.Close() })
	return disk{file, t}
}

// put writes parts one after the other. A negative offset counts from the end.
func (d disk) put(at int64, parts ...string) {
	d.t.Helper()
	info, err := d.Stat()
	if err == nil {
		if at < 0 {
			at += info.Size()
		}
		_, err = d.WriteAt([]byte(strings.Join(parts, "")), at)
	}
	if err != nil {
		d.t.Fatal(err)
	}
}

func le(size int, n uint64) string  { return string(binary.LittleEndian.AppendUint64(nil, n)[:size]) }
func be(size int, n uint64) string  { return string(binary.BigEndian.AppendUint64(nil, n)[8-size:]) }
func zeros(n int) string            { return strings.Repeat("\x00", n) }
func padded(s string, n int) string { return s + zeros(n-len(s)) }

const someID = "0123456789abcdef"

func (d disk) md090(sizeKiB uint64) {
	d.put(-mdReserved, mdMagic, le(4, 0), le(4, 90), zeros(8), "uuid", zeros(8), le(4, sizeKiB), zeros(16), someID[:12])
}

func (d disk) md1(at int64) {
	sb := padded(padded(mdMagic+le(4, 1)+zeros(8)+someID+"host:array", 144)+le(8, uint64(at/512))+zeros(16)+"fedcba9876543210", 220) + padded(le(4, 3), 36) + "\x00\x00\x01\x00\xff\xff"
	total := block(sb).sum(4, false)
	d.put(at, string(block(sb).with(216, le(4, total+total>>32))))
}

func zfsPair(name string, kind uint64, value string) string {
	body := be(4, uint64(len(name))) + padded(name, (len(name)+3)&^3) + be(4, kind) + be(4, 1) + value
	return be(4, uint64(len(body)+8)) + be(4, 32) + body
}

func zfsNumber(name string, n uint64) string { return zfsPair(name, 8, be(8, n)) }

func zfsList(pairs ...string) string { return be(4, 0) + be(4, 1) + strings.Join(pairs, "") + zeros(8) }

func (d disk) zfsLabel(at int64) {
	d.put(at+zfsListAt, "\x01\x01\x00\x00", zfsList(zfsNumber("version", 5000), zfsPair("name", 9, be(4, 5)+padded("rpool", 8)),
		zfsNumber("state", 0), zfsNumber("txg", 4), zfsNumber("pool_guid", 1<<63+5), zfsNumber("guid", 77),
		zfsPair("vdev_tree", 19, zfsList(zfsNumber("guid", 78), zfsNumber("ashift", 12)))))
}

// zfsAuxiliary writes the label of a device that belongs to no one pool.
func (d disk) zfsAuxiliary(state uint64) {
	d.put(zfsListAt, "\x01\x01\x00\x00", zfsList(zfsNumber("version", 5000), zfsNumber("state", state), zfsNumber("guid", 77)))
}

func (d disk) ddf(at int64, id string) {
	anchor := block(padded("\xde\x11\xde\x11\xff\xff\xff\xff"+padded(id, 24)+"01.02.00", 512))
	d.put(at, string(anchor.with(4, be(4, crc32IEEE(0, anchor)))))
}

func (d disk) bitLockerMetadata(at int64) {
	name := "P\x00C\x00 \x00C\x00:\x00\x00\x00"
	entries := le(2, 12) + le(2, 2) + le(2, 8) + le(2, 1) + "akey" + le(2, uint64(8+len(name))) + le(2, 7) + le(2, 2) + le(2, 1) + name
	d.put(at, padded("-FVE-FS-"+le(2, 64)+le(2, 2), 64), padded(le(4, uint64(48+len(entries))), 16), padded(someID, 32), entries)
}

func (d disk) bsdLabel(at int64) {
	label := block(padded(le(4, 0x82564557), 138) + le(2, 3) + zeros(8) +
		le(4, 1000) + le(4, 16) + zeros(4) + le(4, 7) + le(4, 1000) + le(4, 1016) + zeros(4) + le(4, 1) + le(4, 8192))
	d.put(at, string(label.with(136, le(2, label.xor16()))))
}

// bcachefs writes the superblock of one device, whose own label is "ssd.a".
func (d disk) bcachefs() {
	member := padded(someID+le(8, 128)+le(2, 0)+le(2, 512), 40) + padded(le(8, 2<<20), 16)
	fields := le(4, 9) + le(4, 11) + le(8, 56) + member + le(4, 13) + le(4, 5) + padded("ssd", 48) + padded("a", 32) + padded(le(8, 1<<6), 16)
	header := zeros(16) + le(8, 1<<10|7) + bcachefsMagic + someID + someID + padded("pool", 32) + le(8, 8) + zeros(8) + le(2, 8) + "\x00\x01"
	d.put(4*kib, padded(padded(header+le(4, uint64(len(fields)/8)), 257)+"\x0b", bcachefsHeader), fields)
}

// ebcdic encodes capitals, digits, dots and spaces.
func ebcdic(s string) string {
	var out []byte
	for _, c := range []byte(s) {
		for i, row := range []string{" ??????????.", "?ABCDEFGHI", "?JKLMNOPQR", "??STUVWXYZ", "0123456789"} {
			if column := strings.IndexByte(row, c); column >= 0 {
				out = append(out, "\x40\xc0\xd0\xe0\xf0"[i]+byte(column))
			}
		}
	}
	return string(out)
}

// dasdCompatible writes two partitions on a disk with 15 heads and 12 blocks in a track.
func (d disk) dasdCompatible() {
	d.put(2*page, ebcdic("VOL1VOL10X0100"))
	d.put(12*page, padded(strings.Repeat("\x04", 44)+"\xf4", 62), be(2, 100), be(2, 15))
	d.put(13*page+44, "\xf5")
	d.put(14*page, padded(ebcdic("LINUX.V0X0100.PART0001.NATIVE               ")+"\xf1", 107), be(2, 0), be(2, 2), be(2, 1), be(2, 0))
	d.put(15*page, padded(ebcdic("LINUX.V0X0100.PART0002.SWAP                 ")+"\xf1", 107), be(2, 1), be(2, 1), be(2, 2), be(2, 14))
}

func (d disk) lvm2() {
	body := padded(le(4, 32)+"LVM2 001"+someID+someID, 492)
	d.put(512, "LABELONE", le(8, 1), le(4, uint64(^crc32.Update(^uint32(0xf597a6cf), crc32.IEEETable, []byte(body)))), body)
}

func (d disk) appleMap() {
	d.put(0, "ER", be(2, 512))
	d.put(512, "PM", zeros(2), be(4, 2), be(4, 1), be(4, 63), padded("Apple", 32), "Apple_partition_map")
	d.put(1024, "PM", zeros(2), be(4, 2), be(4, 64), be(4, 4096), padded("my disk", 32), "Apple_HFS")
}

func (d disk) luks2(at int64, magic string) {
	d.put(at, magic, be(2, 2), be(8, 16384), be(8, 1), padded("my vault", 144), padded("11111111-2222-3333-4444-555555555555", 88), be(8, uint64(at)))
}

// withChecksum appends the word that makes the 16-bit words of s add up to zero.
func withChecksum(s string) string { return s + le(2, -block(s).sum(2, false)) }

// crafted returns the formats whose tools need a kernel driver, another system or a controller.
func crafted() []sample {
	one := func(name, want string, craft func(disk)) sample {
		return sample{name: name, want: want, sizeMiB: 64, craft: craft}
	}
	return []sample{
		one("md 0.90 big-endian", "VERSION=0.90.1", func(d disk) {
			d.put(-mdReserved, mdMagicSwapped, be(4, 0), be(4, 90), be(4, 1), zeros(4), "uuid", zeros(8), be(4, 1000), zeros(16), someID[:12])
		}),
		one("md 0.90 at an odd size", "VERSION=0.90.0", func(d disk) { d.md090(1000); d.put(64*mib+40*kib+511, "\x00") }),
		one("md 1.1", "VERSION=1.1", func(d disk) { d.md1(0) }),
		one("md 1.2 and a controller's mark", "VERSION=1.2", func(d disk) { d.md1(4 * kib); d.put(-512, "$XIDE$") }),
		one("ddf", "TYPE=ddf_raid_member", func(d disk) { d.ddf(-512, "Vendor  0123456789abcdef") }),
		one("isw", "VERSION=1.1.00", func(d disk) { d.put(-1024, "Intel Raid ISM Cfg Sig. 1.1.00") }),
		one("lsi", "TYPE=lsi_mega_raid_member", func(d disk) { d.put(-512, "$XIDE$") }),
		one("via", "TYPE=via_raid_member", func(d disk) { d.put(-512, padded("\x55\xaa\x02", 50), "\x01") }),
		one("silicon", "TYPE=silicon_medley_raid_member", func(d disk) {
			d.put(-512, withChecksum(padded(padded(zeros(0x60)+le(4, 0x2f000000), 0x108)+le(2, 1)+le(2, 2), 0x13e)))
		}),
		one("nvidia", "TYPE=nvidia_raid_member", func(d disk) {
			mark := block("NVIDIA  " + le(4, 30) + zeros(4) + le(4, 100))
			d.put(-1024, string(mark.with(12, le(4, -mark.sum(4, false)))))
		}),
		one("promise", "TYPE=promise_fasttrack_raid_member", func(d disk) { d.put(-63*512, promiseMagic) }),
		{name: "promise far from the end", want: "TYPE=promise_fasttrack_raid_member", sizeMiB: 1024, craft: func(d disk) { d.put(-3087*512, promiseMagic) }},
		{name: "ddf far from the end", want: "TYPE=ddf_raid_member", sizeMiB: 1024, craft: func(d disk) { d.ddf(-257*512, someID) }},
		one("hpt45x", "TYPE=hpt45x_raid_member", func(d disk) { d.put(-11*512, le(4, 0x5a7816f3)) }),
		one("hpt37x", "TYPE=hpt37x_raid_member", func(d disk) { d.put(9*512+32, le(4, 0x5a7816f0)) }),
		one("adaptec", "TYPE=adaptec_raid_member", func(d disk) { d.put(-512, padded(be(4, 0x37fc4d1e), 63), padded("\x08", 193), "DPTM") }),
		one("jmicron", "TYPE=jmicron_raid_member", func(d disk) { d.put(-512, withChecksum("JM\x02\x01")) }),
		one("drbd 8", "VERSION=v08", func(d disk) { d.put(-4096+40, "deviceid", zeros(12), be(4, 0x8374026b), zeros(16), be(4, 4096)) }),
		one("drbd 9", "VERSION=v09", func(d disk) { d.put(-4096+48, "deviceid", zeros(4), be(4, 0x8374026d), zeros(16), be(4, 4096)) }),
		one("lvm2 with a boot loader", "TYPE=LVM2_member", func(d disk) { d.lvm2(); d.put(510, bootSignature) }),
		one("a table over lvm2", "ID_PART_TABLE_TYPE=dos", func(d disk) {
			d.lvm2()
			d.put(mbrEntriesAt, padded(mbrSlot(0x83, 2048, 2048), 64), bootSignature)
		}),
		one("luks2", "LABEL=my_vault", func(d disk) { d.luks2(0, "LUKS\xba\xbe"); d.put(64*kib+0x40, btrfsMagic) }),
		{name: "luks2 second header", want: "LABEL=my_vault", sizeMiB: 64, unlike: true, craft: func(d disk) { d.luks2(16*kib, "SKUL\xba\xbe") }},
		{name: "luks2 far second header", want: "LABEL=my_vault", sizeMiB: 64, unlike: true, craft: func(d disk) {
			d.put(4*kib, `{"keyslots":{}}`)
			d.luks2(4*mib, "SKUL\xba\xbe")
		}},
		one("verity", "TYPE=DM_verity_hash", func(d disk) { d.put(0, "verity\x00\x00", le(4, 1), le(4, 1), someID) }),
		one("integrity", "TYPE=DM_integrity", func(d disk) { d.put(0, "integrt\x00\x04") }),
		one("snapshot", "TYPE=DM_snapshot_cow", func(d disk) { d.put(0, "SnAp") }),
		one("ceph", "TYPE=ceph_bluestore", func(d disk) { d.put(0, "bluestore block device\n") }),
		one("vdo", "TYPE=vdo", func(d disk) { d.put(0, padded("dmvdo001", 40), someID) }),
		one("oracleasm", "LABEL=DATA1", func(d disk) { d.put(32, "ORCLDISKDATA1") }),
		one("bitlocker vista", "TYPE=BitLocker", func(d disk) { d.put(0, "\xeb\x52\x90-FVE-FS-") }),
		{name: "bitlocker", want: "LABEL=PC_C: UUID=33323130-3534-3736-3839-616263646566", sizeMiB: 64, sid: true, craft: func(d disk) {
			d.put(0, padded("\xeb\x58\x90-FVE-FS-", 176), padded(le(8, mib), 334), bootSignature)
			d.bitLockerMetadata(mib)
		}},
		{name: "bitlocker to go", want: "TYPE=BitLocker", sizeMiB: 64, sid: true, tools: dosfs, script: "mkfs.fat -F 32 disk", craft: func(d disk) {
			d.put(0, "\xeb\x58\x90MSWIN4.1")
			d.put(440, le(8, 8*mib))
			d.bitLockerMetadata(8 * mib)
		}},
		one("zfs", "LABEL=rpool", func(d disk) { d.zfsLabel(0); d.zfsLabel(zfsLabelSize) }),
		one("zfs spare", "TYPE=zfs_member UUID_SUB=77", func(d disk) { d.zfsAuxiliary(3) }),
		one("zfs cache", "TYPE=zfs_member UUID_SUB=77", func(d disk) { d.zfsAuxiliary(4) }),
		one("zfs that never joined a pool", "", func(d disk) { d.zfsAuxiliary(0) }),
		one("filevault", "TYPE=cs_fvault2", func(d disk) {
			body := padded(padded(padded(padded(le(2, 1)+le(2, 0x10), 80)+"CS"+le(4, 1), 160)+le(4, 16)+le(4, 2), 296)+someID, 504)
			d.put(0, le(4, crc32C(allOnes, block(body))), le(4, allOnes), body)
		}),
		one("stratis", "TYPE=stratis", func(d disk) {
			body := padded("!Stra0tis\x86\xff\x02^\x41rh"+le(8, 131072)+zeros(4)+someID+someID+"fedcba9876543210"+someID+zeros(24)+le(8, 17), 508)
			d.put(9*512, le(4, ^crc32C(allOnes, block(body))), body)
		}),
		one("vmfs volume", "TYPE=VMFS_volume_member", func(d disk) {
			d.put(mib, padded("\x0d\xd0\x01\xc0"+le(4, 5), 130), padded(someID, 402), "4a8ec3b2-10e6f0a4-39a5-001b21857010")
		}),
		one("vmfs", "LABEL=datastore1", func(d disk) { d.put(2*mib, "\x5e\xf1\xab\x2f", le(4, 5), "\x36", someID, zeros(4), "datastore1") }),
		{name: "bcachefs without a checksum", want: "TYPE=bcachefs LABEL=pool SIZE=33554432", sizeMiB: 64, sid: true, craft: disk.bcachefs},
		one("zonefs", "LABEL=shingled", func(d disk) {
			sb := block(padded("SFOZ"+zeros(4)+padded("shingled", 32)+someID, page))
			d.put(0, string(sb.with(4, le(4, crc32IEEE(allOnes, sb)))))
		}),
		one("ufs after a large boot loader", "LABEL=far", func(d disk) {
			d.put(256*kib+48, padded(be(4, 32768)+be(4, 4096), 96), padded("uniqueid", 536), padded("far", 692), be(4, 0x19540119))
		}),
		one("old swap", "VERSION=0", func(d disk) { d.put(4086, "SWAP-SPACE") }),
		one("tuxonice", "VERSION=tuxonice", func(d disk) { d.put(0, tuxOnIceMagic) }),
		one("squashfs3", "TYPE=squashfs3", func(d disk) { d.put(0, padded("sqsh", 28), be(2, 3), be(2, 1)) }),
		one("high sierra", "LABEL=ANCIENT", func(d disk) {
			root := padded("\x22\x00"+le(4, 20)+be(4, 20)+le(4, 2048), 32) + "\x01\x00"
			d.put(descriptorsAt+8, padded("\x01CDROM", 40), padded("ANCIENT", 40), padded(le(4, 99), 48), padded(le(2, 2048), 44), root, "a set")
			d.put(descriptorsAt+8+782, "1988010212000000", "0000000000000000")
			d.put(20*discSector, root)
		}),
		one("refs", "TYPE=ReFS", func(d disk) { d.put(3, "ReFS") }),
		one("apfs", "TYPE=apfs", func(d disk) {
			body := padded(zeros(16)+le(8, 1)+padded("NXSB"+le(4, 4096), 40)+someID, page-8)
			d.put(0, le(8, fletcher64(block(body))), body)
		}),
		one("ocfs2", "LABEL=shared", func(d disk) {
			d.put(8*kib, padded("OCFSV2", 0xc2), padded(le(2, 90), 54), padded(le(4, 12), 24), padded("shared", 64), someID)
		}),
		one("hfsplus in a wrapper", "LABEL=Mac", func(d disk) {
			const origin = 8*512 + 2*4096
			d.put(kib, padded("BD", 20), padded(be(4, 4096), 8), padded(be(2, 8), 96), "H+", be(2, 2))
			d.put(origin+kib, padded("H+", 40), padded(be(4, 4096), 64), padded("volumeid", 184), be(4, 4), be(4, 1), be(4, 9), be(4, 4))
			d.put(origin+4*4096+14, zeros(6), be(4, 1), be(4, 2), zeros(4), be(2, 4096))
			d.put(origin+10*4096+8, "\xff\x01", be(2, 1), zeros(4), be(4, 1), be(2, 3), "\x00M\x00a\x00c")
		}),
		one("apple map", "ID_PART_TABLE_TYPE=mac", disk.appleMap),
		one("aix", "ID_PART_TABLE_TYPE=aix", func(d disk) { d.put(0, "\xc9\xc2\xd4\xc1") }),
	}
}

func mbrSlot(kind, start, size uint64) string {
	return zeros(4) + le(4, kind) + le(4, start) + le(4, size)
}
