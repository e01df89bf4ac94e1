package spawn

import (
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/logger"
)

// orphans returns the children that are not on record. With certain, each descends from the one open session.
func (r *Runner) orphans() (pids []int, certain bool) {
	r.mu.Lock()
	hasChildren := r.adopts && r.reap(-1)
	r.mu.Unlock()
	if !hasChildren {
		return nil, false
	}
	pids = procfs(r.Proc).ownChildren()
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(pids, func(pid int) bool { return r.children[pid] != nil }), r.sessions == 1 && !r.hasStrangers
}

// adopt puts the orphans on record that can be traced to this session. One that has left its program's
// session, as daemons do, is put down to likely.
func (s *Session) adopt(likely program) {
	r, proc := s.Runner, procfs(s.Runner.Proc)
	pids, certain := r.orphans()
	for _, pid := range pids {
		source, leader := likely, proc.statField(pid, sessionField)
		if at := slices.IndexFunc(s.programs, func(p program) bool { return p.pid != 0 && strconv.Itoa(p.pid) == leader }); at >= 0 {
			source = s.programs[at]
		} else if !certain && !proc.hasInEnvironment(pid, s.marks) {
			continue
		}
		process := &child{origin: source.origin}
		if !source.keep {
			process.session = s
		}
		r.mu.Lock()
		r.children[pid] = process
		r.reap(pid) // This drops it again if it has ended meanwhile.
		r.mu.Unlock()
	}
}

// leftover is a process that is to end with its event.
type leftover struct {
	pid    int
	origin string
}

// leftovers returns the session's processes whose parents have gone or, where those do not become
// our children, all that are in its programs' process groups.
func (s *Session) leftovers() (found []leftover) {
	// An orphan that shows up this late may come from any of the programs, and one that is to be kept wins.
	likely := s.programs[len(s.programs)-1]
	likely.keep = slices.ContainsFunc(s.programs, func(p program) bool { return p.keep })
	s.adopt(likely)
	r := s.Runner
	r.mu.Lock()
	adopts := r.adopts
	for pid, process := range r.children {
		if process.session == s {
			found = append(found, leftover{pid, process.origin})
		}
	}
	r.mu.Unlock()
	for _, p := range s.programs {
		if !adopts && !p.keep && p.pid != 0 && unix.Kill(-p.pid, 0) == nil {
			for _, pid := range procfs(r.Proc).find(groupField, p.pid) {
				found = append(found, leftover{pid, p.origin})
			}
		}
	}
	return found
}

// release takes a process from its session, which then neither kills it nor waits for it.
func (r *Runner) release(pid int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if process := r.children[pid]; process != nil {
		process.session, r.hasStrangers = nil, true
	}
}

// Finish kills what the session's programs left behind, and says so in the log. The session can then be used again.
func (s *Session) Finish(log logger.Logger) {
	if len(s.programs) == 0 {
		return
	}
	var reported []string
	// Killing an orphan makes orphans of its children, so it takes rounds.
	for deadline, killed := time.Now().Add(grace), true; killed; {
		killed = false
		for _, process := range s.leftovers() {
			if procfs(s.Runner.Proc).servesStorage(process.pid) {
				log.Debug(process.origin, ": process ", strconv.Itoa(process.pid), " serves storage, and is spared")
				s.Runner.release(process.pid)
				continue
			}
			if !slices.Contains(reported, process.origin) {
				reported = append(reported, process.origin)
				log.Warn(process.origin, ": its program left a process behind, which is killed now that the event has ended; ",
					`OPTIONS+="keep_processes" in the rule or keep_processes=yes in udev.conf would spare it`)
			}
			if _ = unix.Kill(process.pid, unix.SIGKILL); time.Now().Before(deadline) {
				killed = true
			} else {
				s.Runner.release(process.pid) // It is stuck in the kernel.
			}
		}
		if killed {
			time.Sleep(time.Millisecond)
		}
	}
	s.Runner.countSession(-1)
	s.programs, s.marks = s.programs[:0], nil
}
