//go:build !small

package netif

import (
	"encoding/binary"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// refusal is an error number with the kernel's own explanation.
type refusal struct {
	errno unix.Errno
	why   string
}

func (r *refusal) Error() string { return r.errno.Error() + " (" + r.why + ")" }
func (r *refusal) Unwrap() error { return r.errno }

// settingsConn is the socket of Set, or nil.
type settingsConn = *netlink.Conn

func (k *Kernel) closeSettings() {
	if k.settings != nil {
		_ = k.settings.Close()
	}
	k.settings = nil
}

func (k *Kernel) settingsSocket() (*netlink.Conn, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.settings == nil {
		conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
		if err != nil {
			return nil, err
		}
		_ = conn.SetOption(netlink.ExtendedAcknowledge, true) // Kernels before 4.12 give only a number.
		k.settings = conn
	}
	return k.settings, nil
}

// Set changes one thing: value goes into the IFLA attribute at the end of a path of nested ones.
// The kernel abandons a request at the first attribute that it refuses, so each goes alone.
//
// It is for what an administrator asks for, so it is slower than the other methods but says why it was refused.
func (k *Kernel) Set(index int, value []byte, path ...uint16) error {
	conn, err := k.settingsSocket()
	if err != nil {
		return err
	}
	body := make([]byte, unix.SizeofIfInfomsg)
	binary.NativeEndian.PutUint32(body[4:], uint32(index))
	_, err = conn.Execute(netlink.Message{
		Header: netlink.Header{Type: unix.RTM_SETLINK, Flags: netlink.Request | netlink.Acknowledge},
		Data:   appendAttribute(body, value, path),
	})
	if failure, ok := err.(*netlink.OpError); ok {
		if errno, ok := failure.Err.(unix.Errno); ok && failure.Message != "" {
			return &refusal{errno, failure.Message}
		}
		return failure.Err
	}
	return err
}
