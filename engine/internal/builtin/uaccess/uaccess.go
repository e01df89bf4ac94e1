// Package uaccess is the builtin that lets the user who sits at a device's seat read and write its node.
package uaccess

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// nobody stands for no user. Root needs no entry, so its number serves.
const nobody = 0

// Run is the builtin. It names in the node's access control list the active user of the seat, and the users of
// the sessions that asked for one of the device's xaccess-* tags. It removes all other users.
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
	users, tagged := sessionUsers(c)
	var seatErr error
	if !tagged || c.Device.Record().Tags.Has("uaccess") {
		// If it is not known who sits there, the last user must still lose access.
		var user uint32
		if user, seatErr = activeUser(seats, seat); user != nobody {
			c.Log.Debug("uaccess: user ", strconv.FormatUint(uint64(user), 10), " is active on ", seat)
			users = withUser(users, user)
		}
	}
	if c.DryRun {
		return seatErr
	}
	switch err := grantOnly(c, users); err {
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
	value := field(state, "ACTIVE_UID")
	if value == "" {
		return nobody, nil
	}
	user, err := strconv.ParseUint(value, 10, 32)
	if err != nil || user == noID {
		return nobody, errors.New(seats + seat + ": ACTIVE_UID \"" + value + "\" is not a user's number")
	}
	return uint32(user), nil
}

// sessionUsers returns the users whose sessions asked logind for one of the device's xaccess-* tags,
// as remote desktops do for a graphics card. It also reports whether the device has such a tag.
func sessionUsers(c *builtin.Call) (users []uint32, tagged bool) {
	if edition.Small {
		return nil, false
	}
	var kinds []string
	for _, tag := range c.Device.Record().CurrentTags.Pairs() {
		if kind, ok := strings.CutPrefix(tag.Key, "xaccess-"); ok {
			kinds = append(kinds, kind)
		}
	}
	if kinds == nil {
		return nil, false
	}
	sessions := c.Roots.Volatile("systemd/sessions/")
	entries, _ := rawfs.CWD.List(sessions)
	for _, entry := range entries {
		if strings.Contains(entry.Name, ".") { // a session's FIFO, or a file that is being written
			continue
		}
		state, _ := rawfs.CWD.ReadFile(1<<20, sessions, entry.Name)
		user, err := strconv.ParseUint(field(state, "UID"), 10, 32)
		asked := slices.ContainsFunc(strings.Fields(field(state, "EXTRA_DEVICE_ACCESS")), func(kind string) bool { return slices.Contains(kinds, kind) })
		if asked && err == nil && user != nobody && user != noID && field(state, "STATE") != "closing" {
			users = withUser(users, uint32(user))
		}
	}
	return users, true
}

func withUser(users []uint32, user uint32) []uint32 {
	if slices.Contains(users, user) {
		return users
	}
	return append(users, user)
}

// field returns a value from one of logind's state files.
func field(state, key string) string {
	_, value, _ := strings.Cut("\n"+state, "\n"+key+"=")
	value, _, _ = strings.Cut(value, "\n")
	return text.Unquote(text.Trim(value))
}

func grantOnly(c *builtin.Call, users []uint32) error {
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
	case err == unix.EOPNOTSUPP && len(users) == 0: // Without lists, nobody has access to lose.
		return nil
	default:
		return err
	}
	if updated := withOnlyUsers(stored, users); updated != nil {
		return set(path, aclAttribute, updated, 0)
	}
	return nil
}
