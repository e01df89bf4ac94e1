package udev

import (
	"bytes"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/hotplug"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// systemLog sends lines to syslog, and to standard error for whoever runs the applet by hand.
// The kernel gives its helper no streams, so with no syslog they go to the kernel's log.
type systemLog struct{ process *cli.Process }

func (s systemLog) Write(line []byte) (int, error) {
	_, message, _ := bytes.Cut(line, []byte("]: "))
	_, _ = s.process.Stderr.Write(append([]byte("udev: "), message...))
	dev := s.process.Roots.Dev
	if hotplug.Syslog(dev, line) {
		return len(line), nil
	}
	return len(line), rawfs.CWD.WriteExisting(string(line[:min(len(line), 960)]), dev, "/kmsg")
}
