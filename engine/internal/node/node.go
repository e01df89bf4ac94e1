// Package node keeps the device directory: nodes, their permissions, and the links to them.
//
// Names are relative to that directory and have no ".." element. No link is followed on the way to one,
// so whatever a user plants in a directory that everyone may write leads nowhere.
package node

import (
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/rules"
)

// Directory is a device directory. Its methods may run at once, also in different processes.
type Directory struct {
	Path  string
	Proc  string
	Store database.Store
	Log   logger.Logger // for devices that want the same link
	// Shared says that scripts make links here too. What they have put in a link's place is left alone.
	Shared bool
}

// Number is what a node stands for.
type Number struct {
	Block        bool
	Major, Minor uint32
}

func numberOf(stat *unix.Stat_t) (Number, bool) {
	kind, device := stat.Mode&unix.S_IFMT, uint64(stat.Rdev) //nolint:unconvert // Rdev is narrower on MIPS.
	return Number{kind == unix.S_IFBLK, unix.Major(device), unix.Minor(device)}, kind == unix.S_IFBLK || kind == unix.S_IFCHR
}

// ID returns the device's ID in the database.
func (n Number) ID() string { return database.NodeID(n.Block, n.Major, n.Minor) }

// NumberOfID undoes Number.ID.
func NumberOfID(id string) (Number, bool) {
	if id == "" || id[0] != 'b' && id[0] != 'c' {
		return Number{}, false
	}
	first, second, _ := strings.Cut(id[1:], ":")
	major, errMajor := strconv.ParseUint(first, 10, 32)
	minor, errMinor := strconv.ParseUint(second, 10, 32)
	return Number{id[0] == 'b', uint32(major), uint32(minor)}, errMajor == nil && errMinor == nil
}

// inParent calls act with the directory that holds name, and the last element of name.
// With create it makes the missing directories, again if another event removes them meanwhile.
func (d *Directory) inParent(name string, create bool, act func(dir rawfs.Dir, base string) error) error {
	for tries := 0; ; tries++ {
		dir, err := d.openParent(name, create)
		if err == nil {
			err = act(dir, rawfs.Base(name))
			dir.Close()
		}
		if err != unix.ENOENT || !create || tries == 100 {
			return err
		}
	}
}

func (d *Directory) openParent(name string, create bool) (rawfs.Dir, error) {
	const flags = unix.O_PATH | unix.O_DIRECTORY
	// The device directory itself may be a link, but nothing in it.
	element, rest, nested := strings.Cut(name, "/")
	if !nested {
		fd, err := rawfs.CWD.Open(flags, 0, d.Path)
		return rawfs.Dir(fd), err
	}
	dir, prefix := rawfs.CWD, d.Path+"/"
	for ; nested; element, rest, nested = strings.Cut(rest, "/") {
		fd, err := dir.Open(flags|unix.O_NOFOLLOW, 0, prefix, element)
		if err == unix.ENOENT && create {
			if err = dir.Mkdir(prefix, element); err == nil || err == unix.EEXIST {
				fd, err = dir.Open(flags|unix.O_NOFOLLOW, 0, prefix, element)
			}
		}
		if dir != rawfs.CWD {
			dir.Close()
		}
		if err != nil {
			return -1, err
		}
		dir, prefix = rawfs.Dir(fd), ""
	}
	return dir, nil
}

// removeEmptyParents tidies up after name was removed.
func (d *Directory) removeEmptyParents(name string) {
	for name = rawfs.Parent(name); name != "" && rawfs.CWD.Rmdir(d.Path, "/", name) == nil; {
		name = rawfs.Parent(name)
	}
}

// Is reports whether name is a node for number.
func (d *Directory) Is(name string, number Number) bool {
	var stat unix.Stat_t
	if unix.Lstat(d.Path+"/"+name, &stat) != nil {
		return false
	}
	found, isNode := numberOf(&stat)
	return isNode && found == number
}

// Create makes a node that only root may open. If the name is taken it fails with unix.EEXIST.
func (d *Directory) Create(name string, number Number) error {
	return d.inParent(name, true, func(dir rawfs.Dir, base string) error { return mknod(dir, base, number) })
}

func mknod(dir rawfs.Dir, name string, number Number) error {
	kind := uint32(unix.S_IFCHR)
	if number.Block {
		kind = unix.S_IFBLK
	}
	return unix.Mknodat(int(dir), name, kind|0o600, int(unix.Mkdev(number.Major, number.Minor)))
}

// Ensure makes name a node for number. One that is right stays; anything else but a directory is replaced.
func (d *Directory) Ensure(name string, number Number) error {
	if d.Is(name, number) {
		return nil
	}
	return d.inParent(name, true, func(dir rawfs.Dir, base string) error {
		if err := mknod(dir, base, number); err != unix.EEXIST {
			return err
		}
		// What is there leads to the wrong device, so a moment without it costs nothing, and a crash leaves no draft.
		if err := dir.Unlink(base); err != nil {
			return err
		}
		return mknod(dir, base, number)
	})
}

// Remove removes name if it is a node for number, and then the directories that this empties.
func (d *Directory) Remove(name string, number Number) error {
	if !d.Is(name, number) {
		return nil
	}
	err := d.inParent(name, false, func(dir rawfs.Dir, base string) error { return dir.Unlink(base) })
	d.removeEmptyParents(name)
	return err
}

// ErrOtherFile says that a name is no longer, or never was, the node that was meant.
var ErrOtherFile = errors.New("it is not the device's node")

// Access is who may use a node.
type Access struct {
	rules.Permissions
	Labels []Label
	Touch  bool // also set its times to now
}

// Label is a security label, as an extended attribute.
type Label struct{ Attribute, Value string }

// SetAccess changes a node where it differs from what is wanted. A zero number accepts any node.
func (d *Directory) SetAccess(name string, number Number, want Access) error {
	// The descriptor pins the file, so what is checked is what is changed.
	fd, err := rawfs.CWD.Open(unix.O_PATH|unix.O_NOFOLLOW, 0, d.Path, "/", name)
	if err != nil {
		return err
	}
	defer rawfs.Close(fd)
	var stat unix.Stat_t
	if err = unix.Fstatat(fd, "", &stat, unix.AT_EMPTY_PATH); err != nil {
		return err
	}
	if found, isNode := numberOf(&stat); !isNode || found != number && number.Major != 0 {
		return ErrOtherFile
	}
	newOwner := want.Owner != rules.Unset && uint32(want.Owner) != stat.Uid || want.Group != rules.Unset && uint32(want.Group) != stat.Gid
	mode := stat.Mode & 0o7777
	if want.Mode != rules.Unset && mode&^uint32(want.Mode) != 0 && newOwner {
		// The new owner must not have the old, wider rights for a moment.
		mode &= uint32(want.Mode)
		err = d.throughPath(fd, name, func(path string) error { return unix.Chmod(path, mode) })
	}
	if err == nil && newOwner {
		err = unix.Fchownat(fd, "", int(want.Owner), int(want.Group), unix.AT_EMPTY_PATH)
	}
	if err == nil && want.Mode != rules.Unset && mode != uint32(want.Mode) {
		err = d.throughPath(fd, name, func(path string) error { return unix.Chmod(path, uint32(want.Mode)) })
	}
	for _, label := range want.Labels {
		err = errors.Join(err, d.throughPath(fd, name, func(path string) error {
			return unix.Setxattr(path, label.Attribute, []byte(label.Value), 0)
		}))
	}
	if want.Touch {
		_ = unix.UtimesNanoAt(unix.AT_FDCWD, d.Path+"/"+name, nil, unix.AT_SYMLINK_NOFOLLOW)
	}
	return err
}

// throughPath makes a call that takes no O_PATH descriptor. Without procfs it has to go by name,
// which is safe only if nobody else can swap a directory entry on the way.
func (d *Directory) throughPath(fd int, name string, call func(path string) error) error {
	if err := call(d.Proc + "/self/fd/" + strconv.Itoa(fd)); err != unix.ENOENT {
		return err
	}
	for dir := name; dir != ""; {
		dir = rawfs.Parent(dir)
		var stat unix.Stat_t
		if err := unix.Lstat(d.Path+"/"+dir, &stat); err != nil {
			return err
		}
		othersCanSwap := stat.Mode&0o022 != 0 && stat.Mode&unix.S_ISVTX == 0
		if othersCanSwap || int(stat.Uid) != unix.Geteuid() {
			return errors.New("other users can write to its directory, and procfs is not mounted")
		}
	}
	return call(d.Path + "/" + name)
}
