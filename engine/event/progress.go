package event

import (
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/rules"
)

// sharedState is the part of an event's state that other goroutines may look at.
type sharedState struct {
	started, deadline atomic.Int64 // by monotonic
	rule              atomic.Pointer[rules.Rule]
	step              atomic.Pointer[string] // the builtin, program or file that the rule waits for
	cookieAnswered    atomic.Bool            // by a rule's program
	ended             atomic.Bool            // the event was broadcast, or given up
}

// Begin starts the clock of the next event. It comes before Process, and before anyone may call Abandon.
func (w *Worker) Begin() {
	timeout := w.engine.Settings().EventTimeout
	if w.engine.Stage != nil {
		timeout = 100 * 365 * 24 * time.Hour // The clock starts again after the Stage.
	}
	w.startClock(timeout)
	w.shared.ended.Store(false)
	w.shared.cookieAnswered.Store(false)
}

func (w *Worker) startClock(timeout time.Duration) {
	now := w.engine.monotonic()
	w.shared.started.Store(now)
	w.shared.deadline.Store(now + int64(timeout))
}

func (w *Worker) timeLeft() time.Duration {
	return time.Duration(w.shared.deadline.Load() - w.engine.monotonic())
}

// beginStep says what the running rule is about to wait for, until endStep.
func (w *Worker) beginStep(name *string) {
	w.shared.rule.Store(w.caller())
	w.shared.step.Store(name)
}

func (w *Worker) endStep() {
	w.shared.rule.Store(nil)
	w.shared.step.Store(nil)
}

// Progress is what a Worker is doing.
type Progress struct {
	Age, Overdue time.Duration // the latter is negative while the event has time left
	Rule         *rules.Rule   // that it is in, or nil
	Process      int           // the program's ID, or 0
	Program      string        // its name
	Step         string        // the builtin, program or file that the rule waits for, or ""
	Starved      bool          // a program waits for a free task or descriptor
}

// Age returns the time since Begin. It may be called from any goroutine.
func (w *Worker) Age() time.Duration {
	return time.Duration(w.engine.monotonic() - w.shared.started.Load())
}

// Progress may be called from any goroutine.
func (w *Worker) Progress() Progress {
	progress := Progress{
		Age: w.Age(), Overdue: -w.timeLeft(), Rule: w.shared.rule.Load(),
		Process: int(w.session.Running.Load()), Starved: w.session.Starved.Load(),
	}
	if progress.Rule == nil {
		progress.Rule = w.Running()
	}
	if step := w.shared.step.Load(); step != nil {
		progress.Step = *step
	}
	if progress.Process != 0 {
		name, _ := rawfs.CWD.ReadFile(64, w.engine.runner.Proc, "/", strconv.Itoa(progress.Process), "/comm")
		progress.Program = strings.TrimSpace(name)
	}
	return progress
}

// newMonotonicClock returns the clock that libudev's timestamps use, in nanoseconds. Reading it takes no system call.
func newMonotonicClock() func() int64 {
	var kernel unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &kernel)
	start := time.Now()
	return func() int64 { return kernel.Nano() + int64(time.Since(start)) }
}
