package kmod

import (
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/unpack"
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

func TestTheKernelGetsOnlyWhatItCanUnpack(t *testing.T) {
	for _, c := range []struct {
		offered, header string
		want            bool
	}{
		{"xz", "\xfd7zXZ\x00\x00\x01", true},
		{"xz", "\xfd7zXZ\x00\x00\x04", false}, // CRC64
		{"zstd", "\xfd7zXZ\x00\x00\x01", false},
		{"zstd", "\x28\xb5\x2f\xfd\x00\x00\x00\x00", true},
		{"zstd", "\x50\x2a\x4d\x18\x04\x00\x00\x00", false}, // as pzstd writes it
		{"gzip", "\x1f\x8b\x08\x08\x00\x00\x00\x00", true},
		{"gzip", "\x1f\x8b\x08\x04\x00\x00\x00\x00", false}, // an extra field
	} {
		b, header := newBench(t, map[string]string{"/sys/module/compression": c.offered + "\n"}), []byte(c.header)
		if got := kernelUnpacks(b.system, unpack.Format(header), header); got != c.want {
			t.Errorf("%q on a kernel with %s: %v", c.header, c.offered, got)
		}
	}
}
