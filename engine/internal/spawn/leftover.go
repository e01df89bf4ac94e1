package spawn

import (
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// takeOver readies the process for its first program.
func (r *Runner) takeOver() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.children = make(map[int]*child)
	if !r.OwnsProcess {
		return
	}
	// Orphans then become our children instead of init's. Before Linux 3.4 only process groups are ended.
	_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
	// Our own descriptors are close-on-exec, but not always those that we inherited.
	if unix.CloseRange(3, ^uint(0), unix.CLOSE_RANGE_CLOEXEC) != nil {
		for fd := 3; fd < 1024; fd++ {
			unix.CloseOnExec(fd)
		}
	}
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

// noteLeftovers records what a program that has just exited left running, while it is still clear whose it is.
func (s *Session) noteLeftovers(pid int) {
	if unix.Kill(-pid, 0) == nil {
		s.groups = append(s.groups, group{pid, s.origin})
	}
	s.Runner.mu.Lock()
	defer s.Runner.mu.Unlock()
	s.adopt(s.origin)
}

// adopt claims the orphans that came from this session: those with its mark in their environment and,
// if no other session is open, any that began since programs started to run.
func (s *Session) adopt(origin string) {
	r := s.Runner
	if !r.OwnsProcess || !r.reap(-1) {
		return
	}
	for _, pid := range r.listChildren() {
		if r.children[pid] != nil {
			continue
		}
		environ, _ := rawfs.CWD.ReadFile(4<<20, r.Proc, "/", strconv.Itoa(pid), "/environ")
		if strings.Contains("\x00"+environ, "\x00"+s.mark+"\x00") || r.sessions == 1 && r.statField(pid, startTimeField) >= r.busySince {
			r.children[pid] = &child{session: s, origin: origin}
		}
	}
}

// Finish kills all that the session's programs left behind, and says so in the log. The session can then be used again.
func (s *Session) Finish(log logger.Logger) {
	if !s.started {
		return
	}
	var reported []string
	report := func(origin string) {
		for _, other := range reported {
			if other == origin {
				return
			}
		}
		reported = append(reported, origin)
		log.Warn(origin, ": its program left a process behind, which is killed now that the event has ended")
	}
	for _, g := range s.groups {
		if unix.Kill(-g.id, unix.SIGKILL) == nil {
			report(g.origin)
		}
	}
	// Killing an orphan makes orphans of its children.
	for deadline := time.Now().Add(grace); s.killAdopted(report) && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	s.Runner.mu.Lock()
	defer s.Runner.mu.Unlock()
	s.Runner.sessions--
	s.started, s.groups = false, s.groups[:0]
}

// killAdopted reports whether there was a process to kill.
func (s *Session) killAdopted(report func(origin string)) (found bool) {
	s.Runner.mu.Lock()
	defer s.Runner.mu.Unlock()
	s.adopt("")
	for pid, process := range s.Runner.children {
		if process.session == s {
			_ = unix.Kill(pid, unix.SIGKILL)
			if found = true; process.origin != "" {
				s.origin = process.origin
			}
		}
	}
	for _, process := range s.Runner.children {
		if process.session == s && process.origin != "" {
			report(process.origin)
		} else if process.session == s {
			report(s.origin)
		}
	}
	return found
}

func (r *Runner) listChildren() []int {
	var pids []int
	self := unix.Getpid()
	if link, _ := rawfs.CWD.ReadLink(r.Proc, "/self"); link != strconv.Itoa(self) {
		return nil // This procfs numbers processes for another namespace.
	}
	tasks, _ := rawfs.CWD.List(r.Proc, "/self/task")
	for _, task := range tasks {
		list, err := rawfs.CWD.ReadFile(1<<20, r.Proc, "/self/task/", task.Name, "/children")
		if err != nil && task.Name == strconv.Itoa(self) {
			return r.scanChildren(self) // The kernel was built without these lists.
		}
		for word := range strings.SplitSeq(text.Trim(list), " ") {
			if pid, err := strconv.Atoi(word); err == nil {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

func (r *Runner) scanChildren(self int) []int {
	var pids []int
	entries, _ := rawfs.CWD.List(r.Proc)
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name); err == nil && r.statField(pid, parentField) == uint64(self) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// Fields of a process's stat file, counted from the one after its name.
const parentField, startTimeField = 1, 19

func (r *Runner) statField(pid, field int) uint64 {
	stat, _ := rawfs.CWD.ReadFile(4096, r.Proc, "/", strconv.Itoa(pid), "/stat")
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if field >= len(fields) {
		return 0
	}
	value, _ := strconv.ParseUint(fields[field], 10, 64)
	return value
}

func ticksSinceBoot() uint64 {
	const tick = 10 * time.Millisecond // USER_HZ is 100 on every architecture that Go supports.
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now)
	return uint64(now.Nano() / int64(tick))
}
