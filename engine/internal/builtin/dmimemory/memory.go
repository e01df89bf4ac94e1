package dmimemory

import (
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
)

// Names for the codes of SMBIOS 3, sections 7.17 and 7.18, each list from code 1 or bit 1 on.
const (
	locations = "Other|Unknown|System Board Or Motherboard|ISA Add-on Card|EISA Add-on Card|PCI Add-on Card|" +
		"MCA Add-on Card|PCMCIA Add-on Card|Proprietary Add-on Card|NuBus"
	// From code 0xa0 on.
	moreLocations = "PC-98/C20 Add-on Card|PC-98/C24 Add-on Card|PC-98/E Add-on Card|PC-98/Local Bus Add-on Card|CXL Add-on Card"
	corrections   = "Other|Unknown|None|Parity|Single-bit ECC|Multi-bit ECC|CRC"
	formFactors   = "Other|Unknown|SIMM|SIP|Chip|DIP|ZIP|Proprietary Card|DIMM|TSOP|Row Of Chips|RIMM|SODIMM|SRIMM|FB-DIMM|Die"
	memoryTypes   = "Other|Unknown|DRAM|EDRAM|VRAM|SRAM|RAM|ROM|Flash|EEPROM|FEPROM|EPROM|CDRAM|3DRAM|SDRAM|SGRAM|RDRAM|" +
		"DDR|DDR2|DDR2 FB-DIMM|Reserved|Reserved|Reserved|DDR3|FBD2|DDR4|LPDDR|LPDDR2|LPDDR3|LPDDR4|" +
		"Logical non-volatile device|HBM|HBM2|DDR5|LPDDR5|HBM3"
	typeDetails = "Other|Unknown|Fast-paged|Static Column|Pseudo-static|RAMBUS|Synchronous|CMOS|EDO|Window DRAM|Cache DRAM|" +
		"Non-Volatile|Registered (Buffered)|Unbuffered (Unregistered)|LRDIMM"
	technologies = "Other|Unknown|DRAM|NVDIMM-N|NVDIMM-F|NVDIMM-P|Intel Optane persistent memory"
	modes        = "Other|Unknown|Volatile memory|Byte-accessible persistent memory|Block-accessible persistent memory"
)

func nameOf(code uint64, names string) string {
	if name := nth(names, "|", code-1); name != "" {
		return name
	}
	return "<OUT OF SPEC>"
}

func namesOf(bits uint64, names string) string {
	list := ""
	for bit := range uint64(15) {
		if name := nth(names, "|", bit); bits>>(bit+1)&1 != 0 && name != "" {
			list += " " + name
		}
	}
	return strings.TrimPrefix(list, " ")
}

func (s structure) exportArray(p *builtin.Program) {
	const systemMemory, noCorrection, seeExtended = 3, 3, 0x8000_0000
	if len(s.fields) < 0x0f || s.fields[5] != systemMemory {
		return
	}
	if code := s.number(4, 1); code >= 0xa0 {
		p.Export("MEMORY_ARRAY_LOCATION", nameOf(code-0x9f, moreLocations))
	} else {
		p.Export("MEMORY_ARRAY_LOCATION", nameOf(code, locations))
	}
	if code := s.number(6, 1); code != noCorrection {
		p.Export("MEMORY_ARRAY_EC_TYPE", nameOf(code, corrections))
	}
	if kibibytes := s.number(7, 4); kibibytes != seeExtended {
		ident.ExportNumber(p, "MEMORY_ARRAY_MAX_CAPACITY", kibibytes<<10)
	} else if len(s.fields) >= 0x17 {
		ident.ExportNumber(p, "MEMORY_ARRAY_MAX_CAPACITY", s.number(0x0f, 8))
	}
}

// format says how a field of a memory device is printed.
type format uint8

const (
	asAmount format = iota // absent if all its bits are the same
	asSpeed
	asModuleSize
	asFormFactor
	asSet
	asText
	asType
	asTypeDetail
	asRank
	asVoltage
	asTechnology
	asModes
	asManufacturer
	asProduct
)

const minDeviceSize = 0x15

// deviceFields count only in a structure of at least the size of the SMBIOS version that brought them.
var deviceFields = [...]struct {
	name                string
	offset, size, since uint8
	format              format
}{
	{"TOTAL_WIDTH", 0x08, 2, minDeviceSize, asAmount},
	{"DATA_WIDTH", 0x0a, 2, minDeviceSize, asAmount},
	{"SIZE", 0x0c, 2, minDeviceSize, asModuleSize},
	{"FORM_FACTOR", 0x0e, 1, minDeviceSize, asFormFactor},
	{"SET", 0x0f, 1, minDeviceSize, asSet},
	{"LOCATOR", 0x10, 1, minDeviceSize, asText},
	{"BANK_LOCATOR", 0x11, 1, minDeviceSize, asText},
	{"TYPE", 0x12, 1, minDeviceSize, asType},
	{"TYPE_DETAIL", 0x13, 2, minDeviceSize, asTypeDetail},
	{"SPEED_MTS", 0x15, 2, 0x17, asSpeed},
	{"MANUFACTURER", 0x17, 1, 0x1b, asText},
	{"SERIAL_NUMBER", 0x18, 1, 0x1b, asText},
	{"ASSET_TAG", 0x19, 1, 0x1b, asText},
	{"PART_NUMBER", 0x1a, 1, 0x1b, asText},
	{"RANK", 0x1b, 1, 0x1c, asRank},
	{"CONFIGURED_SPEED_MTS", 0x20, 2, 0x22, asSpeed},
	{"MINIMUM_VOLTAGE", 0x22, 2, 0x28, asVoltage},
	{"MAXIMUM_VOLTAGE", 0x24, 2, 0x28, asVoltage},
	{"CONFIGURED_VOLTAGE", 0x26, 2, 0x28, asVoltage},
	{"MEMORY_TECHNOLOGY", 0x28, 1, 0x34, asTechnology},
	{"MEMORY_OPERATING_MODE_CAPABILITY", 0x29, 2, 0x34, asModes},
	{"FIRMWARE_VERSION", 0x2b, 1, 0x34, asText},
	{"MODULE_MANUFACTURER_ID", 0x2c, 2, 0x34, asManufacturer},
	{"MODULE_PRODUCT_ID", 0x2e, 2, 0x34, asProduct},
	{"MEMORY_SUBSYSTEM_CONTROLLER_MANUFACTURER_ID", 0x30, 2, 0x34, asManufacturer},
	{"MEMORY_SUBSYSTEM_CONTROLLER_PRODUCT_ID", 0x32, 2, 0x34, asProduct},
	{"NON_VOLATILE_SIZE", 0x34, 8, 0x3c, asAmount},
	{"VOLATILE_SIZE", 0x3c, 8, 0x44, asAmount},
	{"CACHE_SIZE", 0x44, 8, 0x4c, asAmount},
	{"LOGICAL_SIZE", 0x4c, 8, 0x54, asAmount},
}

func (s structure) exportDevice(p *builtin.Program, slot int) {
	prefix := "MEMORY_DEVICE_" + strconv.Itoa(slot) + "_"
	for i := range deviceFields {
		field := &deviceFields[i]
		if len(s.fields) < int(field.since) {
			return
		}
		n := s.number(int(field.offset), int(field.size))
		allOnes := n == 1<<(8*field.size)-1
		if field.format == asModuleSize && n == 0 {
			p.Export(prefix+"PRESENT", "0")
		} else if value := s.render(field.format, n, allOnes); value != "" || field.format == asModes && n > 1 {
			p.Export(prefix+field.name, value)
		}
	}
}

// render returns "" for a value that is left out.
func (s structure) render(f format, n uint64, allOnes bool) string {
	switch f {
	case asText:
		if value := s.text(n); ident.Printable(value) {
			return value
		}
		return ""
	case asFormFactor:
		return nameOf(n, formFactors)
	case asType:
		return nameOf(n, memoryTypes)
	case asTechnology:
		return nameOf(n, technologies)
	case asModes:
		return namesOf(n, modes)
	case asTypeDetail:
		if n < 2 {
			return "None"
		}
		return namesOf(n, typeDetails)
	case asRank:
		n &= 0xf
	}
	switch {
	case n == 0 || allOnes && (f == asAmount || f == asModuleSize):
		return ""
	case f == asSet && allOnes:
		return "Unknown"
	case f == asModuleSize:
		n = s.moduleSize(n)
	case f == asVoltage:
		return volts(n)
	case f == asManufacturer:
		return "Bank " + strconv.Itoa(int(n&0x7f)+1) + ", Hex 0x" + strings.ToUpper(ident.Hex(n>>8, 2))
	case f == asProduct:
		return "0x" + strings.ToUpper(ident.Hex(n, 4))
	}
	return strconv.FormatUint(n, 10)
}

func (s structure) moduleSize(code uint64) uint64 {
	const inKibibytes, seeExtended = 0x8000, 0x7fff
	if code == seeExtended && len(s.fields) >= 0x20 {
		return s.number(0x1c, 4) << 20
	} else if code&inKibibytes != 0 {
		return code &^ inKibibytes << 10
	}
	return code << 20
}

// volts follows systemd, which rounds a multiple of 100 mV to one digit: 1.2 V is "1", and 1.35 V is "1.35".
func volts(millivolts uint64) string {
	if millivolts%100 == 0 && millivolts > 1000 {
		whole, rest := millivolts/1000, millivolts%1000
		if rest > 500 || rest == 500 && whole%2 == 1 {
			whole++
		}
		return strconv.FormatUint(whole, 10)
	}
	fraction := strconv.FormatUint(1000+millivolts%1000, 10)[1:]
	return strings.TrimSuffix(strconv.FormatUint(millivolts/1000, 10)+"."+strings.TrimRight(fraction, "0"), ".")
}
