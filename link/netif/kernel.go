// Package netif asks the kernel about the network interfaces of this process's namespace, and changes them.
//
// Questions that every event asks are ioctls, which cost much less than a netlink exchange.
// Changes go through rtnetlink, which names an interface by its index and so cannot hit another after a rename.
package netif

import (
	"encoding/binary"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Kernel holds the sockets, each opened on first use. The zero Kernel is ready, and safe for concurrent use.
type Kernel struct {
	control atomic.Int32 // one more than the descriptor for ioctls

	mu       sync.Mutex
	raw      int // one more than the descriptor for exchange
	sequence uint32
	buffer   []byte
}

// Close closes the sockets. No other call may be under way.
func (k *Kernel) Close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, fd := range [...]int{int(k.control.Swap(0)), k.raw} {
		if fd != 0 {
			_ = unix.Close(fd - 1)
		}
	}
	k.raw = 0
}

func (k *Kernel) controlSocket() (int, error) {
	if fd := k.control.Load(); fd != 0 {
		return int(fd - 1), nil
	}
	// Any socket takes interface ioctls, and a kernel may lack either family.
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		if fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
			return 0, err
		}
	}
	if !k.control.CompareAndSwap(0, int32(fd+1)) {
		_ = unix.Close(fd)
	}
	return int(k.control.Load() - 1), nil
}

// valueRequest and pointerRequest are struct ifreq, at its size on 64-bit machines or larger.
type valueRequest struct {
	name  [unix.IFNAMSIZ]byte
	value [24]byte
}

type pointerRequest struct {
	name [unix.IFNAMSIZ]byte
	data unsafe.Pointer
	_    [20]byte
}

func (k *Kernel) ioctl(command uintptr, request unsafe.Pointer) error {
	fd, err := k.controlSocket()
	if err != nil {
		return err
	}
	for {
		_, _, errno := syscall.Syscall(unix.SYS_IOCTL, uintptr(fd), command, uintptr(request))
		if errno == 0 {
			return nil
		} else if errno != unix.EINTR {
			return errno
		}
	}
}

func (k *Kernel) nameOf(index int, request *valueRequest) ([]byte, error) {
	binary.NativeEndian.PutUint32(request.value[:], uint32(index))
	err := k.ioctl(unix.SIOCGIFNAME, unsafe.Pointer(request))
	if err == unix.ENODEV {
		// The kernel announces an interface before it lists it. Unlike the ioctl, rtnetlink waits until it has.
		if _, absent := k.State(index); absent == nil {
			err = k.ioctl(unix.SIOCGIFNAME, unsafe.Pointer(request))
		}
	}
	if err != nil {
		return nil, err
	}
	return untilNUL(request.name[:]), nil
}

// Name returns the present name of an interface. If there is none with this index, the error is unix.ENODEV.
func (k *Kernel) Name(index int) (string, error) {
	name, err := k.nameOf(index, new(valueRequest))
	return string(name), err
}

// IsNamed reports whether the interface with this index has this name now.
// If not, what sysfs or an event says of it is out of date, or is about another machine.
func (k *Kernel) IsNamed(index int, name string) bool {
	actual, err := k.nameOf(index, new(valueRequest))
	return err == nil && string(actual) == name
}

// Hardware returns an interface's ARPHRD type and the start of its address, which for Ethernet is all of it.
// The name must exist: the kernel takes any other for a module to load.
func (k *Kernel) Hardware(name string) (kind uint16, address [6]byte, err error) {
	var request valueRequest
	copy(request.name[:unix.IFNAMSIZ-1], name)
	err = k.ioctl(unix.SIOCGIFHWADDR, unsafe.Pointer(&request))
	return binary.NativeEndian.Uint16(request.value[:]), [6]byte(request.value[2:]), err
}

// IsUp reports whether a program has set an interface up. The name must exist, as for Hardware.
func (k *Kernel) IsUp(name string) bool {
	var request valueRequest
	copy(request.name[:unix.IFNAMSIZ-1], name)
	return k.ioctl(unix.SIOCGIFFLAGS, unsafe.Pointer(&request)) == nil && binary.NativeEndian.Uint16(request.value[:])&unix.IFF_UP != 0
}

// Ethtool sends a command to an interface's driver. The first word is the command's number,
// and words must have room for the whole answer. The name must exist, as for Hardware.
func (k *Kernel) Ethtool(name string, words []uint32) error {
	request := pointerRequest{data: unsafe.Pointer(&words[0])}
	copy(request.name[:unix.IFNAMSIZ-1], name)
	return k.ioctl(unix.SIOCETHTOOL, unsafe.Pointer(&request))
}

func untilNUL(s []byte) []byte {
	for i, c := range s {
		if c == 0 {
			return s[:i]
		}
	}
	return s
}
