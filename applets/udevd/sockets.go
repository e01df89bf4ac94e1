package udevd

import (
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/uevent"
)

// sockets are what the daemon listens on.
type sockets struct {
	control *control.Server
	kernel  *uevent.Socket // nil on a fake machine
}

// listen takes the sockets that a service manager passed, and opens those that it did not.
// systemd passes the kernel's socket and a packet socket up to 257, a Varlink socket too up to 261,
// and no packet socket from 262 on. After them come any that its own udevd left in its store.
func listen(p *cli.Process, options event.Options) (s sockets, err error) {
	var inherited []int
	for fd := firstInherited; fd < firstInherited+inheritedSockets(p); fd++ {
		if family, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN); family != unix.AF_NETLINK {
			inherited = append(inherited, fd)
		} else if s.kernel == nil {
			if s.kernel, err = uevent.Adopt(fd); err != nil {
				return s, err
			}
		}
	}
	// The kernel's socket comes first, so that no event falls between a daemon that makes way and this one.
	if s.kernel == nil && p.IsHost() {
		if s.kernel, err = uevent.Open(uevent.Kernel); err != nil {
			return s, err
		}
	}
	if s.control, err = control.ListenBeside(options.Config.Roots.Run, inherited); err != nil {
		s.close()
		return sockets{}, err
	}
	log := options.Log
	s.control.About = control.About{Version: edition.Version(), Environment: p.Environ, LogLevel: func() int { return int(log.Level()) }}
	return s, nil
}

// close hangs up on the control sockets' clients last, since that tells them that the daemon is gone.
func (s sockets) close() {
	if s.kernel != nil {
		_ = s.kernel.Close()
	}
	if s.control != nil {
		s.control.Remove()
		_ = s.control.Close()
	}
}
