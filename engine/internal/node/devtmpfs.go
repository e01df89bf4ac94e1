package node

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// IsDevtmpfs reports whether the kernel makes the nodes here.
func (d *Directory) IsDevtmpfs() bool {
	var stat unix.Stat_t
	if unix.Stat(d.Path, &stat) != nil {
		return false
	}
	// statfs(2) reports a devtmpfs as a tmpfs, so ask the mount table.
	mounts, err := readMounts(d.Proc + "/self/mountinfo")
	if err != nil {
		return isKernelsTmpfs(d.Path, &stat)
	}
	device := uint64(stat.Dev) //nolint:unconvert // Dev is narrower on MIPS.
	number := " " + strconv.Itoa(int(unix.Major(device))) + ":" + strconv.Itoa(int(unix.Minor(device))) + " / "
	for line := range strings.Lines(mounts) {
		if before, _, found := strings.Cut(line, " - devtmpfs "); found && strings.Contains(before, number) {
			return stat.Ino == 1 || stat.Ino == rootInode(before, number)
		}
	}
	return false
}

// isKernelsTmpfs knows the top of a devtmpfs by its age. File systems without a disk get the lowest free minor
// number. The kernel makes devtmpfs after the initial root and before pipefs, and programs can mount only later.
func isKernelsTmpfs(path string, stat *unix.Stat_t) bool {
	var system unix.Statfs_t
	var parent, pipe unix.Stat_t
	var ends [2]int
	if unix.Statfs(path, &system) != nil || unix.Stat(path+"/..", &parent) != nil || unix.Pipe2(ends[:], unix.O_CLOEXEC) != nil {
		return false
	}
	err := unix.Fstat(ends[0], &pipe)
	rawfs.Close(ends[0])
	rawfs.Close(ends[1])
	const lastForInitialRoot = 3
	inMemory := uint32(system.Type) == unix.TMPFS_MAGIC || uint32(system.Type) == unix.RAMFS_MAGIC
	return err == nil && inMemory && stat.Dev != parent.Dev && lastForInitialRoot < stat.Dev && stat.Dev < pipe.Dev
}

// rootInode returns the inode at the mount point in a line of mountinfo. A mere subdirectory has another.
func rootInode(line, number string) uint64 {
	_, rest, _ := strings.Cut(line, number)
	point, _, _ := strings.Cut(rest, " ")
	var stat unix.Stat_t
	_ = unix.Stat(point, &stat)
	return stat.Ino
}

// readMounts reads to the very end, since procfs gives a short read after each page.
func readMounts(path string) (string, error) {
	fd, err := rawfs.CWD.Open(unix.O_RDONLY, 0, path)
	if err != nil {
		return "", err
	}
	defer rawfs.Close(fd)
	var content []byte
	for before := -1; err == nil && len(content) > before; {
		before = len(content)
		content, err = rawfs.ReadAll(fd, content, 64<<20)
	}
	return string(content), err
}
