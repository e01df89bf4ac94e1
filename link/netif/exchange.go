package netif

import (
	"encoding/binary"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	headersSize = unix.SizeofNlMsghdr + unix.SizeofIfInfomsg
	// maxReply has room for the 64 KiB of alternative names that the kernel allows.
	maxReply = 128 << 10
)

func aligned(length int) int { return (length + 3) &^ 3 }

// appendAttribute appends value inside attributes of the given types, the outermost first.
func appendAttribute(out, value []byte, path []uint16) []byte {
	for depth, kind := range path {
		length := unix.SizeofRtAttr + len(value)
		if inner := len(path) - depth - 1; inner > 0 {
			kind, length = kind|unix.NLA_F_NESTED, aligned(length)+inner*unix.SizeofRtAttr
		}
		out = binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint16(out, uint16(length)), kind)
	}
	return append(append(out, value...), "\x00\x00\x00"[:aligned(len(value))-len(value)]...)
}

// cutAttribute returns the first attribute of a list. At the end, or at one that is cut short, the kind is 0.
func cutAttribute(list []byte) (kind uint16, value, rest []byte) {
	if len(list) < unix.SizeofRtAttr {
		return 0, nil, nil
	}
	length := int(binary.NativeEndian.Uint16(list))
	if length < unix.SizeofRtAttr || length > len(list) {
		return 0, nil, nil
	}
	return binary.NativeEndian.Uint16(list[2:]) &^ unix.NLA_F_NESTED, list[unix.SizeofRtAttr:length], list[min(aligned(length), len(list)):]
}

// exchange sends a request, and returns a copy of the answer without its netlink header. A refusal is a bare unix.Errno.
// It reuses one buffer, so a request that has no answer allocates nothing.
func (k *Kernel) exchange(kind uint16, index int, value []byte, path ...uint16) ([]byte, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	reply, err := k.roundTrip(kind, index, value, path)
	if err != nil || reply == nil {
		return nil, err
	}
	return append([]byte(nil), reply[unix.SizeofNlMsghdr:]...), nil
}

// roundTrip returns the whole answer, also if it is a refusal. It lies in the buffer, so the caller holds the lock.
func (k *Kernel) roundTrip(kind uint16, index int, value []byte, path []uint16) ([]byte, error) {
	if k.raw == 0 {
		fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
		if err != nil {
			return nil, err
		}
		// A refusal is to come with its reason, and without a copy of the request. Kernels before 4.12 give only a number.
		_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_EXT_ACK, 1)
		_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1)
		k.raw, k.buffer = fd+1, make([]byte, 4096)
	}
	order := binary.NativeEndian
	for {
		clear(k.buffer[:headersSize])
		request := appendAttribute(k.buffer[:headersSize], value, path)
		k.sequence++
		order.PutUint32(request, uint32(len(request)))
		order.PutUint16(request[4:], kind)
		order.PutUint16(request[6:], unix.NLM_F_REQUEST)
		order.PutUint32(request[8:], k.sequence)
		order.PutUint32(request[unix.SizeofNlMsghdr+4:], uint32(index))
		if _, err := unix.Write(k.raw-1, request); err != nil {
			return nil, err
		}
		reply, err := k.receive()
		switch {
		case len(reply) < headersSize:
			return nil, err
		case order.Uint16(reply[4:]) == unix.NLMSG_ERROR:
			return reply, unix.Errno(-int32(order.Uint32(reply[unix.SizeofNlMsghdr:])))
		case int(order.Uint32(reply)) <= len(reply):
			return reply, nil
		case len(k.buffer) == maxReply:
			return nil, unix.EMSGSIZE
		}
		k.buffer = make([]byte, maxReply) // Only a question has a long answer, and it can be asked again.
	}
}

// receive returns the answer to the last request, or nothing. It need not wait: the kernel has done the work
// when the write returns, and without NLM_F_ACK it is silent about a change that succeeded.
func (k *Kernel) receive() ([]byte, error) {
	for {
		n, _, errno := syscall.RawSyscall(unix.SYS_READ, uintptr(k.raw-1), uintptr(unsafe.Pointer(&k.buffer[0])), uintptr(len(k.buffer)))
		switch {
		case errno == unix.EAGAIN:
			return nil, nil
		case errno != 0:
			return nil, errno
		case n >= headersSize && binary.NativeEndian.Uint32(k.buffer[8:]) == k.sequence:
			return k.buffer[:n], nil
		}
	}
}

// refusal is an error number with the kernel's own explanation.
type refusal struct {
	errno error
	why   string
}

func (r *refusal) Error() string { return r.errno.Error() + " (" + r.why + ")" }
func (r *refusal) Unwrap() error { return r.errno }

// explanation returns the text in a refusal, or "". Its attributes follow the error number and the request's header.
func explanation(reply []byte) string {
	const start, flags = unix.SizeofNlMsghdr + unix.SizeofNlMsgerr, unix.NLM_F_CAPPED | unix.NLM_F_ACK_TLVS
	if len(reply) < start || binary.NativeEndian.Uint16(reply[6:])&flags != flags {
		return ""
	}
	return string(untilNUL(findAttribute(reply[start:], unix.NLMSGERR_ATTR_MSG)))
}
