// Package rawfs makes the file system calls of the event path.
//
// Unlike package os it allocates nothing for a path, which is given as parts to be joined,
// and it returns bare errno values that callers can compare with ==.
//
// Calls that look up names do not tell the scheduler that they may block. That suits sysfs, procfs and tmpfs.
// Reach a path that a rule chose through Anywhere, and open device nodes through package unix.
package rawfs

import (
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Dir is an open directory that relative paths start from.
type Dir int

// CWD is the Dir for absolute paths.
const CWD Dir = unix.AT_FDCWD

// Anywhere is CWD for paths whose file system may stall, such as NFS or a suspended volume. Other goroutines
// go on while Open, ReadFile, WriteExisting, List, Exists or ReadLink waits there.
const Anywhere Dir = CWD - 1

// fd returns the descriptor that the kernel knows d by.
func (d Dir) fd() uintptr {
	if d == Anywhere {
		d = CWD
	}
	return uintptr(d)
}

type pathBuffer [320]byte

// join returns the parts as one C string, in the buffer if they fit.
func (b *pathBuffer) join(parts []string) (unsafe.Pointer, error) {
	path := b[:0]
	for _, part := range parts {
		if hasNUL(part) {
			return nil, unix.EINVAL
		}
		path = append(path, part...)
	}
	return unsafe.Pointer(&append(path, 0)[0]), nil
}

// call makes a system call whose first two arguments are the directory and a path.
func (d Dir) call(number uintptr, path []string, a, b uintptr) (int, error) {
	var buffer pathBuffer
	name, err := buffer.join(path)
	if err != nil {
		return -1, err
	}
	for {
		var result uintptr
		var errno unix.Errno
		if d == Anywhere {
			result, _, errno = syscall.Syscall6(number, d.fd(), uintptr(name), a, b, 0, 0)
		} else {
			result, _, errno = syscall.RawSyscall6(number, uintptr(d), uintptr(name), a, b, 0, 0)
		}
		if errno == 0 {
			return int(result), nil
		} else if errno != unix.EINTR {
			return -1, errno
		}
	}
}

// Open returns a descriptor that programs do not inherit. A FIFO does not block it.
// When descriptors have run out it waits for one, or the caller would take the file for absent.
func (d Dir) Open(flags int, mode uint32, path ...string) (int, error) {
	const patience = 5 * time.Minute // An event has been given up long before.
	flags |= unix.O_CLOEXEC | unix.O_LARGEFILE | unix.O_NOCTTY | unix.O_NONBLOCK
	for waited := time.Duration(0); ; waited += ShortageRetry {
		fd, err := d.call(unix.SYS_OPENAT, path, uintptr(flags), uintptr(mode))
		if err != unix.EMFILE && err != unix.ENFILE || waited > patience {
			return fd, err
		}
		time.Sleep(ShortageRetry)
	}
}

// ShortageRetry is how long to wait before asking again for a descriptor or a task.
const ShortageRetry = 50 * time.Millisecond

// close closes a file that was opened through d.
func (d Dir) close(fd int) {
	if d == Anywhere {
		_ = unix.Close(fd) // FUSE and NFS tell their server.
	} else {
		Close(fd)
	}
}

// Touch makes an empty file if there is none. It needs no descriptor.
func (d Dir) Touch(path ...string) error {
	if _, err := d.call(unix.SYS_MKNODAT, path, unix.S_IFREG|0o644, 0); err != unix.EEXIST {
		return err
	}
	return nil
}

// OpenDir opens a directory for listing, locking and as the start of other paths.
func (d Dir) OpenDir(path ...string) (Dir, error) {
	fd, err := d.Open(unix.O_RDONLY|unix.O_DIRECTORY, 0, path...)
	return Dir(fd), err
}

// Close closes the directory.
func (d Dir) Close() { Close(int(d)) }

// Close closes a descriptor whose closing can neither block nor lose data.
func Close(fd int) { _, _, _ = syscall.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0) }

// Exists reports whether path leads to a file. It follows links.
func (d Dir) Exists(path ...string) bool {
	_, err := d.call(unix.SYS_FACCESSAT, path, unix.F_OK, 0)
	return err == nil
}

// Mkdir makes one directory that everyone may read.
func (d Dir) Mkdir(path ...string) error {
	_, err := d.call(unix.SYS_MKDIRAT, path, 0o755, 0)
	return err
}

// MkdirAll makes path and the directories above it that are missing.
func (d Dir) MkdirAll(path string) error {
	err := d.Mkdir(path)
	if parent := Parent(path); err == unix.ENOENT && parent != "" {
		if err = d.MkdirAll(parent); err == nil {
			err = d.Mkdir(path)
		}
	}
	if err == unix.EEXIST {
		return nil
	}
	return err
}

// Unlink removes a file or link.
func (d Dir) Unlink(path ...string) error {
	_, err := d.call(unix.SYS_UNLINKAT, path, 0, 0)
	return err
}

// Rmdir removes an empty directory.
func (d Dir) Rmdir(path ...string) error {
	_, err := d.call(unix.SYS_UNLINKAT, path, unix.AT_REMOVEDIR, 0)
	return err
}

// Symlink makes a link to target at path.
func (d Dir) Symlink(target string, path ...string) error {
	var targetBuffer, buffer pathBuffer
	to, err := targetBuffer.join([]string{target})
	if err != nil {
		return err
	}
	name, err := buffer.join(path)
	if err != nil {
		return err
	}
	if _, _, errno := syscall.RawSyscall(unix.SYS_SYMLINKAT, uintptr(to), d.fd(), uintptr(name)); errno != 0 {
		return errno
	}
	return nil
}

// ReadLinkInto returns a link's target, in scratch if it fits.
func (d Dir) ReadLinkInto(scratch []byte, path ...string) ([]byte, error) {
	var buffer pathBuffer
	name, err := buffer.join(path)
	if err != nil {
		return nil, err
	}
	for {
		var n uintptr
		var errno unix.Errno
		if into := unsafe.Pointer(unsafe.SliceData(scratch)); d == Anywhere {
			n, _, errno = syscall.Syscall6(unix.SYS_READLINKAT, d.fd(), uintptr(name), uintptr(into), uintptr(len(scratch)), 0, 0)
		} else {
			n, _, errno = syscall.RawSyscall6(unix.SYS_READLINKAT, uintptr(d), uintptr(name), uintptr(into), uintptr(len(scratch)), 0, 0)
		}
		if errno != 0 {
			return nil, errno
		} else if int(n) < len(scratch) {
			return scratch[:n], nil
		}
		scratch = make([]byte, 4*len(scratch))
	}
}

// ReadLink returns a link's target.
func (d Dir) ReadLink(path ...string) (string, error) {
	var scratch [256]byte
	target, err := d.ReadLinkInto(scratch[:], path...)
	return string(target), err
}
