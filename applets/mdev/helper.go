package mdev

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/hotplug"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// help handles the one event in the environment, as the kernel's hotplug helper.
func (m *manager) help(operands []string) error {
	p := m.process
	if _, cause := hotplug.DevPath(p); cause != "" && p.Getenv("DEVPATH") != "" {
		return errors.New(cause)
	}
	done := m.awaitTurn()
	d := m.describe(strings.Join(m.environ, "\x00")+"\x00", false)
	m.logEvent(&d)
	node := m.handle(&d)
	done()

	engine, err := m.newEngine(hotplug.OpenSocket(p), func(string, bool) string { return node })
	if err != nil {
		m.log.Info("no links and no record: ", err.Error())
		return nil
	}
	engine.Helper = true
	if message, cause := hotplug.Event(p, engine.Tree, operands); cause != "" {
		m.log.Info("no links and no record: ", cause)
	} else {
		engine.ProcessInTurn(message, func() { os.Exit(1) })
	}
	return nil
}

const (
	turnPatience = 2 * time.Second // for a number that does not come
	turnPoll     = 8 * time.Millisecond
)

// awaitTurn waits until /dev/mdev.seq, if there is such a file, holds the event's number. An empty file takes any.
// The returned function lets the next event go ahead.
func (m *manager) awaitTurn() (done func()) {
	seqnum, err := strconv.ParseUint(m.process.Getenv("SEQNUM"), 10, 64)
	fd := -1
	if err == nil {
		fd, err = m.dev.Open(unix.O_RDWR, 0, "mdev.seq")
	}
	if err != nil {
		return func() {}
	}
	var seen uint64
	for since := time.Now(); ; time.Sleep(turnPoll) {
		next := advanceTurn(fd, func(current uint64) bool { return current == 0 }, seqnum)
		if next >= seqnum {
			break
		} else if next != seen {
			seen, since = next, time.Now()
			m.log.Debug("waiting, as mdev.seq is at ", strconv.FormatUint(next, 10))
		} else if time.Since(since) > turnPatience {
			m.log.Info("timed out: mdev.seq is still at ", strconv.FormatUint(next, 10))
			break
		}
	}
	return func() {
		advanceTurn(fd, func(current uint64) bool { return current <= seqnum }, seqnum+1)
		rawfs.Close(fd)
	}
}

// advanceTurn writes next into mdev.seq if isDue accepts the number there, and returns the number that it then holds.
func advanceTurn(fd int, isDue func(current uint64) bool, next uint64) uint64 {
	_ = unix.Flock(fd, unix.LOCK_EX)
	defer func() { _ = unix.Flock(fd, unix.LOCK_UN) }()
	var content [32]byte
	n, _ := unix.Pread(fd, content[:], 0)
	current, _ := strconv.ParseUint(text.Trim(string(content[:max(n, 0)])), 10, 64)
	if !isDue(current) {
		return current
	}
	_, _ = unix.Pwrite(fd, strconv.AppendUint(nil, next, 10), 0) // If it fails, later events time out and go on.
	return next
}
