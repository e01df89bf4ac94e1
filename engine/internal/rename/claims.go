package rename

import (
	"errors"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/link/netif"
	"github.com/udevbox/udevbox/naming"
)

const maxClaims = 1024

// claim is a rename that waits. On disk it is the line "INDEX FROM WANTED".
type claim struct {
	index        int
	from, wanted string

	name     string       // what the kernel calls the interface now
	state    *netif.State // as the last update found it
	obsolete bool         // it is gone, or someone else has renamed it
	failure  error        // why waiting is of no use
	visit    int          // which walk reached it
}

// temporaryName fits 15 characters for any index.
func (c *claim) temporaryName() string { return "swap_" + strconv.Itoa(c.index) }

func (c *claim) isAside() bool {
	return c.name != c.from && c.name != c.wanted && c.name == c.temporaryName()
}

func (c *claim) isWaiting() bool { return c.name != c.wanted && !c.obsolete && c.failure == nil }

// update replaces the claim of one interface, with nothing if own is nil, and does what has become possible.
func (r *Renamer) update(index int, own *claim) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	lock, err := r.lock()
	if err != nil {
		return r.withoutStorage(own, err)
	}
	defer rawfs.Close(lock)
	stored, err := rawfs.CWD.ReadFile(64*maxClaims, r.path)
	if err != nil && err != unix.ENOENT && err != unix.EFBIG {
		return r.withoutStorage(own, &os.PathError{Op: "read", Path: r.path, Err: err})
	}
	exists := err != unix.ENOENT
	claims := parseClaims(stored)
	for _, c := range claims {
		r.observe(c)
	}
	// What a crash left is finished first, while all the claims that led to it are known.
	r.recover(claims)
	kept := claims[:0]
	for _, c := range claims {
		if c.index != index && c.isWaiting() || c.isAside() {
			kept = append(kept, c)
		}
	}
	claims = kept
	if own != nil {
		if r.observe(own); len(claims) >= maxClaims {
			return r.withoutStorage(own, errors.New(strconv.Itoa(maxClaims)+" renames are waiting already"))
		}
		claims = append(claims, own)
	}
	r.dropBorrowers(claims)
	// Saving comes before trying: whoever frees a name from now on sees the claim, and an earlier one is seen here.
	if wanted := formatClaims(claims); wanted != stored {
		if err := r.save(wanted); err != nil {
			return r.withoutStorage(own, err)
		}
		stored, exists = wanted, wanted != ""
	}
	r.settle(claims, own)
	for _, c := range claims {
		if c != own {
			r.tell(c)
		}
	}
	if left := formatClaims(claims); left != stored || exists && left == "" {
		return r.save(left)
	}
	return nil
}

// withoutStorage still makes a rename that need not wait. It returns cause.
func (r *Renamer) withoutStorage(own *claim, cause error) error {
	if own != nil && own.isWaiting() {
		if err := r.take(own); !errors.Is(err, unix.EEXIST) {
			own.failure = err
		}
	}
	return cause
}

func (r *Renamer) observe(c *claim) {
	name, err := r.kernel.Name(c.index)
	if err != nil && err != unix.ENODEV {
		name = c.from // Nothing is known, and nothing can be renamed either.
	}
	c.name = name
	c.obsolete = name != c.from && name != c.wanted && !c.isAside()
}

// tell logs the end of a claim that no caller is waiting to hear of.
func (r *Renamer) tell(c *claim) {
	if log := r.log.About(c.from); c.failure != nil {
		log.Error("cannot be renamed to ", c.wanted, ": ", explain(c.failure).Error())
	} else if c.name == c.wanted {
		log.Info("renamed to ", c.wanted, ", which has become free")
	}
}

func (r *Renamer) lock() (int, error) {
	path := r.path + ".lock"
	_ = rawfs.CWD.MkdirAll(rawfs.Parent(path)) // If it matters, opening fails too.
	// Only the owner may open it, since any reader could hold the lock for ever.
	fd, err := rawfs.CWD.Open(unix.O_RDONLY|unix.O_CREAT|unix.O_NOFOLLOW, 0o600, path)
	if err == nil {
		for err = unix.EINTR; err == unix.EINTR; {
			err = unix.Flock(fd, unix.LOCK_EX)
		}
		if err == nil {
			return fd, nil
		}
		rawfs.Close(fd)
	}
	return 0, &os.PathError{Op: "lock", Path: path, Err: err}
}

func (r *Renamer) save(content string) error {
	var err error
	if content == "" {
		err = rawfs.CWD.Unlink(r.path)
	} else if fd, failed := rawfs.CWD.Open(unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC|unix.O_NOFOLLOW, 0o644, r.path, ".new"); failed != nil {
		err = failed
	} else {
		err = rawfs.WriteAll(fd, []byte(content))
		if rawfs.Close(fd); err == nil {
			err = unix.Rename(r.path+".new", r.path)
		}
	}
	if err != nil {
		return &os.PathError{Op: "write", Path: r.path, Err: err}
	}
	return nil
}

// parseClaims passes over lines that it did not write.
func parseClaims(content string) (claims []*claim) {
	for _, line := range strings.Split(content, "\n") {
		fields := strings.Split(line, " ")
		index, err := strconv.ParseUint(fields[0], 10, 31)
		if err == nil && index > 0 && len(fields) == 3 && fields[1] != "" && naming.ValidName(fields[2], false) {
			claims = append(claims, &claim{index: int(index), from: fields[1], wanted: fields[2]})
		}
	}
	return claims
}

func formatClaims(claims []*claim) string {
	var out []byte
	for _, c := range claims {
		if c.isWaiting() || c.isAside() {
			out = append(out, strconv.Itoa(c.index)+" "+c.from+" "+c.wanted+"\n"...)
		}
	}
	return string(out)
}
