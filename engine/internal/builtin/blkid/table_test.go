package blkid

import (
	"fmt"
	"hash/crc32"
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
			d.put(2049*512, padded(le(4, 0x82564557), 138), le(2, 3), zeros(8),
				le(4, 1000), le(4, 16), zeros(4), le(4, 7), le(4, 1000), le(4, 1016), zeros(4), le(4, 1), le(4, 8192))
		}},
	} {
		t.Run(s.name, func(t *testing.T) {
			image := s.make(t)
			listing, err := exec.Command(lab.Tool(t, "partx", "util-linux"), "-gr", "-o", "NR,START,SECTORS,TYPE,FLAGS,UUID,NAME", image).Output()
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

func loaderVariableFor(uuid string) string {
	return le(4, 6) + strings.Join(strings.Split(strings.ToUpper(uuid), ""), "\x00") + zeros(3)
}

func TestAutoRoot(t *testing.T) {
	table := "label: gpt\nsize=1M,type=U,uuid=" + lab.UUID(1) + "\n"
	for i, fields := range []string{"name=os_9", "name=os_10", "name=os_10~rc1", `name=os_11,attrs="GUID:63"`} {
		table += "size=1M,type=" + nativeRootType() + ",uuid=" + lab.UUID(2+i) + "," + fields + "\n"
	}
	if nativeRootType() == "" {
		t.Skip("this processor has no type of root partition")
	}
	r := newRig(t, lab.Image(t, 8, table))
	for loader, want := range map[string]bool{lab.UUID(1): true, lab.UUID(2): false, "": false} {
		r.Write("/sys"+loaderVariable, loaderVariableFor(loader))
		out, err := r.run("sda")
		if err != nil || strings.Contains(out, "AUTO_ROOT") != want || want && !strings.Contains(out, "ID_PART_GPT_AUTO_ROOT_UUID="+lab.UUID(3)) {
			t.Errorf("started from %q: got %q and %v", loader, out, err)
		}
	}
}
