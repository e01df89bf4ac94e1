package rename

import (
	"bytes"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/link/netif"
)

// conflict is a reason why an interface does not have a name that another one has, or had.
type conflict string

func (c conflict) Error() string { return string(c) }
func (c conflict) Unwrap() error { return unix.EEXIST }

const (
	errTaken   conflict = "another interface has that name"
	errWaiting conflict = "the rename waits until the name is free"
	errShared  conflict = "that name is for another interface with the same address; add DRIVERS==\"?*\" to the rule, " +
		"or match PermanentMACAddress= and Type= in the link file"
	errRunning conflict = "the name has become free, but the interface is up by now; set it down and trigger an add event"
)

// dropBorrowers ends the claims of interfaces that a rule matched only because they carry another's address,
// as a bridge or a VLAN does. Left waiting, they would take the card's name as soon as the card was unplugged.
func (r *Renamer) dropBorrowers(claims []*claim) {
	for _, c := range claims {
		if c.state, _ = r.kernel.State(c.index); c.state == nil {
			c.state = new(netif.State)
		}
	}
	for _, c := range claims {
		if !c.isWaiting() || c.isAside() || !mayBorrow(c.state) {
			continue
		}
		// The ports of one switch all have one address, and may still trade names.
		holder, err := r.kernel.StateOf(c.wanted)
		borrows := err == nil && sharesAddress(c.state, holder) && (holder.Kind != "dsa" || c.state.Kind != "dsa")
		for _, rival := range claims {
			borrows = borrows || rival.wanted == c.wanted && !mayBorrow(rival.state) && sharesAddress(c.state, rival.state)
		}
		if borrows {
			c.failure = errShared
		}
	}
}

// mayBorrow reports whether an interface is virtual, or is in use and so may have been given its address by a bond.
func mayBorrow(s *netif.State) bool { return s.Kind != "" || s.Up }

// sharesAddress reports whether s has the address that card has now, or the one that it came with.
func sharesAddress(s, card *netif.State) bool {
	return s.Index != card.Index && bytes.Count(s.Address, []byte{0}) < len(s.Address) &&
		(bytes.Equal(s.Address, card.Address) || bytes.Equal(s.Address, card.PermanentAddress))
}

// spareRunning keeps an interface that is up from being renamed long after its event: programs know it by its name.
// It returns the end of the chain, which can still move, and the claim at which that stops, if any.
func spareRunning(chain []*claim, own *claim) (movable []*claim, running *claim) {
	for i := len(chain) - 1; i >= 0; i-- {
		if c := chain[i]; c != own && c.state.Up {
			return chain[i+1:], c
		}
	}
	return chain, nil
}

func (r *Renamer) isFree(c *claim) bool {
	holder, err := r.kernel.StateOf(c.wanted)
	return err == unix.ENODEV || err == nil && holder.Index == c.index
}
