package dmimemory

import (
	"encoding/binary"
	"os"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
)

var le = binary.LittleEndian

func balance(b []byte, at int) {
	var sum byte
	for _, c := range b {
		sum += c
	}
	b[at] -= sum
}

// dump puts an entry point of an SMBIOS version from 1 to 3 before a table.
func dump(version int, table []byte, count int) []byte {
	head := make([]byte, 32)
	old := head
	switch version {
	case 3:
		copy(head, "_SM3_\x00\x18\x03\x02")
		le.PutUint32(head[12:], uint32(len(table)))
		head[16] = 32
		balance(head[:24], 5)
		return append(head, table...)
	case 2:
		copy(head, "_SM_\x00\x1f\x02\x08")
		balance(head[:16], 4)
		old = head[16:]
	}
	copy(old, "_DMI_")
	le.PutUint16(old[6:], uint16(len(table)))
	old[8], old[12] = 32, byte(count)
	balance(old[:15], 5)
	return append(head, table...)
}

func randomStructure(d identtest.Dice) []byte {
	b := d.Bytes(0x5c)
	for i := 4; i < len(b); i += 2 {
		if d.OneIn(3) {
			le.PutUint16(b[i:], identtest.Pick[uint16](d, 0, 0xffff, 0x7fff, 64))
		}
	}
	b[0] = identtest.Pick[byte](d, 16, 17, 17, 17, 1)
	if b[0] == 16 {
		b[1], b[4] = identtest.Pick[byte](d, 0x0e, 0x0f, 0x17), byte(d.IntN(13)+identtest.Pick(d, 0, 0x9e))
		b[5], b[6] = identtest.Pick[byte](d, 3, 3, 3, 4), byte(d.IntN(9))
		le.PutUint32(b[7:], identtest.Pick(d, 0x80000000, 0, d.Uint32()))
	} else {
		b[1] = identtest.Pick[byte](d, 0x14, 0x15, 0x17, 0x1b, 0x1c, 0x22, 0x28, 0x34, 0x54, 0x5c, byte(0x15+d.IntN(0x40)))
		b[0x0e], b[0x12], b[0x28] = byte(d.IntN(19)), byte(d.IntN(0x28)), byte(d.IntN(10))
		for _, at := range []int{0x10, 0x11, 0x17, 0x18, 0x19, 0x1a, 0x2b} {
			b[at] = byte(d.IntN(6))
		}
		for at := 0x22; at < 0x28; at += 2 {
			le.PutUint16(b[at:], identtest.Pick(d, 0, 1200, 1350, 1500, 2500, 500, uint16(d.IntN(90)*100), uint16(d.IntN(9000))))
		}
		le.PutUint16(b[0x13:], identtest.Pick(d, 0, 1, 0x2000, 0x80, uint16(d.Uint32())))
		for at := 0x34; at < 0x54; at += 8 {
			le.PutUint64(b[at:], identtest.Pick(d, 0, 1<<64-1, 16<<30, d.Uint64()))
		}
	}
	var texts []string
	for range d.IntN(6) {
		texts = append(texts, d.Text(1+d.IntN(20)))
	}
	return append(b[:b[1]], strings.Join(texts, "\x00")+"\x00\x00"...)
}

func TestSameAsDebian(t *testing.T) {
	path := t.TempDir() + "/dump"
	identtest.Cases(t, 100, func(name string, d identtest.Dice) {
		var table []byte
		count := 1 + d.IntN(5)
		for range count {
			table = append(table, randomStructure(d)...)
		}
		if d.OneIn(2) {
			table = append(append(table, 127, 4, 0, 0, 0, 0), randomStructure(d)...)
			count += 2
		}
		content := dump(1+d.IntN(3), table, count-d.IntN(2))
		if d.OneIn(15) {
			content[d.IntN(6)]++
		}
		if err := os.WriteFile(path, content, 0o644); err != nil {
			t.Fatal(err)
		}
		ours, _ := identtest.Run(Main, "--from-dump", path)
		identtest.Same(t, "case "+name, identtest.Finish(t, identtest.Debian(t, "dmi_memory_id", "-F", path)), ours)
	})
}

const module = "\x11\x15\x00\x00\x00\x00\x00\x00\x48\x00\x40\x00\x00\x20\x09\x00\x01\x00\x1a\x80\x00DIMM\nA=1\x00\x00"

func TestReadsSysfs(t *testing.T) {
	m := devicetest.New(t, "")
	table := strings.Repeat(module, 300)
	m.Write("/sys/firmware/dmi/tables/smbios_entry_point", string(dump(3, []byte(table), 0)[:24]))
	m.Write("/sys/firmware/dmi/tables/DMI", table)
	p := builtin.Program{System: builtintest.System(t, m)}
	exit := Main(&p)
	for _, want := range []string{"MEMORY_DEVICE_299_SIZE=8589934592\n", "_0_FORM_FACTOR=DIMM\nMEMORY_DEVICE_0_BANK_LOCATOR=", "MEMORY_ARRAY_NUM_DEVICES=300\n"} {
		if exit != 0 || !strings.Contains(string(p.Output), want) {
			t.Errorf("exit %d, and the output lacks %q", exit, want)
		}
	}
}

func FuzzTable(f *testing.F) {
	f.Add(string(dump(2, []byte(module), 1)[:32]), module)
	f.Fuzz(func(t *testing.T, head, table string) {
		entry, _ := parseEntryPoint(head)
		var p builtin.Program
		exportTable(&p, table, entry.count)
		identtest.OnlyProperties(t, string(p.Output), "MEMORY_")
	})
}
