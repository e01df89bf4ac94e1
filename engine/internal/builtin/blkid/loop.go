package blkid

import (
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// exportLoopBacking names the file behind a loop device.
func exportLoopBacking(c *builtin.Call, v *volume) {
	info, err := unix.IoctlLoopGetStatus64(v.fd)
	if err != nil {
		return
	}
	c.Set("ID_LOOP_BACKING_DEVICE", decimal(uint64(unix.Major(info.Device)))+":"+decimal(uint64(unix.Minor(info.Device))))
	c.Set("ID_LOOP_BACKING_INODE", decimal(info.Inode))
	// This is the reference that the device's creator chose. One that fills the field may have been cut short.
	if name := unix.ByteSliceToString(info.File_name[:]); name != "" && len(name) < len(info.File_name)-1 {
		c.Set("ID_LOOP_BACKING_FILENAME", name)
		c.Set("ID_LOOP_BACKING_FILENAME_ENC", text.Encode(name))
	}
}
