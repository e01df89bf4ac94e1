package initramfs_test

import (
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// bootService boots with udevbox where the package puts it, and the service files in /services.
func bootService(t *testing.T, script string, setup func(lab.Root)) lab.Output {
	guest := oneDisk(t)
	guest.Script, guest.NoReference = observe+script, true
	guest.Setup = func(root lab.Root) {
		root.Copy("/usr/bin/udevbox", lab.Binary(t))
		root.Copy("/services", "services")
		root.Write("/etc/udev/rules.d/70-leftover.rules", leftoverRule)
		setup(root)
	}
	out := lab.Boot(t, guest)
	expectOneDisk(t, out)
	out.Expect(t, "leftover", "alive")
	return out
}

// leftoverRule starts a process that outlives its event, and reportLeftover says whether it was spared.
const (
	leftoverRule   = `ACTION=="add", KERNEL=="null", RUN+="/bin/sh -c 'sleep 600 >/dev/null 2>&1 & echo $$! >/run/leftover'"` + "\n"
	reportLeftover = `read -r pid </run/leftover; grep -q '^State:.[SR]' /proc/$pid/status && echo alive; kill $pid` + "\n"
	reportBoot     = reportOneDisk + "section leftover; " + reportLeftover
)

const reportDaemon = "udevbox udevadm control --ping --timeout=5 2>/dev/null && echo running || echo stopped\n"

// withoutProc shows whether the kernel's node stays, as it must on a devtmpfs.
const withoutProc = `section no-proc; udevbox udevadm control --exit; umount -l /proc
	echo 'KERNEL=="vda", NAME="other"' >/etc/udev/rules.d/70-leftover.rules
	udevbox udevd --once; ls /dev/vda`

func TestBusyboxInit(t *testing.T) {
	out := bootService(t, reportBoot+"section daemon; "+reportDaemon+withoutProc, func(root lab.Root) {
		root.Write("/init", lab.Init+"exec /bin/init\n")
		root.Write("/report", "#!/bin/sh\n"+lab.Prelude+"report . /script\n")
		root.Write("/etc/inittab", string(read(t, "services/busybox/inittab"))+"::once:/report\n")
	})
	out.Expect(t, "daemon", "running")
	out.Expect(t, "no-proc", "/dev/vda")
}

func TestRunit(t *testing.T) {
	out := bootService(t, `
		runsv /services/runit &
		await test -e /services/runit/supervise/ok; sv -w 120 start /services/runit
		`+reportBoot+`
		section restart; sv -w 120 restart /services/runit >/dev/null; `+reportDaemon+`
		section stop; sv -w 120 stop /services/runit >/dev/null; `+reportDaemon,
		func(root lab.Root) {
			root.Program("/sbin/runsv", lab.PackagedTool(t, "runsv", "runit"))
			root.Program("/sbin/sv", lab.PackagedTool(t, "sv", "runit"))
		})
	out.Expect(t, "restart", "running")
	out.Expect(t, "stop", "stopped")
}

func TestOpenRC(t *testing.T) {
	out := bootService(t, `
		cp /services/openrc/udevbox /etc/init.d; mkdir -p /run/openrc /etc/runlevels/sysinit
		rc-update add udevbox sysinit; openrc sysinit
		`+reportBoot+`
		section reload; rc-service udevbox reload && `+reportDaemon+`
		section stop; rc-service udevbox stop; `+reportDaemon,
		func(root lab.Root) {
			tree := lab.Package(t, "openrc")
			root.Copy("/lib/rc", tree+"/lib/rc")
			for _, name := range []string{"openrc", "openrc-run", "rc-service", "rc-update"} {
				root.Program("/sbin/"+name, lab.PackagedTool(t, name, "openrc"))
			}
			// The guest has mounted these already.
			root.Write("/etc/init.d/mounts", "#!/sbin/openrc-run\ndepend() { provide sysfs dev-mount; }\nstart() { :; }\n")
		})
	out.Expect(t, "reload", "running")
	out.Expect(t, "stop", "stopped")
}
