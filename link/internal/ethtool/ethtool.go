// Package ethtool reads and changes a network driver's settings through the ioctl, which every kernel has.
//
// The kernel's structures are arrays of 32-bit words on every machine, and are handled as such.
// Each change reads first, and sends nothing if the driver is already as asked.
package ethtool

import (
	"errors"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/link/netif"
)

// Driver is the driver of the interface with a name.
type Driver struct {
	Kernel    *netif.Kernel
	Interface string
}

func (d Driver) send(words []uint32) error { return d.Kernel.Ethtool(d.Interface, words) }

func bytesOf(words []uint32) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(words))), 4*len(words))
}

// Name returns the driver's name, or "" if it does not tell.
func (d Driver) Name() string {
	info := [49]uint32{unix.ETHTOOL_GDRVINFO}
	if d.send(info[:]) != nil {
		return ""
	}
	return unix.ByteSliceToString(bytesOf(info[1:9]))
}

// PermanentAddress returns the address that the hardware came with, or "".
func (d Driver) PermanentAddress() string {
	answer := [2 + netif.MaxAddress/4]uint32{unix.ETHTOOL_GPERMADDR, netif.MaxAddress}
	if d.send(answer[:]) != nil || [netif.MaxAddress / 4]uint32(answer[2:]) == [netif.MaxAddress / 4]uint32{} {
		return ""
	}
	return string(bytesOf(answer[2:])[:min(answer[1], netif.MaxAddress)])
}

// Block is a structure of plain numbers. Its value is the command that reads it, and the next command writes it.
type Block uint8

// The blocks that link files can change.
const (
	Coalescing      Block = unix.ETHTOOL_GCOALESCE
	Rings           Block = unix.ETHTOOL_GRINGPARAM
	Pause           Block = unix.ETHTOOL_GPAUSEPARAM
	Channels        Block = unix.ETHTOOL_GCHANNELS
	EnergyEfficient Block = unix.ETHTOOL_GEEE
)

// Change is a new value for one word of a Block, and what became of it.
type Change struct {
	Word  uint8
	Value uint32
	Err   error
}

// Change makes changes to a block. Rings and channels stop at the hardware's maximum.
//
// Some values are valid only together, so all are tried at once. If the driver refuses that, each is tried alone.
func (d Driver) Change(block Block, changes []Change) {
	before := [23]uint32{uint32(block)}
	err := d.send(before[:])
	if err == nil {
		after := before
		for _, change := range changes {
			if after[change.Word] = change.Value; block == Rings || block == Channels {
				after[change.Word] = min(change.Value, before[change.Word-4])
			}
			if after[change.Word] == 0 && change.Value != 0 {
				err = unix.EOPNOTSUPP
			}
		}
		if err == nil && after != before {
			after[0]++
			err = d.send(after[:])
		}
		if err != nil && len(changes) > 1 {
			for i := range changes {
				d.Change(block, changes[i:i+1])
			}
			return
		}
	}
	for i := range changes {
		changes[i].Err = err
	}
}

// Switch is a new state for an offload, and what became of it.
type Switch struct {
	Name string // the kernel's; one that ends in "-" stands for all that start with it
	On   bool
	Err  error
}

// Switch turns offloads on and off.
func (d Driver) Switch(switches []Switch) {
	if err := d.switchAll(switches); err != nil {
		for i := range switches {
			switches[i].Err = err
		}
	}
}

func (d Driver) switchAll(switches []Switch) error {
	names, err := d.featureNames()
	if err != nil {
		return err
	}
	// For each 32 features, the answer has four masks and the request two.
	const changeable, requested, active, valid, wanted = 0, 1, 2, 0, 1
	groups := (len(names) + 31) / 32
	state, request := make([]uint32, 2+4*groups), make([]uint32, 2+2*groups)
	state[0], state[1] = unix.ETHTOOL_GFEATURES, uint32(groups)
	request[0], request[1] = unix.ETHTOOL_SFEATURES, uint32(groups)
	if err := d.send(state); err != nil {
		return err
	}
	is := func(mask, feature int) bool { return state[2+feature/32*4+mask]>>(feature%32)&1 != 0 }
	needed := false
	for _, s := range switches {
		for feature, name := range names {
			if s.covers(name) && is(changeable, feature) && is(requested, feature) != s.On {
				masks := request[2+feature/32*2:]
				masks[valid] |= 1 << (feature % 32)
				if needed = true; s.On {
					masks[wanted] |= 1 << (feature % 32)
				}
			}
		}
	}
	if needed {
		if err := d.send(request); err != nil {
			return err
		}
		if err := d.send(state); err != nil {
			return err
		}
	}
	for i, s := range switches {
		on := false
		for feature, name := range names {
			on = on || s.covers(name) && is(active, feature)
		}
		if on != s.On {
			switches[i].Err = errors.New("the driver does not allow it, or it depends on another offload")
		}
	}
	return nil
}

func (s Switch) covers(name string) bool {
	return name == s.Name || strings.HasSuffix(s.Name, "-") && strings.HasPrefix(name, s.Name)
}

func (d Driver) featureNames() ([]string, error) {
	const featureSet, wordsPerName = 4, 8
	count := [5]uint32{unix.ETHTOOL_GSSET_INFO}
	const mask = 1 << featureSet
	count[2], count[3] = mask, 0 // a 64-bit number
	if bytesOf(count[2:])[0] == 0 {
		count[2], count[3] = 0, mask
	}
	if err := d.send(count[:]); err != nil {
		return nil, err
	}
	if count[4] == 0 {
		return nil, unix.EOPNOTSUPP
	}
	table := make([]uint32, 3+wordsPerName*count[4])
	table[0], table[1], table[2] = unix.ETHTOOL_GSTRINGS, featureSet, count[4]
	if err := d.send(table); err != nil {
		return nil, err
	}
	names := make([]string, count[4])
	for i := range names {
		names[i] = unix.ByteSliceToString(bytesOf(table[3+i*wordsPerName:][:wordsPerName]))
	}
	return names, nil
}

// WakeSecurely is the wake-on-LAN mode that needs a password.
const WakeSecurely = 1 << 6

// Wake sets the wake-on-LAN modes, or with keep adds to them. A password has six bytes, or none to leave it alone.
// Modes that the hardware lacks give an error, after the others are set.
func (d Driver) Wake(modes uint32, keep bool, password string) error {
	const supported, enabled, secret = 1, 2, 3
	before := [5]uint32{unix.ETHTOOL_GWOL}
	if err := d.send(before[:]); err != nil {
		if modes == 0 && err == unix.EOPNOTSUPP {
			return nil // It cannot wake, as asked.
		}
		return err
	}
	after := before
	if after[enabled] = modes & before[supported]; keep {
		after[enabled] |= before[enabled]
	}
	if after[enabled]&WakeSecurely != 0 {
		copy(bytesOf(after[secret:]), password)
	}
	if after != before {
		after[0] = unix.ETHTOOL_SWOL
		if err := d.send(after[:]); err != nil {
			return err
		}
	}
	if modes&^before[supported] != 0 {
		return errors.New("the hardware lacks some of these modes")
	}
	return nil
}
