//go:build !(386 || mips || mipsle || ppc64 || ppc64le || s390x)

package dmcookie

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

func semget(key, flags uintptr) (uintptr, unix.Errno) {
	id, _, errno := unix.Syscall(unix.SYS_SEMGET, key, 1, flags)
	return id, errno
}

func semop(id uintptr, op *sembuf) unix.Errno {
	_, _, errno := unix.Syscall(unix.SYS_SEMOP, id, uintptr(unsafe.Pointer(op)), 1)
	return errno
}
