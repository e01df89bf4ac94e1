package spawn

import (
	"sync"

	"golang.org/x/sys/unix"
)

// Runner keeps the books of this process's children, for any number of events at a time.
type Runner struct {
	Proc, Null string // procfs, and the null device
	// OwnsProcess says that every child of this process is the Runner's to reap, so that it can adopt
	// what programs detach. Otherwise it only ends what stays in a program's process group.
	OwnsProcess bool
	// Confined runs programs without the rights to change the system, as far as the kernel allows.
	Confined bool

	mu       sync.Mutex
	children map[int]*child
	forks    int                     // in progress, so their children are not on record yet
	early    map[int]unix.WaitStatus // children that were reaped during a fork, and may be its
	sessions int                     // those that have run a program and not yet finished
	adopts   bool                    // orphans become our children
	// hasStrangers says that an orphan need not come from an unfinished event: it may descend from a process
	// that was spared, or from one that no rule started.
	hasStrangers bool
}

// child is a process that has not been reaped.
type child struct {
	session *Session // that is to kill it, or nil
	origin  string   // the rule that it came from
	exited  bool
	status  unix.WaitStatus
}

// prepare readies the process for a program.
func (r *Runner) prepare(keepsProcesses bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.children == nil {
		r.children, r.early = make(map[int]*child), make(map[int]unix.WaitStatus)
		if r.OwnsProcess {
			closeAllOnExec()
			r.adopts = unix.Getpid() == 1
			r.hasStrangers = r.adopts || r.reap(-1) // A shell may have left us its children.
		}
	}
	if keepsProcesses {
		r.hasStrangers = true
	} else if r.OwnsProcess && !r.adopts {
		r.adopts = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == nil // It fails before Linux 3.4.
	}
}

// closeAllOnExec covers the descriptors that we inherited. Our own are close-on-exec from the start.
func closeAllOnExec() {
	if unix.CloseRange(3, ^uint(0), unix.CLOSE_RANGE_CLOEXEC) != nil {
		for fd := 3; fd < 1024; fd++ {
			unix.CloseOnExec(fd)
		}
	}
}

func (r *Runner) countSession(change int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sessions += change
}

func (r *Runner) beginFork() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forks++
}

// endFork puts a new child on record. The pid is 0 if the fork failed.
func (r *Runner) endFork(pid int) *child {
	r.mu.Lock()
	defer r.mu.Unlock()
	process := new(child)
	if process.status, process.exited = r.early[pid]; pid > 0 && !process.exited {
		r.children[pid] = process
	}
	delete(r.early, pid)
	if r.forks--; r.forks == 0 {
		clear(r.early)
	}
	return process
}

// Reap collects the children that have exited. A daemon calls it on SIGCHLD.
func (r *Runner) Reap() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reap(-1)
}

// reap collects pid, or any child for -1, and reports whether a child is left.
func (r *Runner) reap(pid int) bool {
	for {
		var status unix.WaitStatus
		exited, err := unix.Wait4(pid, &status, unix.WNOHANG, nil)
		if err == unix.ECHILD && pid > 0 {
			exited = pid // The program that embeds us took it.
		} else if exited <= 0 && err != unix.EINTR {
			return err == nil
		}
		if process := r.children[exited]; process != nil {
			process.exited, process.status = true, status
			delete(r.children, exited)
		} else if r.forks > 0 {
			r.early[exited] = status
		}
		if exited == pid {
			return false
		}
	}
}

func (r *Runner) hasExited(pid int, process *child) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !process.exited {
		r.reap(pid)
	}
	return process.exited
}
