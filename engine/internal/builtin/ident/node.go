package ident

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
)

// IoctlRead is the direction field of an ioctl that returns data. Its place and value differ
// between architectures, so it is taken from a known request, _IOR('M', 1, 32 bytes).
const IoctlRead = unix.MEMGETINFO &^ (32<<16 | 'M'<<8 | 1)

// Node is an open device node. Its calls may block.
type Node int

// OpenNode opens a node for asking questions. It does not wait for a medium or close a tray.
func OpenNode(path string) (Node, error) {
	for {
		fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
		if err != unix.EINTR {
			return Node(fd), err
		}
	}
}

// Open opens a helper's node and reports a failure. It waits up to patience for a program
// that holds the node exclusively.
func Open(p *builtin.Program, path string, patience time.Duration) (Node, bool) {
	const pause = 100 * time.Millisecond
	if p.Replay {
		p.Log.Debug("not opening ", path, ": sysfs is a recording")
		return -1, false
	}
	node, err := OpenNode(path)
	for ; err == unix.EBUSY && patience > 0; patience -= pause {
		time.Sleep(pause)
		node, err = OpenNode(path)
	}
	if err != nil {
		p.Log.Error("cannot open ", path, ": ", err.Error())
	}
	return node, err == nil
}

// Close closes the node.
func (n Node) Close() { _ = unix.Close(int(n)) } // Nothing was written, so nothing can be lost.

// Ioctl makes a request whose argument points to a structure.
func (n Node) Ioctl(request uintptr, arg unsafe.Pointer) error {
	for {
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(n), request, uintptr(arg))
		if errno == 0 {
			return nil
		} else if errno != unix.EINTR {
			return errno
		}
	}
}

// Control makes a request whose argument and result are numbers.
func (n Node) Control(request, arg uintptr) (int, error) {
	for {
		result, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(n), request, arg)
		if errno == 0 {
			return int(result), nil
		} else if errno != unix.EINTR {
			return 0, errno
		}
	}
}
