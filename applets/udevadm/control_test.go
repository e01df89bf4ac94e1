package udevadm

import (
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/engine/control"
)

func TestControlSendsOrdersInTurn(t *testing.T) {
	d := newDesk(t)
	seen := d.serve(func(control.Request) {})
	d.expect("control -s -l debug --trace=yes -p A=b --reload-rules -m 3 --revert -S --ping -t 30", 0, "")
	if diff := cmp.Diff([]control.Request{
		{Kind: control.Revert}, {Kind: control.StopExecQueue}, {Kind: control.SetLogLevel, Number: 7}, {Kind: control.SetTrace, Number: 1},
		{Kind: control.SetEnv, Text: "A=b"}, {Kind: control.Reload}, {Kind: control.SetChildrenMax, Number: 3},
		{Kind: control.StartExecQueue}, {Kind: control.Ping},
	}, seen()); diff != "" {
		t.Error(diff)
	}
}

func TestExitSaysWhatItWaitsFor(t *testing.T) {
	d := newDesk(t)
	d.serve(func(r control.Request) {
		if r.Kind == control.Status {
			_ = os.WriteFile(control.StatusPath(d.Roots.Run), []byte("sda: stuck\n"), 0o644)
		}
	})
	d.expect("control --exit -t 0.02", 1, "udevadm control: timed out before the daemon had ended\n  sda: stuck\n")
}

func TestControlLoadsCredentials(t *testing.T) {
	d := newDesk(t)
	d.expect("control --load-credentials", 0, "")
	d.Write("/credentials/udev.conf.50-a", "conf")
	d.Write("/credentials/udev.rules.60-b", "rules")
	d.environ = []string{"CREDENTIALS_DIRECTORY=" + d.Roots.Top + "/credentials"}
	d.expect("control --load-credentials", 0, "")
	if got := d.read("/run/udev/udev.conf.d/50-a.conf") + d.read("/run/udev/rules.d/60-b.rules"); got != "confrules" {
		t.Errorf("got %q", got)
	}
}

func TestSettleWaitsForEventsThatThePingBringsIn(t *testing.T) {
	d := newDesk(t)
	d.expect("settle", 0, "") // No daemon, so nothing to wait for.
	queue := d.Roots.Run + "/queue"
	d.serve(func(control.Request) {
		_ = os.WriteFile(queue, nil, 0o644)
		time.AfterFunc(50*time.Millisecond, func() { _ = os.Rename(queue, queue+".done") })
	})
	d.expect("settle", 0, "")
	if _, err := os.Stat(queue + ".done"); err != nil {
		t.Error("settle returned early:", err)
	}
}

func TestSettleSaysWhatBlocksIt(t *testing.T) {
	d := newDesk(t)
	d.Write("/run/udev/queue", "")
	d.serve(func(r control.Request) {
		if r.Kind == control.Status {
			_ = os.WriteFile(control.StatusPath(d.Roots.Run), []byte("sda: stuck\nsda1: waits\n"), 0o644)
		}
	})
	d.expect("settle -t 0", 1, "")
	d.expect("settle -t 0.02", 1, "udevadm settle: timed out with events still in the queue\n  sda: stuck\n  sda1: waits\n")
	time.AfterFunc(20*time.Millisecond, func() { _ = os.WriteFile(d.Roots.Dev+"/root", nil, 0o644) })
	d.expect("settle -t 30 -E /dev/root", 0, "")
}
