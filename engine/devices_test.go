package engine

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/udevbox/udevbox/engine/devicetest"
)

func newServer(t *testing.T) *devicetest.Machine {
	m := devicetest.New(t, `
		/devices/pci0/0000:00:03.0 bus/pci MODALIAS=pci:raid class=0x010400 vendor=0x1000 device=0x0060
		/devices/virtual/block/vda block MAJOR=254 MINOR=0 DEVNAME=vda DEVTYPE=disk size=8
		/devices/virtual/net/eth0 net INTERFACE=eth0 IFINDEX=2`)
	m.Write("/proc/sys/kernel/osrelease", "1.0")
	m.Write("/lib/modules/1.0/modules.dep", "")
	m.Write("/lib/modules/1.0/modules.alias", "alias pci:raid megaraid\n")
	return m
}

func TestDevicesHaveTheirProperties(t *testing.T) {
	m := newServer(t)
	m.Write("/run/udev/data/b254:0", "E:ID_FS_TYPE=ext4\n")
	disks, err := listDevices(m.Roots, []string{"block"})
	if err != nil || len(disks) != 1 || disks[0].Node != m.Roots.Dev+"/vda" || disks[0].Properties["ID_FS_TYPE"] != "ext4" {
		t.Errorf("the disks: %v, %v", disks, err)
	}
	if all, err := listDevices(m.Roots, nil); len(all) != 3 {
		t.Errorf("all devices: %v, %v", all, err)
	}
}

func TestWaitForSeesALateDevice(t *testing.T) {
	m := newServer(t)
	time.AfterFunc(30*time.Millisecond, func() { _ = m.Tree.Store.Save("b254:0", []byte("E:ID_FS_UUID_ENC=ab-cd\n"), false) })
	if d, err := waitFor(t.Context(), m.Roots, "UUID=AB-CD"); d.Name != "vda" {
		t.Errorf("got %v, %v", d, err)
	}
	if _, err := waitFor(t.Context(), m.Roots, "root"); err == nil {
		t.Error("a bare word is no match")
	}
}

func TestWaitForEndsWithTheMissingDriver(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	m := newServer(t)
	missing, err := missingDrivers(m.Roots)
	if err != nil || len(missing) != 1 || missing[0].Cause != "not-in-image" || missing[0].Module != "megaraid" || !missing[0].Storage {
		t.Fatalf("missing: %#v, %v", missing, err)
	}
	if _, err = waitFor(ctx, m.Roots, "LABEL=root"); !errors.Is(err, context.DeadlineExceeded) || !strings.HasSuffix(err.Error(), "\n  "+missing[0].String()) {
		t.Errorf("got %v", err)
	}
}

func TestLoadModuleFollowsTheConfiguration(t *testing.T) {
	m := newServer(t)
	m.Write("/etc/modprobe.d/a.conf", "alias disk* fake\ninstall fake echo $CMDLINE_OPTS >"+m.Roots.Top+"/said\n")
	err := loadModule(t.Context(), m.Roots, "disk0", []string{"a=1", "b"})
	if said, _ := os.ReadFile(m.Roots.Top + "/said"); err != nil || string(said) != "a=1 b\n" {
		t.Errorf("the install command got %q, %v", said, err)
	}
	if err = loadModule(t.Context(), m.Roots, "absent", nil); err == nil || !strings.Contains(err.Error(), "module absent not found") {
		t.Errorf("an unknown module gives %v", err)
	}
}
