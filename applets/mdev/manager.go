package mdev

import (
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/detach"
	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// manager applies mdev.conf to one event at a time.
type manager struct {
	process  *cli.Process
	settings config.Config // from udev.conf, for the second stage
	log      logger.Logger
	output   *output
	conf     atomic.Pointer[mdevconf.Conf]
	environ  []string // what commands inherit
	dev      rawfs.Dir
	// rootDisk is the number of the device that holds /, once a scan has looked.
	rootDisk uint64

	steps []mdevconf.Step // storage for each event
}

// device is an event, and what the manager must know beside it to make the node.
type device struct {
	mdevconf.Event
	isBlock bool
	// isNodeless says that the device never had a node, so a node of its name is another's.
	isNodeless bool
	// madeAt is where the latest step left the node, unless a command has run since.
	madeAt string
}

func (d *device) number() uint64 { return unix.Mkdev(d.Major, d.Minor) }

// setNumber takes "MAJOR:MINOR", as sysfs spells it.
func (d *device) setNumber(number string) {
	first, second, _ := strings.Cut(text.Trim(number), ":")
	major, errMajor := strconv.ParseUint(first, 10, 32)
	minor, errMinor := strconv.ParseUint(second, 10, 32)
	d.Major, d.Minor, d.HasNumber = uint32(major), uint32(minor), errMajor == nil && errMinor == nil
}

func newManager(p *cli.Process, line *getopt.Line) (*manager, error) {
	dev, err := rawfs.CWD.OpenDir(p.Roots.Dev)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: p.Roots.Dev, Err: err}
	}
	unix.Umask(0) // Modes are exact, and busybox's commands get this mask too.
	m := &manager{process: p, dev: dev, environ: detach.Conceal(p)}
	m.openLog(line)
	var findings []conffile.Finding
	m.settings, findings = config.Load(p.Roots, p.Getenv)
	m.settings.Roots.Dev = p.Roots.Dev // mdev.conf knows of no other.
	conffile.Log(m.log, findings)
	m.reload()
	return m, nil
}

func (m *manager) reload() { m.conf.Store(loadConf(&m.process.Roots, m.log)) }

// loadConf reads mdev.conf, which need not exist.
func loadConf(r *roots.Roots, log logger.Logger) *mdevconf.Conf {
	conf, findings, err := mdevconf.Load(r.Etc(mdevconf.Name), r)
	if err != nil && err != unix.ENOENT {
		findings = append(findings, mdevconf.Unreadable(conf.Path, err))
	}
	conffile.Log(log, findings)
	return conf
}

// describe finds the name and number of an event's device. With isWhole, the kernel has just sent the variables,
// so that what they lack is not in sysfs either.
func (m *manager) describe(variables string, isWhole bool) device {
	d := device{Event: mdevconf.Event{Variables: variables, Environ: m.environ}}
	d.Action, _ = d.Own("ACTION")
	devPath, _ := d.Own("DEVPATH")
	if d.isNodeless = devPath == ""; d.isNodeless {
		return d
	}
	sysPath := m.process.Roots.Sys + devPath
	if d.Name, _ = d.Own("DEVNAME"); d.Name == "" && !isWhole {
		properties, _ := rawfs.CWD.ReadFile(maxProperties, sysPath, "/uevent")
		d.Name = nodeName(properties)
	}
	_, hasMajor := d.Own("MAJOR")
	if d.Name == "" {
		d.Name = rawfs.Base(devPath)
		d.isNodeless = !hasMajor && (isWhole || !rawfs.CWD.Exists(sysPath, "/dev"))
	}
	if d.Action == "add" && (hasMajor || !isWhole) {
		number, _ := rawfs.CWD.ReadFile(64, sysPath, "/dev") // A device that has gone again gets no node.
		d.setNumber(number)
	}
	subsystem, _ := d.Own("SUBSYSTEM")
	d.isBlock = subsystem == "block" || subsystem == "" && strings.Contains(devPath, "/block/")
	return d
}

const maxProperties = 64 << 10

// nodeName returns the DEVNAME in a device's uevent file, or "".
func nodeName(properties string) string {
	_, rest, _ := strings.Cut(properties, "\nDEVNAME=")
	name, _, _ := text.CutByte(rest, '\n')
	return name
}

// handle does what mdev.conf says for an event. It returns the name of the device's node, or "" if it has none.
func (m *manager) handle(d *device) (node string) {
	kernelName, inside := mdevconf.Inside(d.Name)
	if !inside {
		m.log.Error("the name ", d.Name, " would leave /dev, so the event is refused")
		return ""
	} else if _, isFirmware := d.Own("FIRMWARE"); isFirmware && d.Action == "remove" {
		return "" // A request is named after the device that asked, whose node must stay.
	}
	conf := m.conf.Load()
	m.steps = conf.AppendSteps(m.steps[:0], &d.Event)
	for i := range m.steps {
		m.apply(conf, &m.steps[i], d)
	}
	return m.findNode(d, kernelName)
}

func (m *manager) apply(conf *mdevconf.Conf, step *mdevconf.Step, d *device) {
	if step.Number > 0 && m.log.Enabled(logger.Debug) {
		m.log.Debug(d.Name, ": rule matched, line ", strconv.Itoa(step.Number))
	}
	if step.Refused != "" {
		m.log.Error(conf.Path, ":", strconv.Itoa(step.Number), ": the name ", step.Refused, " would leave /dev, so ", d.Name, " keeps its own")
	}
	if d.HasNumber && !step.NoNode && step.Node != "" {
		m.makeNode(step, d)
	} else if step.Dir != "" {
		dir, _ := mdevconf.Inside(step.Dir)
		_ = m.dev.MkdirAll(dir) // A command may count on it.
	}
	if step.Command != "" {
		d.madeAt = ""
		m.runCommand(step, d)
	}
	if d.Action == "remove" && !step.NoNode && d.Name != "" {
		if step.Linked {
			m.remove(d.Name, d)
		}
		m.remove(step.Node, d)
	}
}

// runCommand runs a line's command in a shell and waits for it, however long that takes. What the command leaves in
// the background stays. The device's text is only in the environment.
func (m *manager) runCommand(step *mdevconf.Step, d *device) {
	environ := make([]string, 0, len(d.Environ)+strings.Count(d.Variables, "\x00")+1)
	for _, entry := range d.Environ {
		key, _, _ := text.CutByte(entry, '=')
		if _, isHidden := d.Own(key); !isHidden && key != "MDEV" {
			environ = append(environ, entry)
		}
	}
	for entry := range strings.SplitSeq(d.Variables, "\x00") {
		if key, _, isSet := text.CutByte(entry, '='); isSet && key != "MDEV" && mdevconf.IsVariable(key) {
			environ = append(environ, entry)
		}
	}
	m.log.Info("running: ", step.Command)
	pid, err := syscall.ForkExec("/bin/sh", []string{"sh", "-c", step.Command}, &syscall.ProcAttr{
		Dir: m.process.Roots.Dev, Env: append(environ, "MDEV="+step.Node), Files: []uintptr{0, 1, 2},
	})
	if err != nil {
		m.log.Error("cannot run /bin/sh for line ", strconv.Itoa(step.Number), ": ", err.Error())
		return
	}
	var status unix.WaitStatus
	for err = unix.EINTR; err == unix.EINTR; {
		_, err = unix.Wait4(pid, &status, 0, nil)
	}
	if status.Exited() && status.ExitStatus() != 0 {
		m.log.Info("the command of line ", strconv.Itoa(step.Number), " ended with exit code ", strconv.Itoa(status.ExitStatus()))
	}
}
