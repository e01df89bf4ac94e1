package netif

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// MaxAddress is the length of the longest hardware address.
const MaxAddress = 32

// Set changes one thing: value goes into the IFLA attribute at the end of a path of nested ones.
// The kernel abandons a request at the first attribute that it refuses, so each goes alone.
//
// It is for what an administrator asks for, so its error has the kernel's explanation, if there is one.
func (k *Kernel) Set(index int, value []byte, path ...uint16) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	reply, err := k.roundTrip(unix.RTM_SETLINK, index, value, path)
	if why := explanation(reply); err != nil && why != "" {
		return &refusal{err, why}
	}
	return err
}

// SetAddress changes an interface's hardware address.
func (k *Kernel) SetAddress(index int, address []byte) error {
	_, err := k.exchange(unix.RTM_SETLINK, index, address, unix.IFLA_ADDRESS)
	return err
}

// Rename gives an interface a name. The kernel replaces "%d" in it with the lowest number that is free.
func (k *Kernel) Rename(index int, name string) error {
	return k.sendName(unix.RTM_SETLINK, index, name, unix.IFLA_IFNAME)
}

// AddAlternativeName gives an interface one more name. Kernels before 5.5 answer unix.EOPNOTSUPP.
func (k *Kernel) AddAlternativeName(index int, name string) error {
	return k.sendName(unix.RTM_NEWLINKPROP, index, name, unix.IFLA_PROP_LIST, unix.IFLA_ALT_IFNAME)
}

// RemoveAlternativeName undoes AddAlternativeName.
func (k *Kernel) RemoveAlternativeName(index int, name string) error {
	return k.sendName(unix.RTM_DELLINKPROP, index, name, unix.IFLA_PROP_LIST, unix.IFLA_ALT_IFNAME)
}

func (k *Kernel) sendName(kind uint16, index int, name string, path ...uint16) error {
	_, err := k.exchange(kind, index, []byte(name+"\x00"), path...)
	return err
}

// State is an interface as rtnetlink describes it.
type State struct {
	Index            int
	Up               bool   // a program has set it up, whether or not it has a carrier
	Kind             string // such as "veth"; empty for hardware
	Alias            string
	Address          []byte
	PermanentAddress []byte // from Linux 5.6
	AlternativeNames []string
	attributes       []byte
}

// Number returns a 32-bit IFLA attribute.
func (s *State) Number(kind uint16) (uint32, bool) {
	if value := findAttribute(s.attributes, kind); len(value) == 4 {
		return binary.NativeEndian.Uint32(value), true
	}
	return 0, false
}

func findAttribute(list []byte, wanted uint16) []byte {
	for len(list) > 0 {
		kind, value, rest := cutAttribute(list)
		if list = rest; kind == wanted {
			return value
		}
	}
	return nil
}

// State asks for everything about an interface but its statistics.
func (k *Kernel) State(index int) (*State, error) {
	const skipStatistics = 1 << 3
	var mask [4]byte
	binary.NativeEndian.PutUint32(mask[:], skipStatistics)
	return parseState(k.exchange(unix.RTM_GETLINK, index, mask[:], unix.IFLA_EXT_MASK))
}

// StateOf is State for the interface that has a name of up to 15 bytes, as its own or as an alternative one.
func (k *Kernel) StateOf(name string) (*State, error) {
	return parseState(k.exchange(unix.RTM_GETLINK, 0, []byte(name+"\x00"), unix.IFLA_IFNAME))
}

func parseState(answer []byte, err error) (*State, error) {
	if err != nil {
		return nil, err
	} else if len(answer) < unix.SizeofIfInfomsg {
		return nil, unix.ENODATA
	}
	const index, flags = 4, 8 // in struct ifinfomsg
	list := answer[unix.SizeofIfInfomsg:]
	state := &State{
		Index:            int(binary.NativeEndian.Uint32(answer[index:])),
		Up:               binary.NativeEndian.Uint32(answer[flags:])&unix.IFF_UP != 0,
		Kind:             string(untilNUL(findAttribute(findAttribute(list, unix.IFLA_LINKINFO), unix.IFLA_INFO_KIND))),
		Alias:            string(untilNUL(findAttribute(list, unix.IFLA_IFALIAS))),
		Address:          findAttribute(list, unix.IFLA_ADDRESS),
		PermanentAddress: findAttribute(list, unix.IFLA_PERM_ADDRESS),
		attributes:       list,
	}
	for names := findAttribute(list, unix.IFLA_PROP_LIST); len(names) > 0; {
		kind, name, rest := cutAttribute(names)
		if names = rest; kind == unix.IFLA_ALT_IFNAME {
			state.AlternativeNames = append(state.AlternativeNames, string(untilNUL(name)))
		}
	}
	return state, nil
}
