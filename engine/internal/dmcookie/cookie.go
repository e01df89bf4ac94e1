// Package dmcookie answers libdevmapper, which waits until udev has handled the events that it caused.
//
// The event's DM_COOKIE holds flags in its upper half, and in its lower half names a System V semaphore
// that counts the events still to be handled.
package dmcookie

import (
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
)

const (
	magic  = 0x0d4d << 16 // the upper half of a semaphore's key
	noWait = 0o4000       // IPC_NOWAIT
)

func parse(cookie string) uint32 {
	value, _ := strconv.ParseUint(cookie, 0, 32)
	return uint32(value)
}

// sembuf is struct sembuf.
type sembuf struct {
	number    uint16
	op, flags int16
}

// Release counts one event as handled. Nobody waiting is no error.
func Release(cookie string) error {
	key := parse(cookie) & 0xffff
	if key == 0 {
		return nil
	}
	id, errno := semget(magic|uintptr(key), 0)
	if errno == 0 {
		errno = semop(id, &sembuf{op: -1, flags: noWait})
	}
	if errno == 0 || errno == unix.ENOENT || errno == unix.EAGAIN || errno == unix.ENOSYS {
		return nil
	}
	return errno
}

// Flags is the builtin dm_flags. It sets a property for each flag in the event's cookie, under libdevmapper's names.
func Flags(call *builtin.Call) error {
	cookie, ok := call.Device.LookupProperty("DM_COOKIE")
	if !ok {
		return builtin.ErrNoResult
	}
	names := [...]string{
		"DISABLE_DM_RULES", "DISABLE_SUBSYSTEM_RULES", "DISABLE_DISK_RULES", "DISABLE_OTHER_RULES",
		"LOW_PRIORITY", "DISABLE_LIBRARY_FALLBACK", "PRIMARY_SOURCE",
	}
	for bit, flags := 0, parse(cookie)>>16; flags>>bit != 0; bit++ {
		switch {
		case flags>>bit&1 == 0:
		case bit < len(names):
			call.Set("DM_UDEV_"+names[bit]+"_FLAG", "1")
		case bit < 8:
			call.Set("DM_UDEV_FLAG"+strconv.Itoa(bit), "1")
		default:
			call.Set("DM_SUBSYSTEM_UDEV_FLAG"+strconv.Itoa(bit-8), "1")
		}
	}
	return nil
}
