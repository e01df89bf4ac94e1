package cdromid

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
	"github.com/udevbox/udevbox/engine/internal/builtin/sgio"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

// Operation codes from MMC-6.
const (
	opStartStop        = 0x1b
	opFormatCapacities = 0x23
	opRead             = 0x28
	opReadTOC          = 0x43
	opGetConfiguration = 0x46
	opDiscInformation  = 0x51
	opDiscStructure    = 0xad
)

const (
	sectorSize = 2048

	blank, appendable, complete, other = "blank", "appendable", "complete", "other"
)

// survey asks a drive about itself and its disc.
type survey struct {
	drive  drive
	log    logger.Logger
	buffer [64]byte
	last   sgio.Result

	profiles []profile
	hasDisc  bool
	disc     profile
	state    string

	sessions, nextSession, lastSessionOffset uint64
	tracks, audioTracks, dataTracks          uint64
}

// ask returns size bytes of reply, which last until the next command, or nil if the command failed.
func (s *survey) ask(command sgio.Command, size int) []byte {
	reply := s.buffer[:min(size, len(s.buffer))]
	if size > len(reply) {
		reply = make([]byte, size)
	}
	if s.last = s.drive.Send(command, reply); s.last.OK() {
		return reply
	}
	if s.log.Enabled(logger.Debug) {
		s.log.Debug("command 0x", ident.Hex(uint64(command[0]), 2), " failed: ", s.last.String())
	}
	return nil
}

// askSized is ask for the commands that state the reply's size in bytes 7 and 8.
func (s *survey) askSized(command sgio.Command, size int) []byte {
	binary.BigEndian.PutUint16(command[7:], uint16(size))
	return s.ask(command, size)
}

func (s *survey) run() {
	status, _ := s.drive.Control(driveStatus, currentSlot)
	s.hasDisc = status == statusDiscOK
	const multimediaDevice = 5
	if reply := s.ask(sgio.Inquiry(36), 36); reply == nil || reply[0]&0x1f != multimediaDevice || !s.readProfiles() || !s.hasDisc {
		return
	}
	hasContents := s.readContents()
	if s.readState(); hasContents && s.sessions > 1 {
		s.findLastSession()
	}
}

func (s *survey) readProfiles() bool {
	const headerSize, unknownCommand, invalidField = 8, 0x20, 0x24
	reply := s.askSized(sgio.Command{opGetConfiguration}, headerSize)
	if reply == nil {
		key, code, _ := s.last.Reason()
		return key == sgio.IllegalRequest && (code == unknownCommand || code == invalidField) && s.guessProfile()
	}
	s.disc = profile(binary.BigEndian.Uint16(reply[6:]))
	s.hasDisc = s.disc != 0
	// The stated length leaves out its own four bytes, but systemd asks for no more. Where the profiles end
	// the reply, as in QEMU's drive, reading the last one would give a property that systemd does not.
	size := min(max(binary.BigEndian.Uint32(reply), headerSize), math.MaxUint16)
	if reply = s.askSized(sgio.Command{opGetConfiguration}, int(size)); reply == nil {
		return false
	}
	// The list of profiles should be the first feature, but not every drive sorts them.
	const featureHeaderSize, profileList, profileSize = 4, 0, 4
	for features := reply[headerSize:]; len(features) >= featureHeaderSize; {
		end := min(len(features), featureHeaderSize+int(features[3]))
		if binary.BigEndian.Uint16(features) == profileList {
			for list := features[featureHeaderSize:end]; len(list) >= profileSize; list = list[profileSize:] {
				if p := profile(binary.BigEndian.Uint16(list)); !s.supports(p) {
					s.profiles = append(s.profiles, p)
				}
			}
		}
		features = features[end:]
	}
	return true
}

func (s *survey) discInformation() []byte { return s.askSized(sgio.Command{opDiscInformation}, 32) }

func stateOf(information []byte) string {
	return [...]string{blank, appendable, complete, other}[information[2]&3]
}

// guessProfile serves drives from before MMC-2, which know only CDs.
func (s *survey) guessProfile() bool {
	const erasable = 0x10
	information := s.discInformation()
	s.hasDisc = s.hasDisc || information != nil
	switch {
	case !s.hasDisc:
	case information == nil:
		s.disc, s.tracks, s.dataTracks = cdROM, 1, 1
	case information[2]&erasable != 0:
		s.disc = cdRW
	case (stateOf(information) == blank || stateOf(information) == appendable) && s.supports(cdR):
		s.disc = cdR
	default:
		s.disc = cdROM
	}
	return s.hasDisc
}

// readContents counts the tracks in the table of contents, and reports whether there is one.
func (s *survey) readContents() bool {
	const headerSize, trackSize, dataTrack = 4, 8, 4
	reply := s.askSized(sgio.Command{opReadTOC, 6: 1}, headerSize+trackSize)
	if reply == nil {
		return false
	}
	size, first, last := int(binary.BigEndian.Uint16(reply))+2, reply[2], reply[3]
	if size < trackSize || size > 0xffff {
		return false
	}
	if reply = s.askSized(sgio.Command{opReadTOC, 6: first}, size); reply == nil {
		return false
	}
	// The lead-out should follow the last track. The CDs that USB sticks emulate often have none.
	const leadOut = 0xaa
	entries := reply[headerSize:]
	for left := uint(last) - uint(first) + 1; left > 0 && len(entries) >= trackSize && entries[2] != leadOut; left-- {
		if entries[1]&dataTrack != 0 {
			s.dataTracks++
		} else {
			s.audioTracks++
		}
		entries = entries[trackSize:]
	}
	return true
}

func (s *survey) findLastSession() {
	if reply := s.askSized(sgio.Command{opReadTOC, 2: 1}, 12); reply != nil {
		s.lastSessionOffset = uint64(binary.BigEndian.Uint32(reply[8:])) * sectorSize
	}
}

func (s *survey) readState() {
	information := s.discInformation()
	if information == nil {
		return
	}
	state := stateOf(information)
	word := func(high, low int) uint64 { return uint64(information[high])<<8 | uint64(information[low]) }
	sessions, nextSession, tracks := word(9, 4), word(10, 5), word(11, 6)
	open := state == blank || state == appendable
	if s.disc != cdROM { // Emulated drives call a pressed disc blank.
		s.state = state
	}
	switch {
	case s.disc == dvdRWOverwrite && open:
		s.state, nextSession = blank, 0 // Such a disc is never appended to.
	case !open:
		nextSession = 0
		if !s.checkRewritable() {
			return
		}
	}
	s.sessions, s.nextSession, s.tracks = sessions, nextSession, tracks
}

// checkRewritable looks at the content of discs that call themselves complete as soon as they are formatted.
// It reports whether the disc can be read.
func (s *survey) checkRewritable() bool {
	switch s.disc {
	case dvdRAM:
		if settled, readable := s.checkFormat(); settled {
			return readable
		}
	case dvdRWOverwrite, dvdPlusRW, dvdPlusRWDual:
	default:
		return true
	}
	// Partition tables and most file systems show in sector 0; ISO 9660 and UDF show in sector 16.
	const sectors = 32
	reply := s.ask(sgio.Command{opRead, 8: sectors}, sectors*sectorSize)
	if reply == nil {
		s.hasDisc = false
		return false
	}
	zeros := func(sector int) int { return bytes.Count(reply[sector*sectorSize:][:sectorSize], []byte{0}) }
	if zeros(0)+zeros(16) == 2*sectorSize {
		s.state = blank
	}
	return true
}

// checkFormat reports whether the state of a DVD-RAM is settled without reading it.
func (s *survey) checkFormat() (settled, readable bool) {
	const writeProtection, protected = 0xc0, 2
	reply := s.ask(sgio.Command{opDiscStructure, 7: writeProtection, 9: 8}, 8)
	if reply == nil {
		return true, false
	}
	if reply[4]&protected != 0 {
		s.state = complete
		return true, true
	}
	if reply = s.askSized(sgio.Command{opFormatCapacities}, 12); reply == nil || reply[3]%8 != 0 || reply[3] < 16 {
		return true, false
	}
	const unformatted, noDisc = 1, 3
	switch reply[8] & 3 {
	case unformatted: // It has no sectors to read.
		return true, true
	case noDisc:
		s.hasDisc = false
		return true, false
	}
	return false, false
}
