// Package spawn runs the programs of rules, within their event's time, and ends whatever they leave behind.
package spawn

import (
	"bytes"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

const (
	keptOutput = 256 << 10 // more is read and dropped
	mostOutput = 64 << 20  // a program that prints more is killed
	// grace is how long a program has after the timeout signal, and again after SIGKILL.
	grace = time.Second
)

// Runner runs programs for any number of events at a time.
type Runner struct {
	Proc, Null    string // procfs, and the null device
	TimeoutSignal unix.Signal
	// OwnsProcess says that every child of this process is the Runner's to reap, so that it can adopt
	// what programs detach. Otherwise it only ends what stays in a program's process group.
	OwnsProcess bool
	// Confined runs programs without the rights to change the system, as far as the kernel allows.
	Confined bool

	prepare   sync.Once
	mu        sync.Mutex
	children  map[int]*child
	sessions  int    // those that have run a program and not yet finished
	busySince uint64 // when that count last left zero, in the clock ticks of procfs
}

// child is a process that has not been reaped.
type child struct {
	session *Session
	origin  string // the rule that it came from
	exited  bool
	status  unix.WaitStatus
}

// Session is the programs of one event.
type Session struct {
	Runner *Runner
	// Running is the process that the event waits for, or 0. Any goroutine may read it.
	Running atomic.Int32

	started bool
	mark    string // an entry of the programs' environment that other events' lack
	origin  string
	groups  []group
}

type group struct {
	id     int
	origin string
}

// Job is one program to run.
type Job struct {
	Path      string
	Argv, Env []string
	Mark      string // an entry of Env that is special to the event
	Origin    string
	Deadline  time.Time
	Log       logger.Logger
}

// ExitError is the exit code of a program that ran and said no.
type ExitError int

func (e ExitError) Error() string { return "exit code " + strconv.Itoa(int(e)) }

// Run runs a program and returns its standard output. Standard error goes to the log.
func (s *Session) Run(job *Job) (string, error) {
	if !time.Now().Before(job.Deadline) {
		return "", errors.New("not started, since the event's time is up")
	}
	var pipes [2][2]int
	for i := range pipes {
		if err := unix.Pipe2(pipes[i][:], unix.O_CLOEXEC); err != nil {
			if i > 0 {
				rawfs.Close(pipes[0][1])
			}
			return "", err
		}
		defer rawfs.Close(pipes[i][0])
	}
	pid, process, err := s.start(job, pipes[0][1], pipes[1][1])
	rawfs.Close(pipes[0][1])
	rawfs.Close(pipes[1][1])
	if err != nil {
		return "", err
	}
	s.Running.Store(int32(pid))
	defer s.Running.Store(0)
	w := watcher{runner: s.Runner, job: job, pid: pid, process: process}
	err = w.watch(pipes[0][0], pipes[1][0])
	s.noteLeftovers(pid)
	for line := range bytes.Lines(w.kept[1]) {
		job.Log.Debug(job.Argv[0], ": ", string(bytes.TrimRight(line, "\n")))
	}
	output := w.kept[0]
	if len(output) == keptOutput {
		job.Log.Warn(job.Origin, ": the output of ", job.Argv[0], " is cut at the limit of 256 KiB")
		output = output[:bytes.LastIndexByte(output, '\n')+1]
	}
	if end := bytes.IndexByte(output, 0); end >= 0 {
		output = output[:end]
	}
	return string(output), err
}

func (s *Session) start(job *Job, stdout, stderr int) (int, *child, error) {
	r := s.Runner
	r.prepare.Do(r.takeOver)
	stdin, err := emptyInput(r.Null)
	if err != nil {
		return 0, nil, err
	}
	defer rawfs.Close(stdin)
	attributes := &syscall.ProcAttr{
		Env: job.Env, Files: []uintptr{uintptr(stdin), uintptr(stdout), uintptr(stderr)},
		Sys: &syscall.SysProcAttr{Setsid: true},
	}
	// Held across the fork, so that the child is on record before anyone can reap it.
	r.mu.Lock()
	defer r.mu.Unlock()
	if s.mark, s.origin = job.Mark, job.Origin; !s.started {
		if r.sessions == 0 {
			r.busySince = ticksSinceBoot()
		}
		s.started = true
		r.sessions++
	}
	var pid int
	if r.Confined {
		pid, err = startConfined(job, attributes)
	} else {
		attributes.Sys.Pdeathsig = syscall.SIGKILL
		pid, err = syscall.ForkExec(job.Path, job.Argv, attributes)
	}
	if err != nil {
		return 0, nil, err
	}
	r.children[pid] = &child{}
	return pid, r.children[pid], nil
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

// watcher follows one running program.
type watcher struct {
	runner  *Runner
	job     *Job
	pid     int
	process *child
	kept    [2][]byte
	printed int
}

// watch reads the program's output until it exits. A process that it forked may hold the pipes open for longer.
func (w *watcher) watch(stdout, stderr int) error {
	fds := []unix.PollFd{{Fd: int32(stdout), Events: unix.POLLIN}, {Fd: int32(stderr), Events: unix.POLLIN}, {Fd: -1, Events: unix.POLLIN}}
	patience := 5 * time.Millisecond // Before Linux 5.3 an exit cannot be polled for.
	if pidfd, err := unix.PidfdOpen(w.pid, 0); err == nil {
		defer rawfs.Close(pidfd)
		fds[2].Fd, patience = int32(pidfd), time.Hour
	}
	signals, deadline := []unix.Signal{w.runner.TimeoutSignal, unix.SIGKILL}, w.job.Deadline
	var failure error
	for !w.runner.hasExited(w.pid, w.process) {
		left := time.Until(deadline)
		if w.printed > mostOutput && failure == nil {
			failure, left = errors.New("killed for printing more than 64 MiB"), 0
		}
		if left > 0 {
			w.read(fds, min(left, patience))
			continue
		}
		if failure == nil {
			failure = errors.New("killed, since the event's time is up")
		}
		if len(signals) == 0 {
			return failure // It is stuck in the kernel, and is reaped when it comes back.
		}
		_ = unix.Kill(-w.pid, signals[0])
		signals, deadline = signals[1:], time.Now().Add(grace)
	}
	for limit := w.printed + keptOutput; w.printed < limit && w.read(fds[:2], 0); {
	}
	switch status := w.process.status; {
	case failure != nil:
		return failure
	case status.Signaled():
		return errors.New("ended by " + unix.SignalName(status.Signal()))
	case status.ExitStatus() != 0:
		return ExitError(status.ExitStatus())
	}
	return nil
}

// read waits for output or the exit, and reports whether there was output.
func (w *watcher) read(fds []unix.PollFd, timeout time.Duration) bool {
	if _, err := unix.Poll(fds, int((timeout+time.Millisecond-1)/time.Millisecond)); err != nil {
		return err == unix.EINTR
	}
	before := w.printed
	var buffer [4096]byte
	for i := range w.kept {
		if fds[i].Revents == 0 {
			continue
		}
		n, err := unix.Read(int(fds[i].Fd), buffer[:])
		if n > 0 {
			w.printed += n
			w.kept[i] = append(w.kept[i], buffer[:min(n, keptOutput-len(w.kept[i]))]...)
		} else if err != unix.EINTR {
			fds[i].Fd = -1
		}
	}
	return w.printed > before
}
