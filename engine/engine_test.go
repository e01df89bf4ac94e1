package engine

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/uevent"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got the error %v, want one with %q", err, part)
	}
}

func shortly(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}

func TestWaitForLabel(t *testing.T) {
	dev, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	dir := dev + "/by-label"
	must(t, os.WriteFile(dev+"/sda", nil, 0o600))
	time.AfterFunc(30*time.Millisecond, func() {
		if err := errors.Join(os.Mkdir(dir, 0o755), os.Symlink("../sda", dir+`/my\x20disk\x2f1`)); err != nil {
			t.Error(err)
		}
	})
	if node, err := waitForLabel(t.Context(), dir, "my disk/1"); node != dev+"/sda" {
		t.Errorf("got %q, %v", node, err)
	}
	_, err = waitForLabel(shortly(t), dir, "../sda")
	if wantError(t, err, `has [my\x20disk\x2f1]`); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("%v does not wrap the context's error", err)
	}
	for _, label := range []string{"", ".", ".."} {
		_, err = waitForLabel(t.Context(), dir, label)
		wantError(t, err, "no link can have the label")
	}
}

func TestSubscription(t *testing.T) {
	lab.Isolate(t, func() {
		m := devicetest.New(t, "/devices/virtual/net/eth0 net IFINDEX=2 INTERFACE=eth0\n/devices/virtual/block/ram0 block NOTE=a=b")
		sender, err := uevent.Open(uevent.None)
		must(t, err)
		send := func(devPath string) { must(t, sender.Broadcast(uevent.AppendMessage(nil, m.Event("add", devPath)))) }
		s, err := Subscribe("block")
		must(t, err)

		send("/devices/virtual/net/eth0")
		if event, err := s.Next(shortly(t)); err != context.DeadlineExceeded {
			t.Errorf("another subsystem's event gave %v, %v", event, err)
		}
		send("/devices/virtual/block/ram0")
		if event, err := s.Next(t.Context()); event["ACTION"] != "add" || event["NOTE"] != "a=b" {
			t.Errorf("after a timeout, got %v, %v", event, err)
		}

		must(t, unix.SetsockoptInt(s.socket.Fd(), unix.SOL_SOCKET, unix.SO_RCVBUF, 0))
		for range 100 {
			send("/devices/virtual/block/ram0")
		}
		if _, err := s.Next(t.Context()); err != ErrOverflow {
			t.Errorf("a full socket gave %v", err)
		}
		if event, err := s.Next(t.Context()); event["SUBSYSTEM"] != "block" {
			t.Errorf("after an overflow, got %v, %v", event, err)
		}

		time.AfterFunc(20*time.Millisecond, func() { _ = s.Close() })
		for err = nil; err == nil; {
			_, err = s.Next(t.Context())
		}
		wantError(t, err, "closed")
	})
}

// No event is handled here: each call fails before it gets that far. The boots are in package initramfs.
func TestRefusals(t *testing.T) {
	lab.Isolate(t, func() {
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := Start(ended, nil); err != context.Canceled || Coldplug(ended, nil) != context.Canceled {
			t.Errorf("an ended context gave %v", err)
		}

		// With no /etc and no /usr, this computer's configuration is out of reach.
		must(t, errors.Join(os.MkdirAll("/run/top/sys", 0o755), unix.Mount("/sys", "/run/top/sys", "", unix.MS_BIND, ""), unix.Chroot("/run/top")))
		_, err := Start(t.Context(), nil)
		if !errors.Is(err, unix.EROFS) {
			t.Errorf("a read-only sysfs gave %v", err)
		}
		if _, err := os.Stat(control.Path("/run/udev")); err == nil {
			t.Error("the control socket is left behind, so libdevmapper would wait for a daemon")
		}

		other, err := control.Listen("/run/udev")
		must(t, err)
		_, err = Start(t.Context(), nil)
		wantError(t, err, "another device manager is running")
		must(t, other.Close())

		must(t, unix.Unmount("/sys", unix.MNT_DETACH))
		wantError(t, Coldplug(t.Context(), nil), "sysfs is not mounted on /sys")
	})
}
