package netif

import (
	"encoding/binary"
	"errors"
	"syscall"
	"unsafe"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// refusal is an error number with the kernel's own explanation.
type refusal struct {
	errno unix.Errno
	why   string
}

func (r *refusal) Error() string { return r.errno.Error() + " (" + r.why + ")" }
func (r *refusal) Unwrap() error { return r.errno }

func (k *Kernel) routeSocket() (*netlink.Conn, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.route == nil {
		conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
		if err != nil {
			return nil, err
		}
		_ = conn.SetOption(netlink.ExtendedAcknowledge, true) // Kernels before 4.12 give only a number.
		k.route = conn
	}
	return k.route, nil
}

// execute sends one request about an interface. Test its error with errors.Is.
func (k *Kernel) execute(kind netlink.HeaderType, flags netlink.HeaderFlags, index int, attributes []byte) ([]netlink.Message, error) {
	conn, err := k.routeSocket()
	if err != nil {
		return nil, err
	}
	body := make([]byte, unix.SizeofIfInfomsg, unix.SizeofIfInfomsg+len(attributes))
	binary.NativeEndian.PutUint32(body[4:], uint32(index))
	replies, err := conn.Execute(netlink.Message{
		Header: netlink.Header{Type: kind, Flags: netlink.Request | flags},
		Data:   append(body, attributes...),
	})
	if failure, ok := err.(*netlink.OpError); ok {
		if errno, ok := failure.Err.(unix.Errno); ok && failure.Message != "" {
			return nil, &refusal{errno, failure.Message}
		}
		return nil, failure.Err
	}
	return replies, err
}

// attribute encodes value inside attributes of the given types, the outermost first.
func attribute(value []byte, types ...uint16) []byte {
	for i := len(types) - 1; i >= 0; i-- {
		kind := types[i]
		if i < len(types)-1 {
			kind |= netlink.Nested
		}
		// It fails only past 64 KiB, and the longest value here is an alias.
		value, _ = netlink.MarshalAttributes([]netlink.Attribute{{Type: kind, Data: value}})
	}
	return value
}

// Set changes one thing: value goes into the IFLA attribute at the end of a path of nested ones.
// The kernel abandons a request at the first attribute that it refuses, so each goes alone.
func (k *Kernel) Set(index int, value []byte, path ...uint16) error {
	_, err := k.execute(unix.RTM_SETLINK, netlink.Acknowledge, index, attribute(value, path...))
	return err
}

// Rename gives an interface a name. The kernel replaces "%d" in it with the lowest number that is free.
func (k *Kernel) Rename(index int, name string) error {
	return k.Set(index, []byte(name+"\x00"), unix.IFLA_IFNAME)
}

// AddAlternativeName gives an interface one more name. Kernels before 5.5 answer unix.EOPNOTSUPP.
func (k *Kernel) AddAlternativeName(index int, name string) error {
	return k.changeAlternativeName(unix.RTM_NEWLINKPROP, index, name)
}

// RemoveAlternativeName undoes AddAlternativeName.
func (k *Kernel) RemoveAlternativeName(index int, name string) error {
	return k.changeAlternativeName(unix.RTM_DELLINKPROP, index, name)
}

func (k *Kernel) changeAlternativeName(kind netlink.HeaderType, index int, name string) error {
	_, err := k.execute(kind, netlink.Acknowledge, index, attribute([]byte(name+"\x00"), unix.IFLA_PROP_LIST, unix.IFLA_ALT_IFNAME))
	return err
}

// State is an interface as rtnetlink describes it.
type State struct {
	Kind             string // such as "veth"; empty for hardware
	Alias            string
	Address          []byte
	AlternativeNames []string
	attributes       []netlink.Attribute
}

// Number returns a 32-bit IFLA attribute.
func (s *State) Number(kind uint16) (uint32, bool) {
	for _, a := range s.attributes {
		if a.Type == kind && len(a.Data) == 4 {
			return binary.NativeEndian.Uint32(a.Data), true
		}
	}
	return 0, false
}

// State asks for everything about an interface but its statistics.
func (k *Kernel) State(index int) (*State, error) {
	const skipStatistics = 1 << 3
	replies, err := k.execute(unix.RTM_GETLINK, 0, index, attribute(binary.NativeEndian.AppendUint32(nil, skipStatistics), unix.IFLA_EXT_MASK))
	if err != nil {
		return nil, err
	}
	if len(replies) != 1 || len(replies[0].Data) < unix.SizeofIfInfomsg {
		return nil, errors.New("the kernel's description of the interface is cut short")
	}
	state := new(State)
	if state.attributes, err = netlink.UnmarshalAttributes(replies[0].Data[unix.SizeofIfInfomsg:]); err != nil {
		return nil, err
	}
	for _, a := range state.attributes {
		switch a.Type &^ netlink.Nested {
		case unix.IFLA_ADDRESS:
			state.Address = a.Data
		case unix.IFLA_IFALIAS:
			state.Alias = string(untilNUL(a.Data))
		case unix.IFLA_PROP_LIST:
			state.AlternativeNames = nestedStrings(a.Data, unix.IFLA_ALT_IFNAME)
		case unix.IFLA_LINKINFO:
			if kinds := nestedStrings(a.Data, unix.IFLA_INFO_KIND); len(kinds) > 0 {
				state.Kind = kinds[0]
			}
		}
	}
	return state, nil
}

func nestedStrings(data []byte, kind uint16) (values []string) {
	attributes, _ := netlink.UnmarshalAttributes(data)
	for _, a := range attributes {
		if a.Type == kind {
			values = append(values, string(untilNUL(a.Data)))
		}
	}
	return values
}

// MaxAddress is the length of the longest hardware address.
const MaxAddress = 32

// SetAddress changes an interface's hardware address.
//
// Nearly every new virtual interface needs this, so unlike Set it has a socket and a buffer of its own,
// and allocates nothing.
func (k *Kernel) SetAddress(index int, address []byte) error {
	if len(address) > MaxAddress {
		return unix.EINVAL
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.raw == 0 {
		fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		k.raw = fd + 1
	}
	const headers = unix.SizeofNlMsghdr + unix.SizeofIfInfomsg
	order, message := binary.NativeEndian, k.buffer[:headers+unix.SizeofRtAttr+(len(address)+3)&^3]
	clear(message)
	k.sequence++
	order.PutUint32(message, uint32(len(message)))
	order.PutUint16(message[4:], unix.RTM_SETLINK)
	order.PutUint16(message[6:], unix.NLM_F_REQUEST)
	order.PutUint32(message[8:], k.sequence)
	order.PutUint32(message[unix.SizeofNlMsghdr+4:], uint32(index))
	order.PutUint16(message[headers:], uint16(unix.SizeofRtAttr+len(address)))
	order.PutUint16(message[headers+2:], unix.IFLA_ADDRESS)
	copy(message[headers+unix.SizeofRtAttr:], address)
	if _, err := unix.Write(k.raw-1, message); err != nil {
		return err
	}
	// The kernel has done the work when the write returns, and without NLM_F_ACK it answers only to refuse.
	for reply := k.buffer[:]; ; {
		n, _, errno := syscall.RawSyscall(unix.SYS_READ, uintptr(k.raw-1), uintptr(unsafe.Pointer(&reply[0])), uintptr(len(reply)))
		switch {
		case errno == unix.EAGAIN:
			return nil
		case errno != 0:
			return errno
		case n >= unix.SizeofNlMsghdr+4 && order.Uint16(reply[4:]) == unix.NLMSG_ERROR && order.Uint32(reply[8:]) == k.sequence:
			return unix.Errno(-int32(order.Uint32(reply[unix.SizeofNlMsghdr:])))
		}
	}
}
