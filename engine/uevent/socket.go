// Package uevent receives the kernel's device events, and sends and receives libudev's broadcasts.
//
// An event is a string of "KEY=VALUE" entries, each ended by a NUL, as device.Tree.FromEvent takes it.
// A few of the kernel's, such as those of OpenWrt's buttons, have no DEVPATH.
package uevent

import (
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Group says whose events a socket receives.
type Group uint32

// The values are netlink's multicast masks.
const (
	None   Group = iota // for a socket that only broadcasts
	Kernel              // events as the kernel sends them
	Udev                // events after the rules have run
)

const (
	// backlog is what the kernel may hold for a slow reader. It takes memory only for waiting events.
	backlog = 128 << 20
	// The kernel builds an event in 2 KiB, after a header with the DEVPATH.
	maxKernelMessage = 8 << 10
	// A broadcast has to fit its sender's socket buffer, which is smaller than this.
	maxUdevMessage = 256 << 10
)

// Socket is a netlink socket for device events. Only one goroutine at a time may Receive or Wait.
type Socket struct {
	fd   int
	file *os.File // nil for the group None, which stays off the poller

	buffer []byte
	header unix.Msghdr
	vector unix.Iovec
	sender unix.RawSockaddrNetlink
	extra  credentials
}

// credentials is the control message that SO_PASSCRED asks for.
type credentials struct {
	unix.Cmsghdr
	unix.Ucred
	_ uint32
}

// Open returns a socket that receives the events of group.
func Open(group Group) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_KOBJECT_UEVENT)
	if err == nil {
		if err = configure(fd, group); err == nil {
			err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: uint32(group)})
		}
		if err == nil {
			return newSocket(fd, group), nil
		}
		_ = unix.Close(fd)
	}
	return nil, os.NewSyscallError("open the uevent socket", err)
}

// Adopt takes over a socket that another process opened. If it is in no group yet, it joins the kernel's.
func Adopt(fd int) (*Socket, error) {
	name, _ := unix.Getsockname(fd)
	address, ok := name.(*unix.SockaddrNetlink)
	if protocol, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PROTOCOL); !ok || protocol != unix.NETLINK_KOBJECT_UEVENT {
		return nil, errors.New("the inherited descriptor is not a uevent socket")
	}
	unix.CloseOnExec(fd)
	err := unix.SetNonblock(fd, true)
	if address.Groups == 0 && err == nil {
		address.Groups = uint32(Kernel)
		err = unix.Bind(fd, address)
	}
	if err == nil {
		err = configure(fd, Group(address.Groups))
	}
	if err != nil {
		return nil, os.NewSyscallError("adopt the uevent socket", err)
	}
	return newSocket(fd, Group(address.Groups)), nil
}

func configure(fd int, group Group) error {
	if group != None && unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, backlog) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, backlog) // As much as a user may have.
	}
	if group&Udev != 0 {
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)
	}
	return nil
}

func newSocket(fd int, group Group) *Socket {
	s := &Socket{fd: fd}
	size := maxKernelMessage
	if group == None {
		return s
	} else if group&Udev != 0 {
		size = maxUdevMessage
	}
	s.file, s.buffer = os.NewFile(uintptr(fd), "uevent"), make([]byte, size)
	s.vector.Base = &s.buffer[0]
	s.vector.SetLen(size)
	s.header.Iov = &s.vector
	s.header.SetIovlen(1)
	s.header.Name = (*byte)(unsafe.Pointer(&s.sender))
	s.header.Control = (*byte)(unsafe.Pointer(&s.extra))
	return s
}

// Fd returns the descriptor, which stays the socket's to close.
func (s *Socket) Fd() int { return s.fd }

// Close closes the socket and ends a Wait. It must not be called from Wait's callback.
func (s *Socket) Close() error {
	if s.file == nil {
		return unix.Close(s.fd)
	}
	return s.file.Close()
}

// SetDeadline makes Wait fail with os.ErrDeadlineExceeded from t on. The zero time means never.
func (s *Socket) SetDeadline(t time.Time) error { return s.file.SetReadDeadline(t) }

// Wait calls ready at once, and again whenever more events have come, until it returns true.
// Before ready returns false it must Receive until unix.EAGAIN. Wait fails after Close.
func (s *Socket) Wait(ready func() (done bool)) error {
	raw, err := s.file.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(func(uintptr) bool { return ready() })
}

// Receive returns the next event without blocking. The error is unix.EAGAIN if there is none,
// and unix.ENOBUFS, once, if the kernel had to drop some.
//
// It skips what cannot be trusted: all but the kernel's messages in the kernel's group,
// all but root's in udev's group, messages sent to this socket alone, and those that were cut short.
func (s *Socket) Receive() (event string, err error) {
	for {
		n, err := s.read()
		if err == unix.EINTR {
			continue
		} else if err != nil {
			return "", err
		}
		var entries []byte
		switch group := Group(s.sender.Groups); {
		case s.header.Flags&unix.MSG_TRUNC != 0:
		case group == Kernel && s.sender.Pid == 0:
			entries = kernelEntries(s.buffer[:n])
		case group == Udev && s.extra.Level == unix.SOL_SOCKET && s.extra.Type == unix.SCM_CREDENTIALS && s.extra.Uid == 0:
			entries = udevEntries(s.buffer[:n])
		}
		if len(entries) > 0 && entries[len(entries)-1] == 0 {
			return string(entries), nil
		}
	}
}

// read takes one message into the buffer, and notes who sent it.
func (s *Socket) read() (int, error) {
	s.sender, s.extra = unix.RawSockaddrNetlink{}, credentials{}
	s.header.Namelen = unix.SizeofSockaddrNetlink
	s.header.SetControllen(int(unsafe.Sizeof(s.extra)))
	n, _, errno := syscall.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.header)), unix.MSG_DONTWAIT)
	switch errno {
	case 0:
		return int(n), nil
	case unix.ENOSYS:
		return s.readBySocketcall()
	}
	return 0, errno
}

// readBySocketcall is read for 386 and s390x before Linux 4.3, where socket calls share one number.
func (s *Socket) readBySocketcall() (int, error) {
	n, _, flags, from, err := unix.Recvmsg(s.fd, s.buffer, unsafe.Slice(s.header.Control, unsafe.Sizeof(s.extra)), unix.MSG_DONTWAIT)
	if address, ok := from.(*unix.SockaddrNetlink); ok {
		s.sender.Pid, s.sender.Groups, s.header.Flags = address.Pid, address.Groups, int32(flags)
	}
	return n, err
}

// Broadcast sends a message from AppendMessage to libudev's listeners, if there are any.
// It is safe for concurrent use.
func (s *Socket) Broadcast(message []byte) error {
	to := unix.RawSockaddrNetlink{Family: unix.AF_NETLINK, Groups: uint32(Udev)}
	_, _, errno := syscall.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), uintptr(unsafe.Pointer(unsafe.SliceData(message))),
		uintptr(len(message)), 0, uintptr(unsafe.Pointer(&to)), unix.SizeofSockaddrNetlink)
	if errno == unix.ENOSYS {
		errno, _ = unix.Sendto(s.fd, message, 0, &unix.SockaddrNetlink{Groups: uint32(Udev)}).(unix.Errno)
	}
	// The message also goes to the kernel's own port, which refuses it before Linux 4.17.
	if errno == 0 || errno == unix.ECONNREFUSED {
		return nil
	}
	return errno
}
