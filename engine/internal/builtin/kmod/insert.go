package kmod

import (
	"errors"
	"runtime"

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

	var buffer [unpack.HeaderSize]byte
	n, _ := unix.Pread(fd, buffer[:], 0) // a file that cannot be read fails below
	header := buffer[:max(n, 0)]
	format := unpack.Format(header)
	if format == "" {
		if err = insertFile(fd, options, 0); err != unix.ENOSYS { // before Linux 3.8
			return err
		}
	} else if kernelUnpacks(system, format, header) {
		return insertFile(fd, options, unix.MODULE_INIT_COMPRESSED_FILE)
	}
	image, err := readImage(fd, format != "")
	if err != nil {
		return errors.New(path + ": " + err.Error())
	}
	defer releaseSignals(holdSignals())
	return unix.InitModule(image, options)
}

// kernelUnpacks reports whether the kernel can read a compressed file. Trying it is no way to find out: the kernel answers
// EINVAL for a file that it cannot read, but also for a bad option, and a second try would then load the module twice.
func kernelUnpacks(system *builtin.System, format string, header []byte) bool {
	const gzipFlagsAt, gzipHasName, xzCheckAt, xzCRC32, zstdFrameStart = 3, 8, 7, 1, 0x28
	offered, _ := rawfs.CWD.ReadFile(64, system.Roots.Sys, "/module/compression")
	switch {
	case text.Trim(offered) != format:
		return false
	case format == "gzip": // Of the optional fields it skips only the name.
		return header[gzipFlagsAt]&^gzipHasName == 0
	case format == "xz": // It lacks CRC64, which is the default of xz.
		return header[xzCheckAt] <= xzCRC32
	}
	return header[0] == zstdFrameStart // It does not pass over the frames that hold no content.
}

// unload takes a module out of the kernel. It does not wait for one that is in use.
func unload(system *builtin.System, module string) error {
	if system.Roots.Top != "" {
		return errors.New("it belongs to another system than the running one")
	}
	return unix.DeleteModule(module, unix.O_NONBLOCK)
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
