package survey

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/probe"
)

// Answer is what a disk holds, or why that is not known.
type Answer struct {
	problem string
	content [len(contentFacts)]string
}

const noMedium = "no medium"

// A Prober reads disks, and returns an answer for each.
type Prober func(nodes []string) []Answer

// Helper describes the process that reads disks for a list.
//
// It has to be another process. A read from a failing disk cannot be interrupted, and a process does not end
// while one of its threads is in such a read, so the shell would never come back.
type Helper struct {
	Program string   // "" to read in this process after all
	Args    []string // those that make Program call Serve with the nodes that follow them
	Roots   *roots.Roots
	// Patience is how long the disks that are left may all be silent before they are given up.
	Patience time.Duration
}

// Probe is a Prober.
func (h *Helper) Probe(nodes []string) []Answer {
	answers := make([]Answer, len(nodes))
	for i := range answers {
		answers[i].problem = "does not answer"
	}
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return nil
	}
	defer rawfs.Close(pipe[0])
	// It gets none of our streams, which a reader would wait for it to close.
	out := uintptr(pipe[1])
	pid, err := syscall.ForkExec(h.Program, slices.Concat(h.Args, nodes), &syscall.ProcAttr{Files: []uintptr{out, out, out}})
	if err != nil {
		go func() {
			Serve(pipe[1], h.Roots, nodes)
			rawfs.Close(pipe[1])
		}()
	} else {
		rawfs.Close(pipe[1])
	}
	lines, ended := readWhileTalking(pipe[0], h.Patience)
	if err == nil && ended {
		_, _ = unix.Wait4(pid, nil, 0, nil)
	} else if err == nil {
		_ = unix.Kill(pid, unix.SIGKILL) // It ends when its read does.
	}
	parseAnswers(lines, answers)
	return answers
}

// readWhileTalking reads until the end, or until a silence of some length.
func readWhileTalking(fd int, patience time.Duration) (content string, ended bool) {
	var all []byte
	var piece [4096]byte
	for {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(patience.Milliseconds()))
		if err == unix.EINTR {
			continue
		} else if ready <= 0 {
			return string(all), false
		}
		n, _ := unix.Read(fd, piece[:])
		if n <= 0 {
			return string(all), true
		}
		all = append(all, piece[:n]...)
	}
}

// Serve reads disks side by side. As each is done, it writes a line to fd: the disk's place among the nodes,
// its problem and its content, all encoded and with spaces between.
func Serve(fd int, r *roots.Roots, nodes []string) {
	const maxParallel = 64
	var group sync.WaitGroup
	slots := make(chan struct{}, maxParallel)
	for i, node := range nodes {
		slots <- struct{}{}
		group.Go(func() {
			result, err := probe.Path(node, probe.Options{Sys: r.Sys, Dev: r.Dev})
			line := strconv.Itoa(i) + " " + text.Encode(describe(err))
			for _, fact := range contentFacts {
				line += " " + text.Encode(result.Get(fact.tag))
			}
			_ = rawfs.WriteAll(fd, []byte(line+"\n")) // The reader may have given up.
			<-slots
		})
	}
	group.Wait()
}

func describe(err error) string {
	switch {
	case err == nil:
		return ""
	case errors.Is(err, unix.ENOMEDIUM):
		return noMedium
	case errors.Is(err, unix.EACCES), errors.Is(err, unix.EPERM):
		return "no permission to read it"
	case errors.Is(err, unix.ENOENT):
		return "its node is missing"
	case errors.Is(err, unix.EIO):
		return "cannot be read: " + err.Error()
	}
	return err.Error()
}

func parseAnswers(lines string, answers []Answer) {
	for line := range strings.SplitSeq(lines, "\n") {
		fields := strings.Split(line, " ")
		i, err := strconv.Atoi(fields[0])
		if err != nil || uint(i) >= uint(len(answers)) || len(fields) != 2+len(contentFacts) {
			continue
		}
		answers[i].problem = text.Decode(fields[1])
		for fact, value := range fields[2:] {
			answers[i].content[fact] = text.Decode(value)
		}
	}
}
