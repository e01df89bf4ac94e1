package udevd

import (
	"net"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/udevbox/udevbox/applets/internal/cli"
)

func TestTheWatchdogIsFedOnlyWhileTheDaemonAnswers(t *testing.T) {
	address := "@udevbox-test-" + strconv.Itoa(os.Getpid())
	manager, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: address})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = manager.Close() }()
	next := func(wait time.Duration) string {
		_ = manager.SetDeadline(time.Now().Add(wait))
		message := make([]byte, 64)
		n, _ := manager.Read(message)
		return string(message[:max(n, 0)])
	}
	watched := func(pid int) *cli.Process {
		return &cli.Process{Environ: []string{"NOTIFY_SOCKET=" + address, "WATCHDOG_USEC=3000", "WATCHDOG_PID=" + strconv.Itoa(pid)}}
	}
	answers := make(chan struct{})
	defer close(answers)
	defer startWatchdog(watched(os.Getpid()+1), func() {})() // The manager watches another process.
	defer startWatchdog(watched(os.Getpid()), func() { <-answers })()
	for range 3 {
		if got := next(20 * time.Millisecond); got != "" {
			t.Fatalf("while the daemon was stuck, the manager got %q", got)
		}
		answers <- struct{}{}
		if got := next(time.Minute); got != "WATCHDOG=1" {
			t.Fatalf("the manager got %q", got)
		}
	}
}
