package rawfs

import "golang.org/x/sys/unix"

// ReplaceSymlink makes name a link to target with no moment at which it is missing.
// The caller must be the only one who uses the name temporary.
func (d Dir) ReplaceSymlink(target, name, temporary string) error {
	err := d.Symlink(target, temporary)
	if err == unix.EEXIST { // Left by a crash.
		_ = d.Unlink(temporary)
		err = d.Symlink(target, temporary)
	}
	if err != nil {
		return err
	}
	if err = unix.Renameat(int(d), temporary, int(d), name); err != nil {
		_ = d.Unlink(temporary)
	}
	return err
}
