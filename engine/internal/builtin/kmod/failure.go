package kmod

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

var (
	errNoModule  = errors.New("modules.dep does not list it")
	errForbidden = errors.New("module_blacklist= on the kernel's command line forbids it")
)

// failure is a module that did not load.
type failure struct {
	module string
	cause  error
}

func (f *failure) Error() string { return "cannot load module " + f.module + ": " + describe(f.cause) }

func (f *failure) Unwrap() error { return f.cause }

// log warns of a failure, unless it is one that every boot has, or one that the administrator asked for.
func (f *failure) log(log logger.Logger) {
	if isDeclined(f.cause) || f.cause == errNoModule || f.cause == errForbidden { // errNoModule is "alias NAME off".
		log.Debug(f.Error())
	} else {
		log.Warn(f.Error())
	}
}

// isDeclined recognises the answers of a driver that finds nothing to do on this machine.
func isDeclined(err error) bool {
	return err == unix.ENODEV || err == unix.ENXIO || err == unix.EOPNOTSUPP || err == unix.EBUSY
}

// describe words the kernel's answers whose usual text would mislead.
func describe(err error) string {
	switch err {
	case unix.ENOENT:
		return "it needs an unknown symbol; see the kernel's log"
	case unix.ENOEXEC:
		return "the file is damaged, or was built for another kernel"
	case unix.ENOKEY, unix.EKEYREJECTED:
		return "the kernel does not accept its signature"
	}
	return err.Error()
}

// failuresDir has a file for each module whose last load failed, which holds the cause. It lets another process
// say later why a device has no driver. It is not among udev's files, whose presence programs take for a running udev.
const failuresDir = "udevbox/failed-modules"

// declinedMark starts the record of a module that declined the machine.
const declinedMark = "declined: "

func (l *Loader) recordOutcome(module string, err error) {
	dir := l.system.Roots.Volatile(failuresDir)
	if err == nil {
		_ = rawfs.CWD.Unlink(dir, "/", rawfs.Base(module))
		return
	}
	cause := describe(err)
	if isDeclined(err) {
		cause = declinedMark + cause
	}
	// Without the record, a diagnosis only says that the module is not loaded.
	_ = rawfs.CWD.MkdirAll(dir)
	if fd, err := rawfs.CWD.Open(unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC|unix.O_NOFOLLOW, 0o644, dir, "/", rawfs.Base(module)); err == nil {
		_ = rawfs.WriteAll(fd, []byte(cause))
		rawfs.Close(fd)
	}
}

// lastFailure returns what recordOutcome wrote, or "".
func (l *Loader) lastFailure(module string) string {
	cause, _ := rawfs.CWD.ReadFile(4096, l.system.Roots.Volatile(failuresDir), "/", rawfs.Base(module))
	return cause
}
