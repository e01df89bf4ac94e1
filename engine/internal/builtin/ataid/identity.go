package ataid

import (
	"encoding/binary"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Words of the identity, as ATA8-ACS numbers them.
const (
	wordConfig                       = 0
	wordSerial, wordRevision         = 10, 23
	wordModel, wordModelEnd          = 27, 47
	wordSATA                         = 76
	wordSupported1, wordSupported2   = 82, 83
	wordsToEnabled                   = 3 // from a word of supported features to that of the enabled ones
	wordEraseTime, wordLongEraseTime = 89, 90
	wordPowerLevel, wordAcoustics    = 91, 94
	wordWWN                          = 108
	wordSecurity                     = 128
	wordRotation                     = 217
)

type identity struct {
	// wire is what the drive itself sent. The link speed, rotation and WWN are taken only from here,
	// so that a drive known only through the kernel's copy has the links that systemd gives it.
	wire                    block
	words                   [wordSecurity + 1]uint16
	model, serial, revision string
}

func (id *identity) decodeWire() {
	b := id.wire
	for i := 2 * wordSerial; i < 2*wordModelEnd; i += 2 {
		b[i], b[i+1] = b[i+1], b[i]
	}
	id.decodeText(&b)
	for i := range id.words {
		id.words[i] = uint16(id.wireWord(i))
	}
}

func (id *identity) decodeCached(b *block) {
	id.decodeText(b)
	for i := range id.words {
		id.words[i] = binary.NativeEndian.Uint16(b[2*i:])
	}
}

func (id *identity) decodeText(b *block) {
	id.serial = ident.Name(ident.CString(b[2*wordSerial:][:20]))
	id.revision = ident.Name(ident.CString(b[2*wordRevision:][:8]))
	id.model = ident.CString(b[2*wordModel : 2*wordModelEnd])
}

func (id *identity) wireWord(n int) uint64 { return uint64(binary.LittleEndian.Uint16(id.wire[2*n:])) }

func (id *identity) fullSerial() string {
	if id.serial == "" {
		return ident.Name(id.model)
	}
	return ident.Name(id.model) + "_" + id.serial
}

func (id *identity) kind() string {
	config := id.words[wordConfig]
	if config&0x8000 == 0 {
		return "disk"
	}
	switch config >> 8 & 0x1f {
	case 0, 5:
		return "cd"
	case 1:
		return "tape"
	case 7:
		return "optical"
	}
	return "generic"
}

func (id *identity) export(p *builtin.Program) {
	p.Export("ID_ATA", "1")
	p.Export("ID_TYPE", id.kind())
	p.Export("ID_BUS", "ata")
	p.Export("ID_MODEL", ident.Name(id.model))
	p.Export("ID_MODEL_ENC", text.Encode(id.model))
	p.Export("ID_REVISION", id.revision)
	p.Export("ID_SERIAL", id.fullSerial())
	if id.serial != "" {
		p.Export("ID_SERIAL_SHORT", id.serial)
	}
	id.exportFeatures(p)
	if sata := id.wireWord(wordSATA); sata != 0 && sata != 0xffff {
		p.Export("ID_ATA_SATA", "1")
		flag(p, "ID_ATA_SATA_SIGNAL_RATE_GEN2", sata&4 != 0)
		flag(p, "ID_ATA_SATA_SIGNAL_RATE_GEN1", sata&2 != 0)
	}
	if rate := id.wireWord(wordRotation); rate == 1 {
		p.Export("ID_ATA_ROTATION_RATE_RPM", "0")
	} else if 0x400 < rate && rate < 0xffff {
		ident.ExportNumber(p, "ID_ATA_ROTATION_RATE_RPM", rate)
	}
	var wwn uint64
	for i := range 4 {
		wwn = wwn<<16 | id.wireWord(wordWWN+i)
	}
	if wwn>>60 == 5 { // The only naming authority that ATA allows.
		name := "0x" + ident.Hex(wwn, 16)
		p.Export("ID_WWN", name)
		p.Export("ID_WWN_WITH_EXTENSION", name)
	}
	config := id.wireWord(wordConfig)
	flag(p, "ID_ATA_CFA", config == 0x848a || config == 0x844a || id.wireWord(wordSupported2)&0xc004 == 0x4004)
}

func flag(p *builtin.Program, key string, set bool) {
	if set {
		p.Export(key, "1")
	}
}

const featureSet = "ID_ATA_FEATURE_SET_"

func (id *identity) exportFeatures(p *builtin.Program) {
	feature := func(key string, word, bit int) (supported, enabled bool) {
		if id.words[word]>>bit&1 == 0 {
			return false, false
		}
		state := id.words[word+wordsToEnabled] >> bit & 1
		p.Export(key, "1")
		ident.ExportNumber(p, key+"_ENABLED", uint64(state))
		return true, state != 0
	}
	feature("ID_ATA_WRITE_CACHE", wordSupported1, 5)
	feature("ID_ATA_READ_LOOKAHEAD", wordSupported1, 6)
	feature(featureSet+"HPA", wordSupported1, 10)
	feature(featureSet+"PM", wordSupported1, 3)
	if supported, enabled := feature(featureSet+"SECURITY", wordSupported1, 1); supported {
		id.exportSecurity(p, enabled)
	}
	feature(featureSet+"SMART", wordSupported1, 0)
	if supported, _ := feature(featureSet+"AAM", wordSupported2, 9); supported {
		ident.ExportNumber(p, featureSet+"AAM_VENDOR_RECOMMENDED_VALUE", uint64(id.words[wordAcoustics]>>8))
		ident.ExportNumber(p, featureSet+"AAM_CURRENT_VALUE", uint64(id.words[wordAcoustics]&0xff))
	}
	feature(featureSet+"PUIS", wordSupported2, 5)
	if _, enabled := feature(featureSet+"APM", wordSupported2, 3); enabled {
		ident.ExportNumber(p, featureSet+"APM_CURRENT_VALUE", uint64(id.words[wordPowerLevel]&0xff))
	}
	flag(p, "ID_ATA_DOWNLOAD_MICROCODE", id.words[wordSupported2]&1 != 0)
}

func (id *identity) exportSecurity(p *builtin.Program, enabled bool) {
	const prefix = featureSet + "SECURITY_"
	status := id.words[wordSecurity]
	ident.ExportNumber(p, prefix+"ERASE_UNIT_MIN", 2*uint64(id.words[wordEraseTime]))
	if enabled && status&0x100 != 0 {
		p.Export(prefix+"LEVEL", "maximum")
	} else if enabled {
		p.Export(prefix+"LEVEL", "high")
	}
	if status&0x20 != 0 {
		ident.ExportNumber(p, prefix+"ENHANCED_ERASE_UNIT_MIN", 2*uint64(id.words[wordLongEraseTime]))
	}
	flag(p, prefix+"EXPIRE", status&0x10 != 0)
	flag(p, prefix+"FROZEN", status&0x08 != 0)
	flag(p, prefix+"LOCKED", status&0x04 != 0)
}
