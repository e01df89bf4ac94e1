//go:build small

package netif

import "golang.org/x/sys/unix"

type settingsConn struct{}

func (*Kernel) closeSettings() {}

// Set changes one thing, as in the full build. A refusal has only the kernel's number, and not its explanation.
func (k *Kernel) Set(index int, value []byte, path ...uint16) error {
	_, err := k.exchange(unix.RTM_SETLINK, index, value, path...)
	return err
}
