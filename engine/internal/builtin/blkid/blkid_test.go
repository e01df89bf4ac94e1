package blkid

import (
	"fmt"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
)

const blockDir = "/devices/virtual/block/"

// rig is a machine whose disk sda is an image.
type rig struct {
	*devicetest.Machine
	system *builtin.System
}

func newRig(t testing.TB, image string) rig {
	m := devicetest.New(t, blockDir+"sda block MAJOR=8 MINOR=0 DEVNAME=sda DEVTYPE=disk")
	m.Symlink(image, "/dev/sda")
	return rig{m, builtintest.System(t, m)}
}

// addPartition adds sda1 as the kernel would show it. Its node is empty.
func (r rig) addPartition(start, size uint64) {
	r.Add(fmt.Sprintf("%ssda/sda1 block MAJOR=8 MINOR=1 DEVNAME=sda1 DEVTYPE=partition start=%d size=%d", blockDir, start, size))
	r.Write("/dev/sda1", zeros(2*kib))
}

func (r rig) run(name string, args ...string) (string, error) {
	return builtintest.Run(r.system, Run, r.Event("add", blockDir+name), args...)
}
