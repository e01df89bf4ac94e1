package rawfs

import (
	"bytes"
	"encoding/binary"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Entry is a name in a directory.
type Entry struct {
	Name string
	Type uint8 // unix.DT_DIR and so on; unix.DT_UNKNOWN on file systems that do not tell
}

// Each calls visit for the entries of d that have not been read yet, until it returns false.
func (d Dir) Each(visit func(Entry) bool) error { return d.each(false, visit) }

func (d Dir) each(mayStall bool, visit func(Entry) bool) error {
	// Offsets in struct linux_dirent64, which is the same on every architecture.
	const lengthAt, typeAt, nameAt = 16, 18, 19
	var buffer [256]uint64
	raw := unsafe.Slice((*byte)(unsafe.Pointer(&buffer)), unsafe.Sizeof(buffer))
	for {
		var n uintptr
		var errno unix.Errno
		if mayStall {
			n, _, errno = syscall.Syscall(unix.SYS_GETDENTS64, uintptr(d), uintptr(unsafe.Pointer(&buffer)), uintptr(len(raw)))
		} else {
			n, _, errno = syscall.RawSyscall(unix.SYS_GETDENTS64, uintptr(d), uintptr(unsafe.Pointer(&buffer)), uintptr(len(raw)))
		}
		if errno == unix.EINTR {
			continue
		} else if errno != 0 {
			return errno
		} else if n == 0 {
			return nil
		}
		for rest := raw[:n]; len(rest) > 0; rest = rest[binary.NativeEndian.Uint16(rest[lengthAt:]):] {
			name := rest[nameAt:]
			name = name[:bytes.IndexByte(name, 0)]
			if string(name) != "." && string(name) != ".." && !visit(Entry{string(name), rest[typeAt]}) {
				return nil
			}
		}
	}
}

// List returns the entries of the directory at path, in no order.
func (d Dir) List(path ...string) ([]Entry, error) {
	dir, err := d.OpenDir(path...)
	if err != nil {
		return nil, err
	}
	defer d.close(int(dir))
	var entries []Entry
	err = dir.each(d == Anywhere, func(entry Entry) bool {
		entries = append(entries, entry)
		return true
	})
	return entries, err
}
