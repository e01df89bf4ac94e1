package rawfs

import (
	"slices"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ReadAll appends the rest of a regular or sysfs file to into. Past limit bytes it fails with EFBIG.
//
// A short read counts as the end, which saves a call for each attribute. That does not hold for
// pipes, or for procfs files longer than a page.
func ReadAll(fd int, into []byte, limit int) ([]byte, error) {
	const page = 4096
	for start := len(into); ; {
		if len(into) == cap(into) {
			into = slices.Grow(into, max(page, len(into)))
		}
		free := into[len(into):cap(into)]
		// Not unix.Read: under the race detector that moves the buffer to the heap.
		n, _, errno := syscall.Syscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&free[0])), uintptr(len(free)))
		if errno == unix.EINTR {
			continue
		} else if errno != 0 {
			return into[:start], errno
		}
		if into = into[:len(into)+int(n)]; len(into)-start > limit {
			return into[:start], unix.EFBIG
		}
		// Binary attributes come a page at a time.
		if int(n) < len(free) && (n == 0 || n%page != 0) {
			return into, nil
		}
	}
}

// ReadFile returns a small file's content, under the terms of ReadAll.
func (d Dir) ReadFile(limit int, path ...string) (string, error) {
	fd, err := d.Open(unix.O_RDONLY, 0, path...)
	if err != nil {
		return "", err
	}
	var scratch [1024]byte
	content, err := ReadAll(fd, scratch[:0], limit)
	d.close(fd)
	return string(content), err
}

// WriteAll writes data to fd, in one call if the file takes it.
func WriteAll(fd int, data []byte) error {
	for {
		n, _, errno := syscall.Syscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)))
		switch {
		case errno == unix.EINTR:
		case errno != 0:
			return errno
		case int(n) >= len(data):
			return nil
		case n == 0:
			return unix.EIO
		default:
			data = data[n:]
		}
	}
}

// WriteExisting writes value to a file that must exist, such as an attribute or a sysctl.
func (d Dir) WriteExisting(value string, path ...string) error {
	fd, err := d.Open(unix.O_WRONLY|unix.O_TRUNC|unix.O_NOFOLLOW, 0, path...)
	if err != nil {
		return err
	}
	defer d.close(fd)
	return WriteAll(fd, unsafe.Slice(unsafe.StringData(value), len(value)))
}

// Parent returns path without its last element, or "" if it has only one.
func Parent(path string) string { return path[:max(strings.LastIndexByte(path, '/'), 0)] }

// Base returns the last element of path.
func Base(path string) string { return path[strings.LastIndexByte(path, '/')+1:] }

func hasNUL(s string) bool { return strings.IndexByte(s, 0) >= 0 }
