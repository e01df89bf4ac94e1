package hotplug

import (
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// Syslog sends a logger's tagged line to the syslog daemon whose socket is in dev, and reports whether there is one.
func Syslog(dev string, line []byte) bool {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer rawfs.Close(fd)
	return unix.Sendto(fd, line[:len(line)-1], 0, &unix.SockaddrUnix{Name: dev + "/log"}) == nil
}
