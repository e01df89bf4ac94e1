package database

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/siphash"
)

// Claim is a device's wish for a link. Of several, the one with the highest priority has it.
type Claim struct {
	ID       string
	Priority int32
	Node     string // the full path
}

// FileName turns a link's name into one path element.
func FileName(link string) string {
	name := strings.ReplaceAll(strings.ReplaceAll(link, `\`, `\x5c`), "/", `\x2f`)
	if len(name) > unix.NAME_MAX {
		return name[:unix.NAME_MAX-16] + cutMark + strconv.FormatUint(siphash.Sum64([16]byte{}, []byte(link)), 36)
	}
	return name
}

// cutMark is in no escaped name, since there every backslash is followed by an x.
const cutMark = `\~`

// Claims returns the devices that want a link, in no order.
func (s Store) Claims(link string) []Claim {
	dir, err := rawfs.CWD.OpenDir(s.Dir, "/links/", FileName(link))
	if err != nil {
		return nil
	}
	defer dir.Close()
	var claims []Claim
	(&ClaimSet{dir: dir}).Each(func(claim Claim) bool {
		claims = append(claims, claim)
		return true
	})
	return claims
}

// ClaimedLinks returns the links that have claims, but for the few whose names were too long to keep.
func (s Store) ClaimedLinks() []string {
	var links []string
	for _, name := range visibleNames(s.Dir + "/links") {
		if !strings.Contains(name, cutMark) {
			links = append(links, strings.ReplaceAll(strings.ReplaceAll(name, `\x2f`, "/"), `\x5c`, `\`))
		}
	}
	return links
}

// ClaimSet is the claims on one link, locked against other goroutines and processes.
type ClaimSet struct {
	dir  rawfs.Dir
	path string
	// IsNew says that the link had no claims just before the lock was taken.
	IsNew bool
}

// LockClaims waits for the claims on link.
func (s Store) LockClaims(link string) (ClaimSet, error) {
	path := s.Dir + "/links/" + FileName(link)
	for {
		err := rawfs.CWD.Mkdir(path)
		isNew := err == nil
		if err == unix.ENOENT {
			err = rawfs.CWD.MkdirAll(path)
		}
		if err != nil && err != unix.EEXIST {
			return ClaimSet{}, err
		}
		dir, err := rawfs.CWD.OpenDir(path)
		if err == unix.ENOENT {
			continue
		} else if err != nil {
			return ClaimSet{}, err
		}
		var stat unix.Stat_t
		if err = unix.Flock(int(dir), unix.LOCK_EX); err == nil {
			err = unix.Fstat(int(dir), &stat)
		}
		if err == nil && stat.Nlink > 0 {
			return ClaimSet{dir, path, isNew}, nil
		}
		dir.Close() // The last holder removed it while we waited.
		if err != nil && err != unix.EINTR {
			return ClaimSet{}, err
		}
	}
}

// Unlock releases the set.
func (c *ClaimSet) Unlock() {
	// Closing is not enough while a program is between fork and exec with a copy of the descriptor.
	_ = unix.Flock(int(c.dir), unix.LOCK_UN)
	c.dir.Close()
}

// Discard removes a set that has no claims left. Unlock must follow.
func (c *ClaimSet) Discard() {
	if rawfs.CWD.Rmdir(c.path) != nil {
		_, _ = c.dir.Unlink(".lock"), c.dir.Unlink(temporaryPrefix) // From systemd, and from a crash.
		_ = rawfs.CWD.Rmdir(c.path)
	}
}

// Get returns the claim of one device.
func (c *ClaimSet) Get(id string) (Claim, bool) {
	target, _ := c.dir.ReadLink(id)
	number, node, found := strings.Cut(target, ":")
	if !found {
		return Claim{}, false
	}
	priority, err := strconv.ParseInt(number, 10, 32)
	return Claim{id, int32(priority), node}, err == nil
}

// Put adds or replaces a claim, and returns the one that the device had.
func (c *ClaimSet) Put(claim Claim) (old Claim, had bool, err error) {
	target := strconv.Itoa(int(claim.Priority)) + ":" + claim.Node
	if err = c.dir.Symlink(target, claim.ID); err != unix.EEXIST {
		return old, false, err
	}
	if old, had = c.Get(claim.ID); old == claim {
		return old, had, nil
	}
	return old, had, c.dir.ReplaceSymlink(target, claim.ID, temporaryPrefix)
}

// Delete drops the claim of one device.
func (c *ClaimSet) Delete(id string) error {
	if err := c.dir.Unlink(id); err != unix.ENOENT {
		return err
	}
	return nil
}

// Each calls visit for the claims until it returns false.
func (c *ClaimSet) Each(visit func(Claim) bool) {
	_, _ = unix.Seek(int(c.dir), 0, 0)
	_ = c.dir.Each(func(entry rawfs.Entry) bool {
		claim, ok := c.Get(entry.Name)
		return !ok || entry.Name[0] == '.' || visit(claim)
	})
}
