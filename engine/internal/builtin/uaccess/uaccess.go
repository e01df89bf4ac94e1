// Package uaccess is the builtin that lets the user who sits at a device's seat read and write its node.
package uaccess

import (
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// nobody stands for no user. Root needs no entry, so its number serves.
const nobody = 0

// Run is the builtin. It makes the active user of the seat the only one named in the node's access control list.
// It does nothing unless logind or elogind keeps track of seats.
func Run(c *builtin.Call) error {
	seats := c.Roots.Volatile("systemd/seats/")
	if c.Replay || !rawfs.CWD.Exists(seats) {
		return nil
	}
	node := c.Device.DevNode()
	if node == "" {
		return errors.New("the device has no node")
	}
	seat := c.Device.Property("ID_SEAT")
	if seat == "" {
		seat = "seat0"
	}
	// If it is not known who sits there, the last user must still lose access.
	user, seatErr := activeUser(seats, seat)
	if user != nobody {
		c.Log.Debug("uaccess: user ", strconv.FormatUint(uint64(user), 10), " is active on ", seat)
	}
	if c.DryRun {
		return seatErr
	}
	switch err := grantOnly(c, user); err {
	case nil:
		return seatErr
	case unix.ENOENT:
		return builtin.ErrNoResult
	default:
		return errors.New("cannot set the access control list of " + node + ": " + err.Error())
	}
}

func activeUser(seats, seat string) (uint32, error) {
	if strings.Contains(seat, "/") || seat[0] == '.' {
		return nobody, errors.New("ID_SEAT \"" + seat + "\" is not the name of a seat")
	}
	state, err := rawfs.CWD.ReadFile(1<<20, seats, seat)
	if err == unix.ENOENT {
		return nobody, nil
	} else if err != nil {
		return nobody, errors.New("cannot read " + seats + seat + ": " + err.Error())
	}
	_, value, _ := strings.Cut("\n"+state, "\nACTIVE_UID=")
	value, _, _ = strings.Cut(value, "\n")
	if value = text.Unquote(text.Trim(value)); value == "" {
		return nobody, nil
	}
	user, err := strconv.ParseUint(value, 10, 32)
	if err != nil || user == noID {
		return nobody, errors.New(seats + seat + ": ACTIVE_UID \"" + value + "\" is not a user's number")
	}
	return uint32(user), nil
}

func grantOnly(c *builtin.Call, user uint32) error {
	// Opening with O_PATH does not wake the driver, and pins the node against being swapped for a link.
	path := c.Device.DevNode()
	fd, err := rawfs.CWD.Open(unix.O_PATH|unix.O_NOFOLLOW, 0, path)
	if err != nil {
		return err
	}
	defer rawfs.Close(fd)
	var stat unix.Stat_t
	if err = unix.Fstat(fd, &stat); err == unix.EBADF { // Before Linux 3.6.
		err = unix.Fstatat(fd, "", &stat, unix.AT_EMPTY_PATH)
	}
	if err != nil {
		return err
	}
	kind := uint32(unix.S_IFCHR)
	if c.Device.IsBlock() {
		kind = unix.S_IFBLK
	}
	if number := uint64(stat.Rdev); stat.Mode&unix.S_IFMT != kind || number != unix.Mkdev(c.Device.Number()) { //nolint:unconvert // Rdev is narrower on MIPS.
		return errors.New("it is not the node of this device")
	}
	get, set := unix.Lgetxattr, unix.Lsetxattr
	if pinned := c.Roots.Proc + "/self/fd/" + strconv.Itoa(fd); rawfs.CWD.Exists(pinned) {
		path, get, set = pinned, unix.Getxattr, unix.Setxattr
	}
	stored := make([]byte, 256)
	n, err := get(path, aclAttribute, stored)
	if err == unix.ERANGE {
		stored = make([]byte, maxAttributeSize)
		n, err = get(path, aclAttribute, stored)
	}
	switch {
	case err == nil:
		stored = stored[:n]
	case err == unix.ENODATA:
		stored = aclOfMode(stat.Mode)
	case err == unix.EOPNOTSUPP && user == nobody: // Without lists, nobody has access to lose.
		return nil
	default:
		return err
	}
	if updated := withOnlyUser(stored, user); updated != nil {
		return set(path, aclAttribute, updated, 0)
	}
	return nil
}
