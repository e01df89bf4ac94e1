// Package dmimemory is the dmi_memory_id helper, which lists memory slots from the firmware's SMBIOS tables.
package dmimemory

import (
	"encoding/binary"
	"errors"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

var command = getopt.Command{
	Name:  "dmi_memory_id",
	Usage: "[--from-dump FILE]",
	About: "Print the memory slots and modules that the firmware describes as KEY=VALUE lines.",
	Options: []getopt.Option{
		{Name: "from-dump", Short: 'F', Value: "FILE", Help: "Read a file made by dmidecode --dump-bin"},
		{Name: "version", Short: 'V', Help: "Show the version"},
	},
	Examples: "dmi_memory_id\ndmi_memory_id --from-dump server.bin",
}

// maxTableSize is far above the tables of the largest servers, which have about 100 KiB.
const maxTableSize = 4 << 20

// Main returns 1 if there are no valid tables.
func Main(p *builtin.Program) int {
	line, exit, done := ident.Parse(p, &command)
	if done {
		return exit
	}
	dump, fromDump := line.Lookup("from-dump")
	path := dump
	if !fromDump {
		path = p.Roots.Sys + "/firmware/dmi/tables/smbios_entry_point"
	}
	content, err := readFile(path)
	var entry entryPoint
	if err == nil {
		entry, err = parseEntryPoint(content)
	}
	if err == nil && !fromDump {
		path, entry.address = p.Roots.Sys+"/firmware/dmi/tables/DMI", 0
		content, err = readFile(path)
	}
	if err == nil && entry.address > uint64(len(content)) {
		err = errors.New("the table lies past the end of the file")
	}
	if err != nil {
		p.Log.Error(path, ": ", err.Error())
		return 1
	}
	table := content[entry.address:]
	exportTable(p, table[:min(uint64(len(table)), entry.size)], entry.count)
	return 0
}

type entryPoint struct {
	address, size uint64
	count         int // of structures, or 0 if the table has only an end mark
}

func parseEntryPoint(s string) (entryPoint, error) {
	b, le := []byte(ident.Truncate(s, 32)), binary.LittleEndian
	switch {
	case len(b) >= 24 && strings.HasPrefix(s, "_SM3_"):
		if sumsToZero(b, int(b[6])) {
			return entryPoint{address: le.Uint64(b[16:]), size: uint64(le.Uint32(b[12:]))}, nil
		}
	case len(b) >= 31 && strings.HasPrefix(s, "_SM_"):
		// The second half is an entry point of the oldest kind.
		if sumsToZero(b, int(b[5])) && strings.HasPrefix(s[16:], "_DMI_") {
			return parseEntryPoint(s[16:])
		}
	case len(b) >= 15 && strings.HasPrefix(s, "_DMI_"):
		if sumsToZero(b, 15) {
			return entryPoint{uint64(le.Uint32(b[8:])), uint64(le.Uint16(b[6:])), int(le.Uint16(b[12:]))}, nil
		}
	default:
		return entryPoint{}, errors.New("not an SMBIOS entry point")
	}
	return entryPoint{}, errors.New("the SMBIOS entry point has a wrong checksum")
}

func sumsToZero(b []byte, size int) bool {
	var sum byte
	for _, c := range b[:min(size, len(b))] {
		sum += c
	}
	return sum == 0 && size <= len(b)
}

// structure is one record of the table: fixed fields, then the strings that they refer to by number.
type structure struct{ fields, strings string }

func exportTable(p *builtin.Program, table string, count int) {
	const typeArray, typeDevice, typeEnd = 16, 17, 127
	slots := 0
	for seen := 0; len(table) >= 4 && (count == 0 || seen < count); seen++ {
		kind, size := table[0], int(table[1])
		if size < 4 || size > len(table) || kind == typeEnd {
			break
		}
		s, whole := structure{fields: table[:size]}, false
		if s.strings, table, whole = strings.Cut(table[size:], "\x00\x00"); !whole {
			break
		}
		switch kind {
		case typeArray:
			s.exportArray(p)
		case typeDevice:
			s.exportDevice(p, slots)
			slots++
		}
	}
	if slots > 0 {
		ident.ExportNumber(p, "MEMORY_ARRAY_NUM_DEVICES", uint64(slots))
	}
}

// number returns a little-endian field.
func (s structure) number(offset, size int) (n uint64) {
	for i := offset + size - 1; i >= offset; i-- {
		n = n<<8 | uint64(s.fields[i])
	}
	return n
}

func (s structure) text(index uint64) string {
	if index == 0 {
		return "Not Specified"
	}
	if value := nth(s.strings, "\x00", index-1); value != "" && s.strings[0] != 0 {
		return text.Trim(value)
	}
	return "<BAD INDEX>"
}

// nth returns an element of a list, or "".
func nth(list, separator string, index uint64) string {
	for ; index > 0 && list != ""; index-- {
		_, list, _ = strings.Cut(list, separator)
	}
	element, _, _ := strings.Cut(list, separator)
	return element
}

func readFile(path string) (string, error) {
	content, err := rawfs.CWD.ReadFile(maxTableSize, path)
	if err == unix.EFBIG {
		err = errors.New("the file is larger than the limit of 4 MiB")
	}
	return content, err
}
