package kmod

import (
	"errors"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/unpack"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// maxModuleSize bounds a module that passes through this process, packed and unpacked.
// The largest graphics drivers have about 100 MiB.
const maxModuleSize = 512 << 20

// insert gives a module's file to the kernel. A bare errno is the kernel's answer.
func insert(system *builtin.System, path, options string) error {
	if system.Roots.Top != "" {
		return errors.New(path + " belongs to another system than the running one")
	}
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return errors.New(path + ": " + err.Error())
	}
	defer rawfs.Close(fd)

	format := compressionOf(path)
	if format == "" {
		if err = insertFile(fd, options, 0); err != unix.ENOSYS { // before Linux 3.8
			return err
		}
	} else if offered, _ := rawfs.CWD.ReadFile(64, system.Roots.Sys, "/module/compression"); text.Trim(offered) == format {
		// The kernel's decoders refuse some valid files, such as xz with its default check.
		if err = insertFile(fd, options, unix.MODULE_INIT_COMPRESSED_FILE); err != unix.EINVAL {
			return err
		}
	}
	image, err := readImage(fd, format != "")
	if err != nil {
		return errors.New(path + ": " + err.Error())
	}
	defer releaseSignals(holdSignals())
	return unix.InitModule(image, options)
}

// compressionOf returns the kernel's name for the format that a file's name promises, or "".
func compressionOf(path string) string {
	switch path[strings.LastIndexByte(path, '.')+1:] {
	case "gz":
		return "gzip"
	case "xz":
		return "xz"
	case "zst":
		return "zstd"
	}
	return ""
}

func insertFile(fd int, options string, flags int) error {
	defer releaseSignals(holdSignals())
	return unix.FinitModule(fd, options, flags)
}

// holdSignals keeps signals away from the caller, and returns the mask for releaseSignals. A driver probes its
// hardware on the thread that loads it, and takes a signal there, such as another event's SIGCHLD, for a failed wait.
func holdSignals() (before unix.Sigset_t) {
	var all unix.Sigset_t
	for i := range all.Val {
		all.Val[i] = ^all.Val[i]
	}
	runtime.LockOSThread()
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &all, &before) // fails only for a bad argument
	return before
}

func releaseSignals(before unix.Sigset_t) {
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil)
	runtime.UnlockOSThread()
}

func readImage(fd int, packed bool) ([]byte, error) {
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return nil, err
	}
	if stat.Size > maxModuleSize {
		return nil, unpack.ErrTooLarge
	}
	image := make([]byte, stat.Size)
	for done := 0; done < len(image); {
		n, err := unix.Pread(fd, image[done:], int64(done))
		if err != nil {
			return nil, err
		}
		if done += n; n == 0 {
			image = image[:done]
		}
	}
	if packed {
		return unpack.Bytes(image, maxModuleSize)
	}
	return image, nil
}
