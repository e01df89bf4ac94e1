//go:build 386 || mips || mipsle || ppc64 || ppc64le || s390x

package dmcookie

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// These architectures reach semaphores through ipc(2).
const ipcSemop, ipcSemget = 1, 2

func semget(key, flags uintptr) (uintptr, unix.Errno) {
	id, _, errno := unix.Syscall6(unix.SYS_IPC, ipcSemget, key, 1, flags, 0, 0)
	return id, errno
}

func semop(id uintptr, op *sembuf) unix.Errno {
	_, _, errno := unix.Syscall6(unix.SYS_IPC, ipcSemop, id, 1, 0, uintptr(unsafe.Pointer(op)), 0)
	return errno
}
