package daemon

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

// newComputer has a network card and three storage controllers, in the order of their addresses. Its rules
// write down the controllers, whose disks are there already.
func newComputer(t *testing.T) *rig {
	previous := runtime.GOMAXPROCS(1) // With more CPUs, drivers load side by side.
	t.Cleanup(func() { runtime.GOMAXPROCS(previous) })
	r := newRig(t, `SUBSYSTEM=="pci", `+recorded+`SUBSYSTEM=="block", ENV{ID_FS_LABEL_ENC}="on-%k", SYMLINK+="disk/by-label/on-%k"`)
	r.Add(`/devices/pci/1-net bus/pci MODALIAS=pci:v00008086d0000100Esv00000000sd00000000bc02sc00i00
		/devices/pci/2-usb bus/pci MODALIAS=pci:v00001B36d0000000Dsv00000000sd00000000bc0Csc03i30
		/devices/pci/2-usb/block/stick block MAJOR=4001 MINOR=1 DEVNAME=stick DEVTYPE=disk
		/devices/pci/3-sata bus/pci MODALIAS=pci:v00008086d00002922sv00000000sd00000000bc01sc06i01
		/devices/pci/3-sata/block/sata block MAJOR=4001 MINOR=2 DEVNAME=sata DEVTYPE=disk
		/devices/pci/4-nvme bus/pci MODALIAS=pci:v00001B36d00000010sv00000000sd00000000bc01sc08i02
		/devices/pci/4-nvme/block/flash block MAJOR=4001 MINOR=3 DEVNAME=flash DEVTYPE=disk`)
	return r
}

func (r *rig) options() event.Options {
	getenv := func(string) string { return "" }
	settings, _ := config.Load(r.Roots, getenv)
	return event.Options{Config: settings, Log: logger.New(&r.log, logger.Info), Getenv: getenv}
}

func TestUntilStopsAtItsDisksAndTheNextDaemonDoesTheRest(t *testing.T) {
	for _, c := range []struct {
		matches, nodes []string
		loaded         string
	}{
		{[]string{"LABEL=on-flash"}, []string{"/flash"}, "add 4-nvme\n"},
		{[]string{"LABEL=on-sata", "LABEL=on-flash"}, []string{"/sata", "/flash"}, "add 4-nvme\nadd 3-sata\n"},
		{[]string{"LABEL=on-stick"}, []string{"/stick"}, "add 4-nvme\nadd 3-sata\nadd 2-usb\n"},
	} {
		r := newComputer(t)
		nodes, err := Until(nil, r.options(), c.matches)
		must(t, err)
		for i := range nodes {
			nodes[i] = strings.TrimPrefix(nodes[i], r.Roots.Dev)
		}
		if !slices.Equal(nodes, c.nodes) || r.read("/journal") != c.loaded {
			t.Errorf("%q: %q, after\n%s", c.matches, nodes, r.read("/journal"))
		}
		if r.start().daemon.Settle(); strings.Count(r.read("/journal"), "\n") != 4 {
			t.Errorf("%q: with the next daemon:\n%s", c.matches, r.read("/journal"))
		}
		r.expectFreshState(fmt.Sprintf("until %q", c.matches))
	}
}

func TestUntilSaysWhatItSaw(t *testing.T) {
	r := newComputer(t)
	cancel, failure := make(chan struct{}), make(chan error)
	go func() {
		_, err := Until(cancel, r.options(), []string{"LABEL=absent"})
		failure <- err
	}()
	r.await("every driver", func() bool { return strings.Contains(r.read("/journal"), "1-net") })
	close(cancel)
	if err := <-failure; err == nil || !strings.Contains(err.Error(), "LABEL=absent: no device matches") || !strings.Contains(err.Error(), `/dev/sata has "on-sata"`) {
		t.Errorf("got %v", err)
	}
	if _, err := Until(nil, r.options(), []string{"root"}); err == nil || !strings.Contains(err.Error(), "LABEL=root") {
		t.Errorf("a bad match gives %v", err)
	}
}

func TestTheDaemonLoadsStorageDriversFirst(t *testing.T) {
	r := newComputer(t).start()
	r.daemon.Handle(control.Request{Kind: control.StopExecQueue})
	for _, devPath := range r.Tree.Members("pci") {
		r.send("add", devPath)
	}
	r.daemon.Handle(control.Request{Kind: control.StartExecQueue})
	if got := r.handled(); !strings.HasPrefix(got, "add 4-nvme, add 3-sata, ") {
		t.Errorf("order: %s", got)
	}
}
