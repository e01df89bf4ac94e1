// Package rawfs makes the file system calls of the event path.
//
// Unlike package os it allocates nothing for a path, which is given as parts to be joined,
// and it returns bare errno values that callers can compare with ==.
//
// Calls that look up names do not tell the scheduler that they may block. That suits sysfs,
// procfs, tmpfs and local configuration. Open device nodes, and paths that a rule chose, through package unix.
package rawfs

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Dir is an open directory that relative paths start from.
type Dir int

// CWD is the Dir for absolute paths.
const CWD Dir = unix.AT_FDCWD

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
		result, _, errno := syscall.RawSyscall6(number, uintptr(d), uintptr(name), a, b, 0, 0)
		if errno == 0 {
			return int(result), nil
		} else if errno != unix.EINTR {
			return -1, errno
		}
	}
}

// Open returns a descriptor that programs do not inherit. A FIFO does not block it.
func (d Dir) Open(flags int, mode uint32, path ...string) (int, error) {
	flags |= unix.O_CLOEXEC | unix.O_LARGEFILE | unix.O_NOCTTY | unix.O_NONBLOCK
	return d.call(unix.SYS_OPENAT, path, uintptr(flags), uintptr(mode))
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
	if _, _, errno := syscall.RawSyscall(unix.SYS_SYMLINKAT, uintptr(to), uintptr(d), uintptr(name)); errno != 0 {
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
		n, _, errno := syscall.RawSyscall6(unix.SYS_READLINKAT, uintptr(d), uintptr(name),
			uintptr(unsafe.Pointer(unsafe.SliceData(scratch))), uintptr(len(scratch)), 0, 0)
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
