package spawn

import (
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// preload reads the start of a program, and of its interpreter, into the page cache.
//
// Go starts a program by vfork, which holds on to a CPU of the scheduler until the kernel has read that much.
// If the file system stalls, it must do so here, where only this goroutine waits.
func preload(path string) {
	const mostInterpreters = 4 // as in the kernel
	var head [256]byte
	for range 1 + mostInterpreters {
		fd, err := rawfs.Anywhere.Open(unix.O_RDONLY, 0, path)
		if err != nil {
			return
		}
		n, _ := unix.Read(fd, head[:])
		_ = unix.Close(fd)
		line, _, _ := strings.Cut(string(head[:max(n, 0)]), "\n")
		interpreter, isScript := strings.CutPrefix(line, "#!")
		if !isScript {
			return
		}
		path, _, _ = strings.Cut(strings.TrimSpace(interpreter), " ")
	}
}

// started is a program that runs, with the ends of its pipes that are ours to close.
type started struct {
	pid            int
	child          *child
	stdout, stderr int
}

// start makes one attempt. After a failure nothing stays open.
func (r *Runner) start(job *Job) (process started, err error) {
	r.prepare(job.KeepProcesses)
	stdin, err := emptyInput(r.Null)
	if err != nil {
		return process, err
	}
	defer rawfs.Close(stdin)
	var pipes [2][2]int
	for i := range pipes {
		if err = unix.Pipe2(pipes[i][:], unix.O_CLOEXEC); err != nil {
			return process, err
		}
		defer func() {
			if rawfs.Close(pipes[i][1]); err != nil {
				rawfs.Close(pipes[i][0])
			}
		}()
	}
	attributes := &syscall.ProcAttr{
		Env: job.Env, Files: []uintptr{uintptr(stdin), uintptr(pipes[0][1]), uintptr(pipes[1][1])},
		Sys: &syscall.SysProcAttr{Setsid: true},
	}
	process.stdout, process.stderr = pipes[0][0], pipes[1][0]
	r.beginFork()
	if !edition.Small && r.Confined { // Only "udevadm test" and "explain" ask for it.
		process.pid, err = startConfined(job, attributes)
	} else {
		attributes.Sys.Pdeathsig = syscall.SIGKILL
		process.pid, err = syscall.ForkExec(job.Path, job.Argv, attributes)
	}
	process.child = r.endFork(process.pid)
	return process, err
}

// emptyInput returns the null device or, where there is none yet, a pipe that is at its end.
func emptyInput(null string) (int, error) {
	if fd, err := unix.Open(null, unix.O_RDONLY|unix.O_CLOEXEC, 0); err == nil {
		return fd, nil
	}
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return -1, err
	}
	rawfs.Close(pipe[1])
	return pipe[0], nil
}
