package blkid

import (
	"fmt"
	"hash/crc32"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

func volumeOf(d disk) *volume {
	info, err := d.Stat()
	if err != nil {
		d.t.Fatal(err)
	}
	return &volume{fd: int(d.Fd()), size: uint64(info.Size()), sectorSize: 512, whole: true}
}

// chain writes an extended partition with count records, each of which holds size sectors.
// The last one links to the record numbered loop, if that is not 0.
func (d disk) chain(count, size, loop uint64) {
	d.put(440, "disk", zeros(2), padded(mbrSlot(5, 8, 8*count), 64), bootSignature)
	for i := range count {
		next := i + 1
		if next == count {
			next = loop
		}
		d.put(int64(8+8*i)*512+mbrEntriesAt, padded(mbrSlot(0x83, 1, size)+mbrSlot(5, 8*next, 8), 64), bootSignature)
	}
}

// gpt writes a first copy of a table with one-sector partitions in all of its entries.
func (d disk) gpt(count uint64) {
	var entries []byte
	first := 2 + count/4 + 1
	for i := range count {
		entries = append(entries, padded(someID+le(8, i)+"someguid"+le(8, first+i)+le(8, first+i), gptEntrySize)...)
	}
	header := func(checksum uint32) string {
		return gptMagic + le(4, 0x10000) + le(4, 92) + le(8, uint64(checksum)) + le(8, 1) + le(8, 0) + le(8, first) + le(8, first+count) +
			someID + le(8, 2) + le(4, count) + le(4, gptEntrySize) + le(4, uint64(crc32.ChecksumIEEE(entries)))
	}
	d.put(mbrEntriesAt, padded(mbrSlot(mbrProtective, 1, 100), 64), bootSignature, padded(header(crc32.ChecksumIEEE([]byte(header(0)))), 512), string(entries))
}

// Each partition that partx lists is shown to the builtin as the kernel would show it.
func TestEntriesAgreeWithLibblkid(t *testing.T) {
	const gpt = `printf 'label: gpt\n,1M,U\ndisk9 : size=1M,name="dätä",attrs="GUID:60,63"\n' | sfdisk -q --no-tell-kernel disk`
	for _, s := range []sample{
		{name: "gpt", sizeMiB: 8, tools: sfdisk, script: gpt},
		{name: "gpt backup", sizeMiB: 8, tools: sfdisk, script: gpt, craft: func(d disk) { d.put(1024, "damage") }},
		{name: "logical", sizeMiB: 16, tools: sfdisk, script: `printf ',1M,c,*\n,10M,f\n,1M,82\n,1M,83\n,1M,8e\n' | sfdisk -q --no-tell-kernel disk`},
		{name: "chain with a loop", sizeMiB: 2, craft: func(d disk) { d.chain(14, 7, 3) }},
		{name: "sun", sizeMiB: 64, tools: sfdisk, script: `printf 'label: sun\n,16M\n,16M,82\n' | sfdisk -q --no-tell-kernel disk`},
		{name: "sgi", sizeMiB: 64, tools: "fdisk:fdisk", script: `printf 'x\ng\nr\nw\n' | fdisk disk`},
		{name: "mac", sizeMiB: 8, craft: disk.appleMap},
		{name: "bsd", sizeMiB: 8, craft: func(d disk) {
			d.put(mbrEntriesAt, padded(mbrSlot(0xa5, 2048, 8192), 64), bootSignature)
			d.bsdLabel(2049 * 512)
		}},
		{name: "bsd on a whole disk", sizeMiB: 8, craft: func(d disk) { d.bsdLabel(512) }},
		{name: "bsd from fdisk", sizeMiB: 16, tools: sfdisk + "fdisk:fdisk",
			script: `echo 2048,,a9 | sfdisk -q --no-tell-kernel disk; printf 'b\ny\nn\na\n4096\n8191\nt\na\n7\nw\n' | fdisk disk`},
	} {
		t.Run(s.name, func(t *testing.T) {
			image := s.make(t)
			listing, err := exec.Command(lab.Debian13.Tool(t, "partx", "util-linux"), "-gr", "-o", "NR,START,SECTORS,TYPE,FLAGS,UUID,NAME", image).Output()
			rows := sortedLines(string(listing))
			if err != nil || len(rows) < 2 {
				t.Fatalf("partx: %v: %q", err, rows)
			}
			for _, row := range rows {
				f := strings.Split(strings.ReplaceAll(row, `\xc3\xa4`, "ä"), " ")
				var start, size uint64
				if _, err := fmt.Sscan(f[1]+" "+f[2], &start, &size); err != nil {
					t.Fatal(err)
				}
				if f[3] == "0x5" || f[3] == "0xf" {
					size = 2
				}
				r := newRig(t, image)
				r.addPartition(start, size)
				out, err := r.run("sda/sda1")
				got := sortedLines(out)
				for i, key := range []string{"NUMBER", "OFFSET", "SIZE", "TYPE", "FLAGS", "UUID", "NAME"} {
					absent := f[i] == "" || key == "FLAGS" && f[i] == "0x0"
					if err != nil || absent && strings.Contains(out, key+"=") || !absent && !slices.Contains(got, "ID_PART_ENTRY_"+key+"="+f[i]) {
						t.Errorf("%s of %q: got %q and %v", key, row, got, err)
					}
				}
			}
		})
	}
}

func TestPartitionThatTheTableNoLongerHas(t *testing.T) {
	d := emptyDisk(t, 2*mib)
	d.chain(2, 7, 0)
	r := newRig(t, d.Name())
	r.addPartition(9, 6)
	if out, err := r.run("sda/sda1"); out != "" || err != nil {
		t.Errorf("got %q and %v", out, err)
	}
}

func TestClashLeavesThePartitionsOwnNames(t *testing.T) {
	r := newRig(t, lab.Image(t, 8, "label: gpt\nstart=2048,size=4096,name=data,uuid="+lab.UUID(1)+"\n"))
	r.addPartition(2048, 4096)
	content := ext4Disk(t, 2*mib)
	content.put(0, "SnAp")
	r.Symlink(content.Name(), "/dev/sda1.new")
	if err := os.Rename(r.Roots.Dev+"/sda1.new", r.Roots.Dev+"/sda1"); err != nil {
		t.Fatal(err)
	}
	out, err := r.run("sda/sda1")
	if err == nil || !strings.Contains(err.Error(), "both DM_snapshot_cow and ext4") || strings.Contains(out, "ID_FS_") ||
		!strings.Contains(out, "ID_PART_ENTRY_NAME=data\nID_PART_ENTRY_UUID="+lab.UUID(1)) {
		t.Errorf("got %q and %v", out, err)
	}
}

// No released libblkid reads these labels, and their tools run on s390x only.
func TestDASDLabels(t *testing.T) {
	if !withRareFormats {
		t.Skip("not in the small build")
	}
	const track = 12 * 8 // sectors
	for _, test := range []struct {
		write       func(disk)
		start, size uint64
		want        string
	}{
		{disk.dasdCompatible, 2 * track, 14 * track, "NAME=LINUX.V0X0100.PART0001\nID_PART_ENTRY_TYPE=NATIVE\nID_PART_ENTRY_NUMBER=1"},
		{disk.dasdCompatible, 16 * track, 29 * track, "TYPE=SWAP\nID_PART_ENTRY_NUMBER=2"},
		{func(d disk) { d.put(2*page, padded(dasdLinux+ebcdic("0X0100"), 79), "\xf2", be(8, 1000)) }, 24, 997 * 8, "NUMBER=1"},
		{func(d disk) { d.put(2*512, dasdLinux, ebcdic("0X0100")) }, 3, 8*2048 - 3, "NUMBER=1"},
		{func(d disk) { d.put(2*page, padded(dasdCMS+ebcdic("0X0100"), 28), be(4, 1000), zeros(24), be(4, 9)) }, 9 * 8, 990 * 8, "NUMBER=1"},
	} {
		d := emptyDisk(t, 8*mib)
		test.write(d)
		r := newRig(t, d.Name())
		r.addPartition(test.start, test.size)
		if out, err := r.run("sda"); out != "ID_PART_TABLE_UUID=0X0100\nID_PART_TABLE_TYPE=dasd\n" || err != nil {
			t.Errorf("the disk of %s: got %q and %v", test.want, out, err)
		}
		if out, err := r.run("sda/sda1"); !strings.Contains(out, "SCHEME=dasd") || !strings.Contains(out, test.want) || err != nil {
			t.Errorf("got %q and %v, want %q", out, err, test.want)
		}
		checkDamaged(t, d.Name(), 200)
	}
}

func TestTableLimits(t *testing.T) {
	for _, test := range []struct {
		name              string
		write             func(disk)
		partitions, reads int
		err               error
	}{
		{"longest chain", func(d disk) { d.chain(maxLogical, 7, 0) }, 1 + maxLogical, 1 + maxLogical, nil},
		{"too long a chain", func(d disk) { d.chain(3*maxLogical, 7, 0) }, 1 + maxLogical, 2 + maxLogical, errLongChain},
		{"empty chain", func(d disk) { d.chain(maxLogical, 0, 0) }, 1, 1 + maxEmptyLinks, nil},
		{"largest GPT", func(d disk) { d.gpt(maxGPTEntries) }, maxGPTEntries, 2, nil},
		{"too large a GPT", func(d disk) { d.gpt(maxGPTEntries + 1) }, 0, 1, errHugeGPT},
	} {
		d := emptyDisk(t, 16*mib)
		test.write(d)
		v, partitions := volumeOf(d), 0
		readTable(v, func(partition) { partitions++ })
		if partitions != test.partitions || v.reads != test.reads || v.err != test.err {
			t.Errorf("%s: got %d partitions in %d reads, and %v", test.name, partitions, v.reads, v.err)
		}
	}
}
