package mdev

import (
	"bytes"
	"cmp"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/hotplug"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// output writes the log's lines to standard error, and to syslog if asked.
type output struct {
	process  *cli.Process
	prefix   string
	toSyslog bool
	toFile   bool // standard error is /dev/mdev.log
}

func (o *output) Write(line []byte) (int, error) {
	if o.toSyslog {
		hotplug.Syslog(o.process.Roots.Dev, line)
	}
	_, message, _ := bytes.Cut(line, []byte("]: "))
	return o.process.Stderr.Write(append([]byte(o.prefix), message...))
}

// openLog sends everything to /dev/mdev.log if that exists, also what commands print to standard error.
func (m *manager) openLog(line *getopt.Line) {
	pid := strconv.Itoa(os.Getpid())
	m.output = &output{process: m.process, prefix: "mdev: ", toSyslog: line.Has("syslog")}
	level := [...]logger.Level{logger.Warning, logger.Info, logger.Debug}[min(len(line.All("verbose")), 2)]
	if fd, err := m.dev.Open(unix.O_WRONLY|unix.O_APPEND, 0, "mdev.log"); err == nil {
		m.output.toFile, level = unix.Dup3(fd, 2, 0) == nil, logger.Debug
		m.output.prefix = "mdev[" + cmp.Or(cli.Printable(m.process.Getenv("SEQNUM")), pid) + "]: "
		rawfs.Close(fd)
	}
	m.log = logger.New(nil, level)
	m.log.Redirect(m.output, "mdev["+pid+"]")
}

// logEvent writes the time since boot, as the kernel's log has it, and the variables that say what happened.
func (m *manager) logEvent(d *device) {
	if !m.log.Enabled(logger.Info) {
		return
	}
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	seconds, nanoseconds := now.Unix()
	line := strconv.FormatInt(seconds, 10) + "." + strconv.FormatInt(1e6+nanoseconds/1e3, 10)[1:]
	for _, key := range [...]string{"ACTION", "SEQNUM", "SUBSYSTEM", "DEVNAME", "DEVPATH", "FIRMWARE"} {
		if value, isSet := d.Own(key); isSet {
			line += " " + key + ":" + value
		}
	}
	m.log.Info(line)
}
