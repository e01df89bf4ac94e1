package kmod

import (
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A sleep stands for a driver's wait: the kernel ends both when the thread takes a signal.
func TestSignalsDoNotInterruptALoad(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	thread := unix.Gettid()
	go func() {
		for t.Context().Err() == nil {
			_ = unix.Tgkill(unix.Getpid(), thread, unix.SIGCHLD)
			time.Sleep(time.Millisecond)
		}
	}()
	before := holdSignals()
	err := unix.Nanosleep(&unix.Timespec{Nsec: 100e6}, nil)
	releaseSignals(before)
	if err != nil {
		t.Errorf("with signals held: %v", err)
	}
	if err := unix.Nanosleep(&unix.Timespec{Sec: 60}, nil); err != unix.EINTR {
		t.Errorf("with signals released: %v", err)
	}
}
