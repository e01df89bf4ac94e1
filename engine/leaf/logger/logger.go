// Package logger writes one-line messages at syslog levels.
//
// A message is given as strings to be joined, so that one below the level costs no allocation.
package logger

import (
	"io"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
)

// Level is a syslog priority. Lower is more urgent.
type Level int32

// The levels that udevbox writes.
const (
	Error   Level = 3
	Warning Level = 4
	Notice  Level = 5
	Info    Level = 6
	Debug   Level = 7
)

var levelNames = [...]string{"emerg", "alert", "crit", "err", "warning", "notice", "info", "debug"}

// ParseLevel reads a syslog priority by name or number.
func ParseLevel(s string) (Level, bool) {
	if n, err := strconv.ParseUint(s, 10, 3); err == nil {
		return Level(n), true
	}
	i := slices.Index(levelNames[:], s)
	return Level(i), i >= 0
}

// String returns the level's syslog name.
func (l Level) String() string { return levelNames[l&7] }

type sink struct {
	level atomic.Int32
	mu    sync.Mutex
	out   io.Writer
	tag   string
}

// Logger is a small value, safe for concurrent use. The zero Logger discards everything.
type Logger struct {
	sink    *sink
	subject string
	own     Level // one more than the level that overrides the sink's, or 0
}

// New returns a Logger that gives each line to out in one write.
func New(out io.Writer, level Level) Logger {
	l := Logger{sink: &sink{out: out}}
	l.SetLevel(level)
	return l
}

// Redirect changes the output of l and all its copies. With a tag, lines start with "<PRIORITY>tag: ",
// which both the kernel log and syslog read.
func (l Logger) Redirect(out io.Writer, tag string) {
	if l.sink != nil {
		l.sink.mu.Lock()
		defer l.sink.mu.Unlock()
		l.sink.out, l.sink.tag = out, tag
	}
}

// SetLevel changes the level of l and all its copies.
func (l Logger) SetLevel(level Level) {
	if l.sink != nil {
		l.sink.level.Store(int32(level))
	}
}

// Level returns the least urgent level that l writes.
func (l Logger) Level() Level {
	switch {
	case l.sink == nil:
		return 0
	case l.own > 0:
		return l.own - 1
	}
	return Level(l.sink.level.Load())
}

// About returns a copy whose messages start with subject, such as a device's name.
func (l Logger) About(subject string) Logger {
	l.subject = subject
	return l
}

// At returns a copy with a level of its own. A negative level gives back the shared one.
func (l Logger) At(level Level) Logger {
	l.own = max(level+1, 0)
	return l
}

// Enabled reports whether a message at level would be written.
func (l Logger) Enabled(level Level) bool { return l.sink != nil && level <= l.Level() }

// Error reports work that failed.
func (l Logger) Error(parts ...string) { l.Log(Error, parts...) }

// Warn reports input that was ignored or work that was left out.
func (l Logger) Warn(parts ...string) { l.Log(Warning, parts...) }

// Info reports a change that an administrator may look for later.
func (l Logger) Info(parts ...string) { l.Log(Info, parts...) }

// Debug reports a step of normal work.
func (l Logger) Debug(parts ...string) { l.Log(Debug, parts...) }

// Log joins parts into one line. Control characters are escaped, since parts often come from devices.
func (l Logger) Log(level Level, parts ...string) {
	if !l.Enabled(level) {
		return
	}
	l.sink.mu.Lock()
	defer l.sink.mu.Unlock()
	line := make([]byte, 0, 160)
	if l.sink.tag != "" {
		const daemonFacility = 3 << 3
		line = append(line, "<"+strconv.Itoa(daemonFacility|int(level))+">"+l.sink.tag+": "...)
	}
	if l.subject != "" {
		line = append(appendPrintable(line, l.subject), ": "...)
	}
	for _, part := range parts {
		line = appendPrintable(line, part)
	}
	_, _ = l.sink.out.Write(append(line, '\n')) // There is nowhere to report a broken log.
}

func appendPrintable(line []byte, s string) []byte {
	const hex = "0123456789abcdef"
	for i := range len(s) {
		if c := s[i]; c < ' ' && c != '\t' || c == 0x7f {
			line = append(line, '\\', 'x', hex[c>>4], hex[c&15])
		} else {
			line = append(line, c)
		}
	}
	return line
}
