package mdev

import (
	"cmp"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	sysfs "github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/uevent"
)

// scanned is a device that has been through the first stage.
type scanned struct{ subsystem, properties, node string }

// scan handles the present devices that have nodes. The first stage takes them all in the order of /sys/dev, as
// busybox does, so that its nodes and commands do not wait for any disk to be read.
func (m *manager) scan() error {
	var root unix.Stat_t
	if unix.Stat(m.process.Roots.Top+"/", &root) == nil {
		m.rootDisk = uint64(root.Dev) //nolint:unconvert // Dev is narrower on MIPS.
	}
	top := m.process.Roots.Sys + "/dev/"
	kinds, err := rawfs.CWD.List(top)
	if err != nil {
		return &os.PathError{Op: "is sysfs mounted? open", Path: top, Err: err}
	}
	devices := make(map[string]scanned, 256) // by DEVPATH
	for _, kind := range kinds {
		dir, err := rawfs.CWD.OpenDir(top, kind.Name)
		if err != nil {
			continue
		}
		_ = dir.Each(func(entry rawfs.Entry) bool {
			if target, err := dir.ReadLink(entry.Name); err == nil { // It may have gone by now.
				devices[strings.TrimPrefix(target, "../..")] = m.scanDevice(dir, entry.Name, kind.Name == "block")
			}
			return true
		})
		dir.Close()
	}
	m.record(devices)
	return nil
}

// scanDevice takes an entry of /sys/dev/block or /sys/dev/char.
func (m *manager) scanDevice(dir rawfs.Dir, number string, isBlock bool) scanned {
	found := scanned{subsystem: "block"}
	found.properties, _ = dir.ReadFile(maxProperties, number, "/uevent")
	if !isBlock {
		link, _ := dir.ReadLink(number, "/subsystem")
		found.subsystem = rawfs.Base(link)
	}
	d := device{isBlock: isBlock, Event: mdevconf.Event{
		Action: "add", Name: cmp.Or(nodeName(found.properties), number),
		Variables: mdevconf.ScanVariables(found.subsystem), Environ: m.environ,
	}}
	d.setNumber(number)
	found.node = m.handle(&d)
	return found
}

// record takes the scanned devices and the network interfaces through the second stage, each parent before its children.
func (m *manager) record(devices map[string]scanned) {
	var socket *uevent.Socket
	if m.process.IsHost() {
		if socket, _ = uevent.Open(uevent.None); socket != nil {
			defer func() { _ = socket.Close() }()
		}
	}
	engine, err := m.newEngine(socket, func(text string, _ bool) string { return devices[uevent.Value(text, "DEVPATH")].node })
	if err != nil {
		m.log.Error(err.Error())
		return
	}
	engine.ForgetGone()
	engine.RememberAncestors()
	sys := engine.Tree.Sys()
	for _, devPath := range engine.Tree.Members("net") {
		if properties, err := sys.ReadFile(maxProperties, devPath[1:], "/uevent"); err == nil {
			devices[devPath] = scanned{subsystem: "net", properties: properties}
		}
	}
	devPaths := make([]string, 0, len(devices))
	for devPath := range devices {
		devPaths = append(devPaths, devPath)
	}
	text.Sort(devPaths, sysfs.Compare)
	latest, _ := sys.ReadFile(64, "kernel/uevent_seqnum") // libudev drops an event with no number.
	ending := "SYNTH_UUID=0\x00SEQNUM=" + cmp.Or(text.Trim(latest), "1") + "\x00"
	worker, isStuck := engine.NewWorker(), false
	for _, devPath := range devPaths {
		found := devices[devPath]
		message := "ACTION=add\x00DEVPATH=" + devPath + "\x00SUBSYSTEM=" + found.subsystem + "\x00" +
			strings.ReplaceAll(found.properties, "\n", "\x00") + ending
		if worker.Begin(); found.subsystem != "block" {
			worker.Process(message)
		} else if !processInTime(worker, message, engine.Config.EventTimeout) {
			m.log.Error(devPath, ": the disk does not answer, so it gets no links")
			worker, isStuck = engine.NewWorker(), true
		}
	}
	if !isStuck { // Otherwise a worker may yet come back.
		engine.Close()
	}
}

// processInTime gives a disk's event up if it hangs. Busybox reads no disk, so a dead one must not stop the boot.
func processInTime(worker *event.Worker, message string, timeout time.Duration) bool {
	inTime := make(chan bool, 2)
	defer time.AfterFunc(timeout, func() { inTime <- false }).Stop()
	go func() {
		worker.Process(message)
		inTime <- true
	}()
	if <-inTime {
		return true
	}
	worker.Abandon(message)
	return false
}
