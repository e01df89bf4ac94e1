package udevadm

import (
	"os"
	"testing"
	"time"
)

func TestWaitFindsPathsAndMatches(t *testing.T) {
	d := newDesk(t)
	for operands, want := range map[string]string{
		"/sys/class/block/sda1":                 "",
		"--initialized=no /sys/class/block/sda": "",
		"--removed /dev/sdz LABEL=other":        "",
		`LABEL=my\x20root UUID="ab-cd"`:         "/dev/sda1\n/dev/sda1\n",
		"--unique --settle NOTE=it*":            "/dev/sda1\n",
		"--initialized=no MAJOR=8":              "/dev/sda1\n", // It has the higher link priority.
		"--initialized=no INTERFACE=eth0":       "/sys/devices/virtual/net/eth0\n",
	} {
		d.expect("wait -t 0 "+operands, 0, want)
	}
	if got, _ := d.run("wait", "-t0", "LABEL=my root"); got != "/dev/sda1\n" {
		t.Errorf("a label with a space gave %q", got)
	}
	d.expect("wait --unique --initialized=no MAJOR=8", 1, "udevadm wait: MAJOR=8 fits 2 devices: /dev/sda, /dev/sda1\n")
}

func TestWaitSaysWhatItSaw(t *testing.T) {
	d := newDesk(t)
	for operands, want := range map[string]string{
		"LABEL=my*":                 "LABEL=my*: no device matches\n    /dev/sda is not in the database\n    /dev/sda1 has \"my\\x20root\"",
		"COLOUR=red":                "COLOUR=red: no device has the property COLOUR",
		"/sys/class/net/eth1":       "/sys/class/net/eth1: no such device; did you mean /sys/class/net/eth0?",
		"/sys/class/block/sda":      "/sys/class/block/sda: /dev/sda exists, but is not in the database: is the daemon running, and was the device triggered?",
		"--removed UUID=AB-CD A=no": "UUID=AB-CD: /dev/sda1 is still there",
	} {
		d.expect("wait -t 0.01 "+operands, 1, "udevadm wait: timed out\n  "+want+"\n")
	}
}

func TestWaitUniqueSeesATwinThatIsStillQueued(t *testing.T) {
	d := newDesk(t)
	d.Write("/run/udev/queue", "")
	d.expect("wait -t 0.01 --unique UUID=AB-CD", 0, "/dev/sda1\n")
	time.AfterFunc(30*time.Millisecond, func() {
		_ = d.Tree.Store.Save("b8:0", []byte("E:ID_FS_UUID_ENC=AB-CD\n"), false)
		_ = os.Remove(d.Roots.Run + "/queue")
	})
	d.expect("wait -t 30 --unique UUID=AB-CD", 1, "udevadm wait: UUID=AB-CD fits 2 devices: /dev/sda, /dev/sda1\n")
}
