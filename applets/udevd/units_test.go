package udevd

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

const underSystemd = `
mkdir -p /run/udev/rules.d /run/credstore
unit=systemd-udevd.service
show() { systemctl show --value --property="$1" $unit; }
property() { udevadm trigger --settle /dev/null; udevadm info --query=property --property="$1" /dev/null; }

section start
echo 'KERNEL=="null", PROGRAM="/bin/echo yes", ENV{FROM_CREDENTIAL}="%c"' >/run/credstore/udev.rules.50-test
systemctl start $unit; echo "started $?"
udevadm trigger --type=all --action=add; await test -e /dev/disk/by-label/scratch; udevadm settle
ls /dev/disk/by-label/scratch /sys/class/net; property FROM_CREDENTIAL
grep Seccomp: /proc/$(show MainPID)/status | tr -d '\t'

section reload
echo 'KERNEL=="null", ENV{RELOADED}="yes"' >/run/udev/rules.d/60-test.rules
systemctl reload $unit; echo "reloaded $?"; property RELOADED

section control
/ref/udevadm control --ping; echo "theirs $?"
varlinkctl call /run/udev/io.systemd.Udev io.systemd.service.GetLogLevel '{}' | tr -d ' \t\n'; echo

section watchdog
last=$(show WatchdogTimestampMonotonic)
fed() { [ "$(show WatchdogTimestampMonotonic)" != "$last" ]; }
await fed && echo fed
echo "restarts $(show NRestarts)"

section exit
udevadm control --exit; echo "exit $?"
restarted() { [ "$(show NRestarts) $(show SubState)" = "1 running" ]; }
await restarted && property RELOADED
systemctl stop $unit 'systemd-udevd*.socket'; echo "stopped $(show Result)"
ls /run/udev/control /run/udev/io.systemd.Udev 2>/dev/null | wc -l

section log
cat /run/udevd.log
`

// The drop-in only makes faults show: a call that the filter refuses kills the daemon, and the watchdog is quicker.
const strictDropIn = `[Service]
SystemCallErrorNumber=kill
WatchdogSec=24
StandardOutput=null
StandardError=append:/run/udevd.log
`

func TestUnderSystemdsOwnUnitFiles(t *testing.T) {
	for name, suite := range map[string]lab.Suite{"257": lab.Debian13, "sid": lab.Sid} {
		t.Run(name, func(t *testing.T) {
			if testing.Short() {
				t.Skip("boots a guest")
			}
			suite.Udev(t) // It skips sid in the short run, before anything is made.
			disk := lab.Image(t, 8, "")
			lab.Run(t, lab.Tool(t, "mkfs.ext4", "e2fsprogs"), "-q", "-L", "scratch", disk)
			out := lab.Boot(t, lab.Guest{
				Script: underSystemd, Manager: lab.Bare, Udev: suite, Linux: lab.Debian13,
				Modules:  []string{"virtio_pci", "virtio_blk", "e1000"},
				Hardware: append(lab.Disk("disk", disk, "virtio-blk-pci,addr=6"), lab.Card(1, "e1000,addr=8")...),
				Cmdline:  "systemd.unit=check.service systemd.log_target=kmsg",
				Setup:    func(root lab.Root) { installSystemd(t, root, suite) },
			})
			out.Expect(t, "start", "started 0", "/dev/disk/by-label/scratch", "enp0s8", "FROM_CREDENTIAL=yes", "Seccomp:2")
			out.Expect(t, "reload", "reloaded 0", "RELOADED=yes")
			out.Expect(t, "control", "theirs 0", `{"level":6}`)
			out.Expect(t, "watchdog", "fed", "restarts 0")
			out.Expect(t, "exit", "exit 0", "RELOADED=yes", "stopped success", "0")
			if t.Failed() {
				t.Logf("the daemon said:\n%s\nconsole:\n%s", out["log"], out["console"])
			}
		})
	}
}

// installSystemd makes systemd the guest's init, with udev's unit files and a service that runs the script.
func installSystemd(t *testing.T, root lab.Root, suite lab.Suite) {
	const units = "/usr/lib/systemd/system/"
	systemd, udev := suite.System(t, "systemd", "libseccomp2"), suite.Udev(t)
	programs := strings.Fields("/usr/lib/systemd/systemd /usr/lib/systemd/systemd-executor /usr/bin/systemctl /usr/bin/varlinkctl")
	for _, pattern := range []string{"libseccomp.so.?", "libmount.so.?", "libcap.so.?"} { // Newer versions open these with dlopen.
		found, _ := filepath.Glob(systemd + "/usr/lib/*-linux-*/" + pattern)
		for _, library := range found {
			programs = append(programs, strings.TrimPrefix(library, systemd))
		}
	}
	for _, program := range programs {
		root.Program(program, systemd+program)
	}
	found, _ := filepath.Glob(udev + units + "systemd-udev*")
	for _, unit := range found {
		if name := filepath.Base(unit); name != "systemd-udevd-control.socket" || suite != lab.Sid { // There it is only an alias.
			root.Copy(units+name, unit)
		}
	}
	root.Link("/sbin/udevbox", "/usr/lib/systemd/systemd-udevd")
	root.Write(units+"systemd-udevd.service.d/strict.conf", strictDropIn)
	root.Write(units+"check.service", "[Unit]\nDefaultDependencies=no\n[Service]\nExecStart=/bin/sh /check\nStandardOutput=null\n")
	root.Write("/check", lab.Prelude+"report . /script\n")
	root.Write("/etc/os-release", "ID=test\n")
	root.Write("/init", "#!/bin/busybox sh\n/bin/busybox --install -s /bin\nexec /usr/lib/systemd/systemd\n")
}
