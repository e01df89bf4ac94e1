package ethtool

import (
	"encoding/binary"
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

// Modes is a set of link modes, by the kernel's bit numbers.
type Modes [4]uint32

// Keep is the value of a field of Medium that is to stay as it is.
const Keep = -1

// Medium is how an interface uses its cable.
type Medium struct {
	Megabits                           uint32 // 0 keeps the speed
	Duplex, Port, Negotiate, Crossover int    // the kernel's numbers, or Keep
	Advertise                          Modes  // none keeps them
}

// layout gives the byte offsets of a Medium's fields in one of the kernel's two structures.
type layout struct{ duplex, port, negotiate, crossover int }

// SetMedium changes speed, duplex and the like.
func (d Driver) SetMedium(m Medium) error {
	// The first call only learns the length of the three mode masks that follow the header.
	const header, maskLength, leaderRole = 12, 15, 17
	words := make([]uint32, header+3*127)
	words[0] = unix.ETHTOOL_GLINKSETTINGS
	raw := bytesOf(words)
	if d.send(words) != nil || int8(raw[maskLength]) >= 0 {
		return d.setMediumBefore46(m)
	}
	raw[maskLength] = -raw[maskLength]
	length := int(raw[maskLength])
	if err := d.send(words); err != nil {
		return err
	}
	raw[leaderRole], raw[leaderRole+1] = 0, 0 // The kernel reports these, but refuses to be told them.
	before := slices.Clone(words)
	if m.Megabits != 0 {
		words[1] = m.Megabits
	}
	if advertised := words[header+length:][:length]; m.Advertise != (Modes{}) {
		clear(advertised)
		copy(advertised, m.Advertise[:])
	}
	return d.finishMedium(m, layout{8, 9, 11, 14}, unix.ETHTOOL_SLINKSETTINGS, before, words)
}

func (d Driver) setMediumBefore46(m Medium) error {
	const advertised, speedLow, speedHigh = 2, 12, 28
	words := [11]uint32{unix.ETHTOOL_GSET}
	if err := d.send(words[:]); err != nil {
		return err
	}
	before := words
	if m.Megabits != 0 {
		binary.NativeEndian.PutUint16(bytesOf(words[:])[speedLow:], uint16(m.Megabits))
		binary.NativeEndian.PutUint16(bytesOf(words[:])[speedHigh:], uint16(m.Megabits>>16))
	}
	if m.Advertise != (Modes{}) {
		words[advertised] = m.Advertise[0]
	}
	return d.finishMedium(m, layout{14, 15, 18, 31}, unix.ETHTOOL_SSET, before[:], words[:])
}

func (d Driver) finishMedium(m Medium, at layout, command uint32, before, words []uint32) (err error) {
	raw := bytesOf(words)
	if m.Crossover != Keep && raw[at.crossover] == 0 {
		m.Crossover, err = Keep, errors.New("the hardware has no MDI setting")
	}
	for _, field := range [...][2]int{{at.duplex, m.Duplex}, {at.port, m.Port}, {at.negotiate, m.Negotiate}, {at.crossover, m.Crossover}} {
		if field[1] != Keep {
			raw[field[0]] = byte(field[1])
		}
	}
	if !slices.Equal(before, words) {
		words[0] = command
		if err := d.send(words); err != nil {
			return err
		}
	}
	return err
}
