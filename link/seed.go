package link

import (
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/siphash"
)

// The values of MACAddressSeed=.
const (
	machineIDSeed = iota
	serialSeed
	seedCount
)

// seed is what makes one machine's persistent addresses differ from another's.
type seed struct {
	value   string
	source  string // in words
	missing string // why there is no value
	// saidMissing keeps that message from being repeated for every interface.
	saidMissing atomic.Bool
}

func (f *File) seedKind() uint32 {
	kind, _ := f.number(ownGroup, seedSlot)
	return kind
}

func (f *File) seed() *seed { return &f.config.seeds[f.seedKind()] }

// hash is systemd's, with its key. It must never change, or an upgrade would change addresses.
func (s *seed) hash(name string) uint64 {
	key := [16]byte{0xd3, 0x1e, 0x48, 0xfa, 0x90, 0xfe, 0x4b, 0x4c, 0x9d, 0xaf, 0xd5, 0xd7, 0xa1, 0xb1, 0x2e, 0x8a}
	var scratch [64]byte
	return siphash.Sum64(key, append(append(scratch[:0], s.value...), name...))
}

func (s *seed) useMachineID(id host.ID, r *roots.Roots) {
	if s.source, s.missing = "the machine ID", "there is no machine ID in "+r.Etc("machine-id"); id != (host.ID{}) {
		s.value = string(id[:])
	}
}

// useSerial never falls back on the machine ID: whoever asks for the serial number has machines that share one.
func (s *seed) useSerial(r *roots.Roots) {
	s.missing = "neither the devicetree nor DMI has a serial number"
	for _, path := range [...]string{"/firmware/devicetree/base/serial-number", "/class/dmi/id/product_serial", "/class/dmi/id/board_serial"} {
		serial, err := rawfs.CWD.ReadFile(4096, r.Sys, path)
		if err == unix.EACCES {
			s.missing = "only root can read the serial number in " + path
			return
		}
		if serial = strings.Trim(serial, " \t\r\n\x00"); !isPlaceholder(serial) {
			s.value, s.source = serial+"\x00", "the serial number in "+path
			return
		}
	}
}

// isPlaceholder reports whether a serial number is one that makers leave the same on every board.
func isPlaceholder(serial string) bool {
	for _, known := range [...]string{
		"Default string", "To be filled by O.E.M.", "System Serial Number", "Base Board Serial Number", "Serial Number",
		"Not Specified", "Not Applicable", "Not Available", "None", "N/A", "Unknown", "Invalid", "OEM", "O.E.M.",
		"0123456789", "123456789", "1234567890", "Type1 - Serial Number", "Type2 - Board Serial Number",
	} {
		if strings.EqualFold(serial, known) {
			return true
		}
	}
	return serial == "" || strings.Trim(serial, serial[:1]+" -") == "" // All zeros, or all "f" or "x".
}
