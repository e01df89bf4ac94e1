package node

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/siphash"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// ErrNotALink says that a link's name is taken by a node or file, which is left alone.
var ErrNotALink = errors.New("something that is not a link has that name")

// target returns the relative path from link to a node, which is given by its full path.
func (d *Directory) target(link, node string) string {
	node = strings.TrimPrefix(node, d.Path+"/")
	for {
		element, rest, nested := strings.Cut(link, "/")
		if !nested || !strings.HasPrefix(node, link[:len(element)+1]) {
			return strings.Repeat("../", strings.Count(link, "/")) + node
		}
		link, node = rest, node[len(element)+1:]
	}
}

func temporaryName(link string) string {
	return ".#" + strconv.FormatUint(siphash.Sum64([16]byte{}, []byte(link)), 36)
}

// dropDraft removes what a crash in the middle of point has left.
func (d *Directory) dropDraft(link string) {
	_ = rawfs.CWD.Unlink(d.Path, "/", rawfs.Parent(link), "/", temporaryName(link))
}

func (d *Directory) point(link, target string) error {
	return d.inParent(link, true, func(dir rawfs.Dir, base string) error {
		if err := dir.Symlink(target, base); err != unix.EEXIST {
			return err
		}
		if current, err := dir.ReadLink(base); err == unix.EINVAL {
			return ErrNotALink
		} else if current == target {
			return nil
		}
		return dir.ReplaceSymlink(target, base, temporaryName(link))
	})
}

func (d *Directory) unlink(link string) error {
	err := d.inParent(link, false, func(dir rawfs.Dir, base string) error {
		if _, err := dir.ReadLink(base); err != nil {
			return err
		}
		return dir.Unlink(base)
	})
	if err != nil && err != unix.ENOENT && err != unix.EINVAL && err != unix.ENOTDIR {
		return err
	}
	d.removeEmptyParents(link)
	return nil
}

// Claim adds a device's claim on link, and gives it the link unless another has a higher priority.
// At equal priority the owner keeps the link, so that a clone of the root disk cannot take its by-uuid link.
// It reads the other claims only if the link has no owner to compare with, so many claims cost linear time.
func (d *Directory) Claim(link string, claim database.Claim) error {
	claims, err := d.Store.LockClaims(link)
	if err != nil {
		// Without the database there is no contest, but the link is what lets the machine boot.
		return errors.Join(err, d.point(link, d.target(link, claim.Node)))
	}
	defer claims.Unlock()
	old, had, err := claims.Put(claim)
	if err != nil {
		return errors.Join(err, d.point(link, d.target(link, claim.Node)))
	}
	// Most links are new, and whoever came between would have made it.
	if claims.IsNew && d.inParent(link, true, func(dir rawfs.Dir, base string) error { return dir.Symlink(d.target(link, claim.Node), base) }) == nil {
		return nil
	}
	current, _ := rawfs.CWD.ReadLink(d.Path, "/", link)
	if d.isScripts(&claims, link) && (!had || current != d.target(link, old.Node)) {
		return nil
	}
	if current == d.target(link, claim.Node) && had && claim.Priority >= old.Priority {
		return nil
	}
	best := claim
	if owner, known := d.owner(&claims, link, current); !known || owner.ID == claim.ID {
		claims.Each(func(other database.Claim) bool {
			if other.Priority > best.Priority {
				best = other
			}
			return true
		})
	} else if owner.Priority >= claim.Priority {
		if owner.Priority == claim.Priority && old != claim { // The claim is new, so this is said once.
			d.Log.Warn(owner.Node, " and ", claim.Node, " both claim ", d.Path, "/", link, " at equal priority; ", owner.Node, " keeps it")
		}
		return nil
	}
	return d.point(link, d.target(link, best.Node))
}

// isScripts reports whether a shared directory has something in a link's place that none of its claims would put there.
func (d *Directory) isScripts(claims *database.ClaimSet, link string) bool {
	if !d.Shared {
		return false
	}
	current, err := rawfs.CWD.ReadLink(d.Path, "/", link)
	isClaimed := err == unix.ENOENT
	claims.Each(func(claim database.Claim) bool {
		isClaimed = isClaimed || current == d.target(link, claim.Node)
		return !isClaimed
	})
	return !isClaimed
}

// owner returns the claim that link, whose target is current, leads to.
func (d *Directory) owner(claims *database.ClaimSet, link, current string) (database.Claim, bool) {
	var stat unix.Stat_t
	if current == "" || unix.Stat(d.Path+"/"+link, &stat) != nil {
		return database.Claim{}, false
	}
	number, _ := numberOf(&stat)
	claim, found := claims.Get(number.ID())
	return claim, found && d.target(link, claim.Node) == current
}

// Release drops a device's claim on link. If it had the link, the best other claim gets it.
func (d *Directory) Release(link, id string) error {
	claims, err := d.Store.LockClaims(link)
	if err != nil {
		return err
	}
	defer claims.Unlock()
	if d.isScripts(&claims, link) {
		return d.dropClaim(&claims, id)
	}
	ceiling := int32(math.MaxInt32)
	if old, had := claims.Get(id); had {
		current, _ := rawfs.CWD.ReadLink(d.Path, "/", link)
		if current == d.target(link, old.Node) {
			ceiling = old.Priority // It had the link, so no other is higher.
		} else if _, owned := d.owner(&claims, link, current); owned || current != "" && hasOther(&claims, id) {
			return claims.Delete(id)
		}
	}
	// The link moves first. After a crash the stale claim then tells what is left to do.
	// If something else has the link's place, there is nothing to hand over.
	if err := d.handOver(&claims, link, id, ceiling); err != nil && err != ErrNotALink && err != unix.ENOTDIR {
		return err
	}
	return d.dropClaim(&claims, id)
}

func hasOther(claims *database.ClaimSet, id string) (found bool) {
	claims.Each(func(other database.Claim) bool {
		found = other.ID != id
		return !found
	})
	return found
}

func (d *Directory) dropClaim(claims *database.ClaimSet, id string) error {
	err := claims.Delete(id)
	claims.Discard() // It stays if it has other claims.
	return err
}

// handOver points link at the best claim but that of leaving, or removes it. No claim is above ceiling.
func (d *Directory) handOver(claims *database.ClaimSet, link, leaving string, ceiling int32) error {
	var best database.Claim
	claims.Each(func(other database.Claim) bool {
		if other.ID != leaving && (best.ID == "" || other.Priority > best.Priority) {
			best = other
		}
		return best.ID == "" || best.Priority < ceiling
	})
	if best.ID == "" {
		d.dropDraft(link) // Repair finds only links that have claims.
		return d.unlink(link)
	}
	return d.point(link, d.target(link, best.Node))
}

// Repair brings a link back in line after a crash. It drops the claims that are not valid.
// An owner that is still among the best keeps the link.
func (d *Directory) Repair(link string, valid func(id string) bool) error {
	claims, err := d.Store.LockClaims(link)
	if err != nil {
		return err
	}
	defer claims.Unlock()
	d.dropDraft(link)
	current, _ := rawfs.CWD.ReadLink(d.Path, "/", link)
	var best database.Claim
	var stale []string
	claims.Each(func(claim database.Claim) bool {
		if !valid(claim.ID) {
			stale = append(stale, claim.ID)
		} else if best.ID == "" || claim.Priority > best.Priority || claim.Priority == best.Priority && d.target(link, claim.Node) == current {
			best = claim
		}
		return true
	})
	switch {
	case d.isScripts(&claims, link):
	case best.ID == "":
		err = d.unlink(link)
	default:
		err = d.point(link, d.target(link, best.Node))
	}
	for _, id := range stale {
		err = errors.Join(err, claims.Delete(id))
	}
	if best.ID == "" {
		claims.Discard()
	}
	return err
}

func numberLink(id string) string {
	if id[0] == 'b' {
		return "block/" + id[1:]
	}
	return "char/" + id[1:]
}

// LinkNumber makes the link in block/ or char/ that leads from a device's number, given as its ID, to its node.
func (d *Directory) LinkNumber(id, name string) error {
	link, target := numberLink(id), "../"+name
	// Only root can write to these two directories, and this runs for every node: try the short way.
	if rawfs.CWD.Symlink(target, d.Path, "/", link) == nil {
		return nil
	}
	if present, _ := rawfs.CWD.ReadLink(d.Path, "/", link); present == target {
		return nil
	}
	return d.point(link, target)
}

// UnlinkNumber undoes LinkNumber.
func (d *Directory) UnlinkNumber(id string) error { return d.unlink(numberLink(id)) }

// NodeOf returns the name that LinkNumber was given for a device, or "".
func (d *Directory) NodeOf(id string) string {
	target, _ := rawfs.CWD.ReadLink(d.Path, "/", numberLink(id))
	name, _ := text.CleanRelative(strings.TrimPrefix(target, "../"))
	return name
}
