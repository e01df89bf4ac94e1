package rename

import (
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// board says which claimant has each name. A nil entry is a name that some other interface has.
type board map[string]*claim

func newBoard(claims []*claim) board {
	b := make(board, len(claims))
	for _, c := range claims {
		if c.visit = 0; !c.obsolete {
			b[c.name] = c
		}
	}
	return b
}

// walk follows start to the claimant that has its wanted name, and so on. If that leads back into the chain,
// ring is the part from there. Each claim is walked once, so all walks together take linear time.
func (b board) walk(start *claim, number int) (chain, ring []*claim) {
	c := start
	for ; c != nil && c.visit == 0 && c.isWaiting(); c = b[c.wanted] {
		c.visit, chain = number, append(chain, c)
	}
	if c != nil && c.visit == number {
		ring = chain[slices.Index(chain, c):]
	}
	return chain, ring
}

// settle makes every rename that is possible, the oldest claim first. own is the claim whose event is being handled.
func (r *Renamer) settle(claims []*claim, own *claim) {
	b := newBoard(claims)
	for i, c := range claims {
		chain, ring := b.walk(c, i+1)
		if ring != nil {
			r.rotate(b, ring)
			continue
		}
		movable, running := spareRunning(chain, own)
		if r.advance(b, movable) && running != nil && r.isFree(running) {
			running.failure = errRunning
		}
	}
}

// recover finishes or undoes the rings that have an interface standing aside.
func (r *Renamer) recover(claims []*claim) {
	b := newBoard(claims)
	for i, c := range claims {
		if c.isAside() {
			chain, _ := b.walk(c, i+1)
			r.finishRing(b, chain)
			for _, member := range chain {
				r.tell(member)
			}
		}
	}
}

// advance renames a chain from its end, each interface freeing the name for the one before, as far as that works.
func (r *Renamer) advance(b board, chain []*claim) (complete bool) {
	for i := len(chain) - 1; i >= 0; i-- {
		c := chain[i]
		if _, taken := b[c.wanted]; taken {
			return false
		}
		old := c.name
		if err := r.take(c); errors.Is(err, unix.EEXIST) {
			b[c.wanted] = nil
			return false
		} else if err != nil {
			c.failure = err
			if errors.Is(err, unix.ENODEV) {
				delete(b, old)
				continue
			}
			return false
		}
		delete(b, old)
		b[c.name] = c
	}
	return true
}

func (r *Renamer) move(b board, c *claim, name string) error {
	err := r.kernel.Rename(c.index, name)
	if err == nil {
		delete(b, c.name)
		c.name, b[name] = name, c
	}
	return err
}

// rotate gives each member of a ring the name of the next.
func (r *Renamer) rotate(b board, ring []*claim) {
	// A rename to the present name changes nothing, but fails if the interface cannot be renamed.
	for _, c := range ring {
		if c.failure = r.kernel.Rename(c.index, c.name); c.failure != nil {
			return
		}
	}
	first := ring[0]
	if err := r.move(b, first, first.temporaryName()); errors.Is(err, unix.EEXIST) {
		first.failure = conflict("another interface has the temporary name " + first.temporaryName())
	} else if first.failure = err; err == nil {
		r.finishRing(b, ring)
	}
}

// finishRing completes a ring whose first member stands aside, or else gives everyone their old names back.
func (r *Renamer) finishRing(b board, chain []*claim) {
	if r.advance(b, chain) {
		return
	}
	// The move events of the undoing ask for a retry, but the ring is no more: a claim failed, or a stranger has a name.
	first := chain[0]
	back := []*claim{first}
	for c := b[first.from]; c != nil && c.name != c.from && !slices.Contains(back, c); c = b[c.from] {
		back = append(back, c)
	}
	for i := len(back) - 1; i >= 0; i-- {
		_ = r.move(b, back[i], back[i].from) // One that cannot go back has the name that it wanted.
	}
	// If the old name is lost as well, the kernel picks a free one of the same kind.
	if first.isAside() && r.kernel.Rename(first.index, numbered(first.from)) == nil {
		if name, err := r.kernel.Name(first.index); err == nil {
			r.log.About(first.from).Warn("its name was taken during a swap, so it is now ", name)
			delete(b, first.name)
			first.name, first.from, b[name] = name, name, first
		}
	}
}

// numbered turns "eth0" into "eth%d", leaving room for the number.
func numbered(name string) string {
	stem := strings.TrimRight(name, "0123456789")
	return stem[:min(len(stem), 11)] + "%d"
}
