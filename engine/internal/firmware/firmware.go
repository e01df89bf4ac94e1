// Package firmware answers the requests of kernels that ask user space for firmware.
package firmware

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Run is the builtin "firmware". It gives the kernel the file that a request names.
// On any failure it refuses, so that the driver need not wait.
func Run(c *builtin.Call) error {
	request := c.Device
	if c.DryRun || !isUnanswered(request) {
		return builtin.ErrNoResult
	}
	if err := load(request); err != nil {
		_ = request.WriteAttr("loading", "-1")
		return errors.New("refused the request for firmware " + request.Property("FIRMWARE") + ": " + err.Error())
	}
	return nil
}

// isUnanswered reports whether a driver waits for a file, and nobody else is sending it. An answered request leaves sysfs.
// A device for flashing new firmware looks the same but for its status, and writing to it would flash the hardware.
func isUnanswered(request *device.Device) bool {
	request.ForgetAttrs()
	return request.Action() == "add" && request.Subsystem() == "firmware" && request.Kernel().Has("FIRMWARE") &&
		request.HasFile("loading") && request.Attr("loading") != "1" && !request.HasFile("status")
}

func load(request *device.Device) error {
	source, err := open(request)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(source) }()
	if err = request.WriteAttr("loading", "1"); err != nil {
		return err
	}
	data, err := rawfs.CWD.Open(unix.O_WRONLY|unix.O_NOFOLLOW, 0, request.SysPath(), "/data")
	if err != nil {
		return err
	}
	defer rawfs.Close(data)
	for buffer := make([]byte, 32<<10); ; {
		n, err := unix.Read(source, buffer)
		if err == nil && n == 0 {
			return request.WriteAttr("loading", "0")
		} else if err == nil {
			err = rawfs.WriteAll(data, buffer[:n])
		}
		if err != nil && err != unix.EINTR {
			return err
		}
	}
}

// open searches where the kernel itself would.
func open(request *device.Device) (int, error) {
	name, inside := text.CleanRelative(request.Property("FIRMWARE"))
	if !inside {
		return -1, errors.New("the name is not inside the firmware directory")
	}
	r, release := &request.Tree().Roots, host.KernelVersion()
	for _, top := range [...]string{r.Lib("firmware"), r.UsrLib("firmware")} {
		for _, dir := range [...]string{"/updates/" + release, "/updates", "/" + release, ""} {
			if fd, err := rawfs.Anywhere.Open(unix.O_RDONLY, 0, top, dir, "/", name); err == nil {
				return fd, nil
			}
		}
	}
	return -1, errors.New("there is no such file in " + r.Lib("firmware"))
}
