package udevadm

import (
	"path"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/initramfs/lab"
)

func TestTriggerChoosesDevices(t *testing.T) {
	d := newDesk(t)
	for options, want := range map[string]string{
		"":                          "0:1 sda sda1 eth0",
		"-t subsystems":             "pci drivers ahci ahci",
		"-t all -s module -s net":   "eth0 ahci",
		"-s bl* -s net -S net":      "sda sda1",
		"-a size":                   "sda sda1",
		"-a size=5? -a size=7":      "sda1",
		"-a size -a vendor":         "",
		"-A size=100 -A vendor":     "sda1 eth0",
		"-p DEVTYPE=disk -p IF*=2":  "sda eth0",
		"-p NOTE=it*":               "sda1",
		"-g systemd":                "sda1",
		"-g systemd -g seat":        "",
		"-y sd? -y eth0":            "sda eth0",
		"b8:0 -b b8:1":              "sda sda1",
		"/sys/devices/pci0 -s pci":  "0:1",
		"--initialized-match":       "sda1",
		"--initialized-nomatch":     "0:1 sda eth0",
		"-y sda1 --include-parents": "0:1 sda sda1",
		"-t all -S drivers --prioritized-subsystem=module,net --prioritized-subsystem=block": "ahci eth0 0:1 sda sda1 pci",
	} {
		out, exit := d.run(strings.Fields("trigger -nv " + options)...)
		names := strings.Fields(out)
		for i := range names {
			names[i] = path.Base(names[i])
		}
		if got := strings.Join(names, " "); got != want || exit != 0 {
			t.Errorf("%s: exit code %d with %q, want %q", options, exit, got, want)
		}
	}
	if got := d.read("/sys" + deskDisk + "/uevent"); !strings.HasPrefix(got, "MAJOR=") {
		t.Errorf("a dry run wrote %q", got)
	}
}

func TestTriggerWritesTheAction(t *testing.T) {
	d := newDesk(t)
	const module = "/sys/module/ahci/uevent"
	d.expect("trigger -t subsystems -c add", 0, "") // The bus has no uevent file, which is no error.
	if got := d.read(module); got != "add" {
		t.Errorf("wrote %q", got)
	}
	id, _ := d.run("trigger", "--uuid", "-t", "subsystems", "-s", "module")
	if got := d.read(module); got+"\n" != "change "+id || !regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\n$`).MatchString(id) {
		t.Errorf("wrote %q, and printed %q", got, id)
	}
}

func TestTriggerGoesOnPastADeviceThatRefuses(t *testing.T) {
	d := newDesk(t)
	d.Write("/sys/module/aaa/uevent/directory", "")
	d.expect("trigger -t subsystems", 1, "udevadm trigger: write \"change\" to /sys/module/aaa/uevent: is a directory\n")
	if got := d.read("/sys/module/ahci/uevent"); got != "change" {
		t.Errorf("the next one got %q", got)
	}
	d.expect("trigger -q -t subsystems", 1, "")
}

func TestTriggerWaitsForTheDaemon(t *testing.T) {
	d := newDesk(t)
	d.expect("trigger -n --wait-daemon=0.02", 1, "udevadm trigger: talk to the daemon at /run/udev/control: no such file or directory\n")
	started := make(chan struct{})
	time.AfterFunc(30*time.Millisecond, func() { d.serve(func(control.Request) {}); close(started) })
	d.expect("trigger -n --wait-daemon=30", 0, "")
	<-started
}

func TestTriggerDoesNotWaitForEventsThatNeverCome(t *testing.T) {
	lab.Isolate(t, func() {
		d := newDesk(t)
		d.expect("trigger --settle eth0", 1, "udevadm trigger: the events were sent, but no daemon is running to handle them\n")
		d.serve(func(control.Request) {})
		d.expect("trigger --settle -t subsystems", 0, "")
	})
}
