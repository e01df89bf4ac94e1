package device

import (
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Scan returns the DEVPATH of every device whose subsystem is wanted, each parent before its children.
// A nil want takes them all.
func (t *Tree) Scan(want func(subsystem string) bool) []string {
	return t.scan(want, func(string, []string) {})
}

func (t *Tree) scan(want func(subsystem string) bool, found func(subsystem string, members []string)) []string {
	var devPaths []string
	for _, kind := range [...][2]string{{"bus", "/devices"}, {"class", ""}} {
		subsystems, _ := t.sys.List(kind[0])
		for _, subsystem := range subsystems {
			if before := len(devPaths); want == nil || want(subsystem.Name) {
				devPaths = t.appendMembers(devPaths, "/"+kind[0]+"/"+subsystem.Name+kind[1])
				found(subsystem.Name, devPaths[before:])
			}
		}
	}
	return sortDevPaths(devPaths)
}

// EachEvent calls visit with an event for every device that skip does not refuse, each parent before its children.
// It is Scan and Device.Event, at two thirds of their cost. A nil skip refuses none. It returns what Scan would.
func (t *Tree) EachEvent(action string, skip func(devPath string) bool, visit func(event string)) []string {
	subsystems := make(map[string]string)
	devPaths := t.scan(nil, func(subsystem string, members []string) {
		for _, devPath := range members {
			if subsystems[devPath] == "" { // A class that is kept for old programs lists the devices of a bus.
				subsystems[devPath] = subsystem
			}
		}
	})
	var d *Device
	near := nearby{dir: t.sys, top: t.sys}
	defer near.enter("")
	for i, devPath := range devPaths {
		if skip != nil && skip(devPath) {
			continue
		}
		if parent := rawfs.Parent(devPath); parent != near.path && i+2 < len(devPaths) && rawfs.Parent(devPaths[i+2]) == parent {
			near.enter(parent)
		}
		// A device may go at any moment, and a class may list other things.
		if properties, err := near.read(devPath, "/uevent"); err == nil || isUnreadable(err) && t.subsystemOf(devPath) != "" {
			d = d.reset(t)
			d.devPath, d.subsystem, d.known = devPath, subsystems[devPath], knowsSubsystem
			d.attrs.Set("uevent", strings.ReplaceAll(properties, "\x00", ""))
			visit(d.Event(action))
		}
	}
	return devPaths
}

// isUnreadable tells a driver that fails to give a device's properties from a device that is not there.
func isUnreadable(err error) bool { return err != unix.ENOENT && err != unix.ENODEV }

// nearby holds a directory with many devices open, which spares the kernel the way there for each.
type nearby struct {
	path     string
	dir, top rawfs.Dir
}

func (n *nearby) enter(path string) {
	if n.dir != n.top {
		n.dir.Close()
	}
	n.path, n.dir = "", n.top
	if path == "" {
		return
	}
	if fd, err := n.top.Open(unix.O_PATH, 0, path[1:]); err == nil {
		n.path, n.dir = path, rawfs.Dir(fd)
	}
}

func (n *nearby) read(devPath, name string) (string, error) {
	if rest, ok := strings.CutPrefix(devPath, n.path); ok && strings.HasPrefix(rest, "/") {
		return n.dir.ReadFile(maxAttrSize, rest[1:], name)
	}
	return n.top.ReadFile(maxAttrSize, devPath[1:], name)
}

// Members returns the DEVPATH of every device of one subsystem, each parent before its children.
func (t *Tree) Members(subsystem string) []string {
	devPaths := t.appendMembers(nil, "/bus/"+subsystem+"/devices")
	return sortDevPaths(t.appendMembers(devPaths, "/class/"+subsystem))
}

func (t *Tree) appendMembers(devPaths []string, dirPath string) []string {
	dir, err := t.sys.OpenDir(dirPath[1:])
	if err != nil {
		return devPaths
	}
	defer dir.Close()
	toTop := "../../.."[:3*strings.Count(dirPath, "/")-1]
	_ = dir.Each(func(entry rawfs.Entry) bool {
		// A class may also hold plain attributes, and a device may go at any moment.
		if target, err := dir.ReadLink(entry.Name); err == nil {
			devPath, ok := strings.CutPrefix(target, toTop)
			if !ok || !strings.HasPrefix(devPath, "/devices/") {
				devPath = path.Join(dirPath, target)
			}
			devPaths = append(devPaths, devPath)
		}
		return true
	})
	return devPaths
}

// ScanSubsystems returns the paths of the modules, buses and drivers, which have events as devices do.
// It passes "module", "subsystem" and "drivers" to want.
func (t *Tree) ScanSubsystems(want func(subsystem string) bool) []string {
	var paths []string
	add := func(dir string) {
		entries, _ := t.sys.List(dir[1:])
		for _, entry := range entries {
			if entry.Type != unix.DT_REG { // such as /module/compression
				paths = append(paths, dir+"/"+entry.Name)
			}
		}
	}
	if want == nil || want("module") {
		add("/module")
	}
	if want == nil || want("subsystem") {
		add("/bus")
	}
	if want == nil || want("drivers") {
		buses, _ := t.sys.List("bus")
		for _, bus := range buses {
			add("/bus/" + bus.Name + "/drivers")
		}
	}
	return sortDevPaths(paths)
}

func sortDevPaths(devPaths []string) []string {
	text.Sort(devPaths, Compare)
	return slices.Compact(devPaths)
}

// Compare orders DEVPATHs for a coldplug: element by element, so that parents come first. A sound card's
// control device comes after its siblings, as programs take it to mean that the card is ready,
// and md and device-mapper disks come last, after the disks that they are built from.
func Compare(a, b string) int {
	same := 0
	for same+16 <= min(len(a), len(b)) && a[same:same+16] == b[same:same+16] {
		same += 16
	}
	for same < len(a) && same < len(b) && a[same] == b[same] {
		same++
	}
	// Where they differ later than in the disk's name, both are stacked or neither is.
	if same < len(virtualDisks+"dm-") && isStacked(a) != isStacked(b) {
		return rank(isStacked(a)) - rank(isStacked(b))
	}
	if same == len(a) || same == len(b) {
		return len(a) - len(b)
	}
	if start := strings.LastIndexByte(a[:same], '/') + 1; a[start] == 'c' || b[start] == 'c' {
		controlA, controlB := strings.HasPrefix(a[start:], "controlC"), strings.HasPrefix(b[start:], "controlC")
		if controlA != controlB {
			return rank(controlA) - rank(controlB)
		}
	}
	return int(a[same])*rank(a[same] != '/') - int(b[same])*rank(b[same] != '/')
}

const virtualDisks = "/devices/virtual/block/"

func isStacked(devPath string) bool {
	name, ok := strings.CutPrefix(devPath, virtualDisks)
	return ok && (strings.HasPrefix(name, "md") || strings.HasPrefix(name, "dm-"))
}

func rank(b bool) int {
	if b {
		return 1
	}
	return 0
}
