// Package spawn runs the programs of rules, within their event's time, and ends whatever they leave behind.
//
// No lock is held while a program starts or runs, or while procfs is read, since any of those can block.
package spawn

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// Session is the programs of one event.
type Session struct {
	Runner *Runner
	// Running is the process that the event waits for, or 0. Any goroutine may read it.
	Running atomic.Int32
	// Starved says that a program waits for a free task or descriptor. Any goroutine may read it.
	Starved atomic.Bool

	programs []program // those that have been started
	marks    []string
}

// program is what a session remembers of a Job.
type program struct {
	pid    int // which is also the ID of its process group and of its session
	origin string
	keep   bool
}

// Job is one program to run.
type Job struct {
	Path      string
	Argv, Env []string
	Marks     []string // entries of Env that together tell this event from every other
	Origin    string   // the rule's file and line
	Log       logger.Logger

	Deadline      time.Time
	TimeoutSignal unix.Signal
	KeepProcesses bool // what the program leaves running is spared
}

// ExitError is the exit code of a program that ran and said no.
type ExitError int

func (e ExitError) Error() string { return "exit code " + strconv.Itoa(int(e)) }

// IsShortage reports whether err says that the machine lacks tasks, descriptors or memory for the moment.
func IsShortage(err error) bool {
	return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.ENOMEM) || errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE)
}

// Run runs a program and returns its standard output. Standard error goes to the log.
// It waits out a shortage, and fails with one only at the deadline.
func (s *Session) Run(job *Job) (string, error) {
	preload(job.Path)
	if !time.Now().Before(job.Deadline) {
		return "", errors.New("not started, since the event's time is up")
	}
	if len(s.programs) == 0 {
		s.Runner.countSession(1)
	}
	s.marks, s.programs = job.Marks, append(s.programs, program{origin: job.Origin, keep: job.KeepProcesses})
	process, err := s.Runner.start(job)
	for ; IsShortage(err) && time.Until(job.Deadline) > 2*rawfs.ShortageRetry; process, err = s.Runner.start(job) {
		s.Starved.Store(true)
		time.Sleep(rawfs.ShortageRetry)
	}
	if s.Starved.Store(false); err != nil {
		return "", err
	}
	defer rawfs.Close(process.stdout)
	defer rawfs.Close(process.stderr)
	s.programs[len(s.programs)-1].pid = process.pid
	s.Running.Store(int32(process.pid))
	defer s.Running.Store(0)
	w := watcher{runner: s.Runner, job: job, pid: process.pid, process: process.child}
	err = w.watch(process.stdout, process.stderr)
	s.adopt(s.programs[len(s.programs)-1]) // Only now is it clear which program left them.
	for line := range bytes.Lines(w.kept[1]) {
		job.Log.Debug(job.Argv[0], ": ", strings.TrimSuffix(string(line), "\n"))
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
