package spawn

import (
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// startConfined starts a program that may read what the caller may, but not change the system.
// For root that means another user, and where the kernel allows it, mounts that are all read-only.
// Any other caller lacks the rights anyway.
func startConfined(job *Job, attributes *syscall.ProcAttr) (pid int, err error) {
	if unix.Geteuid() != 0 {
		return syscall.ForkExec(job.Path, job.Argv, attributes)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // Never unlocked: the thread ends with its namespace.
		_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
		readOnly := unix.Unshare(unix.CLONE_NEWNS) == nil &&
			unix.MountSetattr(unix.AT_FDCWD, "/", unix.AT_RECURSIVE, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}) == nil
		const nobody = 65534
		attributes.Sys.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		attributes.Sys.AmbientCaps = []uintptr{unix.CAP_DAC_READ_SEARCH}
		pid, err = syscall.ForkExec(job.Path, job.Argv, attributes)
		if err == unix.EINVAL || err == unix.EPERM { // An old kernel, or a container without that capability.
			attributes.Sys.AmbientCaps = nil
			pid, err = syscall.ForkExec(job.Path, job.Argv, attributes)
		}
		if readOnly && (err == unix.EINVAL || err == unix.EPERM) { // Root of a user namespace that has no other user.
			attributes.Sys.Credential = nil
			pid, err = syscall.ForkExec(job.Path, job.Argv, attributes)
		}
	}()
	<-done
	return pid, err
}
