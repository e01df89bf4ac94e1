package udevd

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// followRun keeps a daemon that started before /run was mounted within reach of its clients, libudev among them.
// When the mount comes, the directory that the daemon has been using is bound to the usual place in it.
func followRun(r *roots.Roots, usual string, log logger.Logger) {
	run := rawfs.Parent(usual)
	before := fileSystemOf(run)
	isFallback := r.Run == r.Dev+"/.udevdb" && !rawfs.CWD.Exists(usual)
	if !isFallback && (r.Run != usual || before != fileSystemOf("/")) {
		return
	}
	dir, errDir := rawfs.CWD.OpenDir(r.Run)
	fd, errMounts := rawfs.CWD.Open(unix.O_RDONLY, 0, r.Proc, "/self/mountinfo")
	if errDir != nil || errMounts != nil {
		dir.Close()
		rawfs.Close(fd)
		return
	}
	go func() {
		mounts := os.NewFile(uintptr(fd), "mountinfo")
		defer func() { _ = mounts.Close() }()
		defer dir.Close()
		conn, err := mounts.SyscallConn()
		if err == nil { // Each change of the mount table wakes a reader.
			err = conn.Read(func(uintptr) bool { return fileSystemOf(run) != before && unix.Access(run, unix.W_OK) == nil })
		}
		if err == nil {
			if err = unix.Mkdir(usual, 0o755); err == nil { // One that exists may hold rules, which must not be hidden.
				err = unix.Mount(r.Proc+"/self/fd/"+strconv.Itoa(int(dir)), usual, "", unix.MS_BIND, "")
			}
		}
		if err != nil {
			log.Error(run, " was mounted after the daemon started, and its database cannot be put there (", err.Error(), "); restart the daemon")
		} else {
			log.Info(run, " was mounted after the daemon started, so its database is now bound to ", usual)
		}
	}()
}

// fileSystemOf returns the device number of the file system that has path, or 0.
func fileSystemOf(path string) uint64 {
	var stat unix.Stat_t
	_ = unix.Stat(path, &stat)
	return uint64(stat.Dev) //nolint:unconvert // Dev is narrower on MIPS.
}
