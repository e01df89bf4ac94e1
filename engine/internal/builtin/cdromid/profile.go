package cdromid

import "github.com/udevbox/udevbox/engine/internal/builtin"

// profile is MMC's number for a kind of disc.
type profile uint16

const (
	cdROM, cdR, cdRW         profile = 0x08, 0x09, 0x0a
	dvdROM, dvdR, dvdRAM     profile = 0x10, 0x11, 0x12
	dvdRWOverwrite           profile = 0x13
	dvdPlusRW, dvdPlusRWDual profile = 0x1a, 0x2a
	// Mount Rainier has no profile, so it takes two unassigned numbers. The kernel reports it.
	mrw, mrwWrite profile = 0x5b, 0x5c
)

var profileNames = [...]struct {
	profile profile
	name    string
}{
	{0x01, "RW_NONREMOVABLE"}, {0x02, "RW_REMOVABLE"}, {0x03, "MO_SE"}, {0x04, "MO_WO"}, {0x05, "MO_AS"},
	{cdROM, "CD"}, {cdR, "CD_R"}, {cdRW, "CD_RW"},
	{dvdROM, "DVD"}, {dvdR, "DVD_R"}, {dvdRAM, "DVD_RAM"}, {dvdRWOverwrite, "DVD_RW_RO"}, {0x14, "DVD_RW_SEQ"},
	{0x15, "DVD_R_DL_SEQ"}, {0x16, "DVD_R_DL_JR"}, {0x17, "DVD_RW_DL"}, {0x18, "DVD_R_DDR"},
	{dvdPlusRW, "DVD_PLUS_RW"}, {0x1b, "DVD_PLUS_R"}, {0x20, "DDCD"}, {0x21, "DDCD_R"}, {0x22, "DDCD_RW"},
	{dvdPlusRWDual, "DVD_PLUS_RW_DL"}, {0x2b, "DVD_PLUS_R_DL"},
	{0x40, "BD"}, {0x41, "BD_R_SRM"}, {0x42, "BD_R_RRM"}, {0x43, "BD_RE"},
	{0x50, "HDDVD"}, {0x51, "HDDVD_R"}, {0x52, "HDDVD_RAM"}, {0x53, "HDDVD_RW"}, {0x58, "HDDVD_R_DL"}, {0x5a, "HDDVD_RW_DL"},
	{mrw, "MRW"}, {mrwWrite, "MRW_W"},
}

// families are the names that stand for any of a range of profiles.
var families = [...]struct {
	first, last profile
	name        string
}{
	{0x03, 0x05, "MO"}, {0x13, 0x14, "DVD_RW"}, {0x15, 0x16, "DVD_R_DL"}, {0x18, 0x18, "DVD_R"}, {0x41, 0x42, "BD_R"},
}

func anyWithin(profiles []profile, first, last profile) bool {
	for _, p := range profiles {
		if first <= p && p <= last {
			return true
		}
	}
	return false
}

func exportProfiles(p *builtin.Program, prefix string, profiles []profile) {
	for _, given := range profiles {
		for i := range profileNames {
			if profileNames[i].profile == given {
				p.Export(prefix+profileNames[i].name, "1")
			}
		}
	}
	for i := range families {
		if f := &families[i]; anyWithin(profiles, f.first, f.last) {
			p.Export(prefix+f.name, "1")
		}
	}
}

func (s *survey) supports(p profile) bool { return anyWithin(s.profiles, p, p) }

// addCapabilities takes the kernel's CDC_* flags, of which these follow each other from CDC_CD_R on.
func (s *survey) addCapabilities(flags int) {
	const firstFlag = 0x2000
	s.profiles = make([]profile, 0, 16)
	for i, p := range [...]profile{cdR, cdRW, dvdROM, dvdR, dvdRAM, 0, mrw, mrwWrite} {
		if p != 0 && flags&(firstFlag<<i) != 0 {
			s.profiles = append(s.profiles, p)
		}
	}
}
