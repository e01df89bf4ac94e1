package device

import (
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// The functions of this file fail with unix.ENODEV if there is no such device.

// FromPath returns the device at a path below sysfs, such as "/class/net/lo". It follows links.
func (t *Tree) FromPath(path string) (*Device, error) {
	devPath, err := t.resolve(path)
	if err != nil || devPath == "" {
		return nil, unix.ENODEV
	}
	marker := "/."
	if strings.HasPrefix(devPath, "/devices") {
		marker = "/uevent"
	}
	if !t.sys.Exists(devPath[1:], marker) {
		return nil, unix.ENODEV
	}
	return t.At(devPath), nil
}

// FromName returns the device of a subsystem with a kernel name. A driver's name is "BUS:DRIVER".
func (t *Tree) FromName(subsystem, name string) (*Device, error) {
	name = strings.ReplaceAll(name, "/", "!")
	if name == "" || name == "." || name == ".." || subsystem == "" || subsystem[0] == '.' || strings.Contains(subsystem, "/") {
		return nil, unix.ENODEV
	}
	places := []string{"/bus/" + subsystem + "/devices/" + name, "/class/" + subsystem + "/" + name, "/firmware/" + subsystem + "/" + name}
	switch bus, driver, _ := strings.Cut(name, ":"); subsystem {
	case "subsystem", "bus", "class": // Events use the last two.
		places = append(places, "/bus/"+name, "/class/"+name)
	case "module":
		places = append(places, "/module/"+name)
	case "drivers":
		places = append(places, "/bus/"+bus+"/drivers/"+driver)
	}
	for _, place := range places {
		if !t.sys.Exists(place[1:]) {
			continue
		}
		if d, err := t.FromPath(place); err == nil {
			return d, nil
		}
	}
	return nil, unix.ENODEV
}

// FromNumber returns the device that has a node with these numbers.
func (t *Tree) FromNumber(block bool, major, minor uint32) (*Device, error) {
	return t.FromID(database.NodeID(block, major, minor))
}

// FromNode returns the device that a node, or a link to one, stands for.
func (t *Tree) FromNode(path string) (*Device, error) {
	var stat unix.Stat_t
	err := unix.Stat(path, &stat)
	kind := stat.Mode & unix.S_IFMT
	if err != nil || kind != unix.S_IFBLK && kind != unix.S_IFCHR {
		return nil, unix.ENODEV
	}
	number := uint64(stat.Rdev) //nolint:unconvert // Rdev is narrower on MIPS.
	return t.FromNumber(kind == unix.S_IFBLK, unix.Major(number), unix.Minor(number))
}

// FromIfIndex returns the network interface with an index. It reads them all.
func (t *Tree) FromIfIndex(index int) (*Device, error) {
	for _, devPath := range t.Members("net") {
		if d := t.At(devPath); d.IfIndex() == index {
			return d, nil
		}
	}
	return nil, unix.ENODEV
}

// FromID returns the device with a database ID, such as "b8:0", "n1" or "+pci:0000:00:1f.2".
func (t *Tree) FromID(id string) (*Device, error) {
	if len(id) < 2 || strings.Contains(id, "/") {
		return nil, unix.ENODEV
	}
	first, second, paired := strings.Cut(id[1:], ":")
	switch {
	case id[0] == 'b' && paired:
		return t.FromPath("/dev/block/" + id[1:])
	case id[0] == 'c' && paired:
		return t.FromPath("/dev/char/" + id[1:])
	case id[0] == '+':
		return t.FromName(first, second)
	case id[0] == 'n':
		if index, err := strconv.Atoi(id[1:]); err == nil && index > 0 {
			return t.FromIfIndex(index)
		}
	}
	return nil, unix.ENODEV
}

// Find returns the device that a person means by s: a path in sysfs with or without the mount point,
// a node or link with or without the device directory, a database ID, or an interface's name.
func (t *Tree) Find(s string) (*Device, error) {
	if rest, ok := strings.CutPrefix(s, t.Roots.Sys+"/"); ok {
		return t.FromPath(rest)
	}
	if d, err := t.FromNode(s); err == nil {
		return d, nil
	}
	if strings.HasPrefix(s, "/") {
		return t.FromPath(s)
	}
	if d, err := t.FromNode(t.Roots.Dev + "/" + s); err == nil {
		return d, nil
	}
	if d, err := t.FromID(s); err == nil {
		return d, nil
	}
	return t.FromName("net", s)
}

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
// It is Scan and Device.Event, at two thirds of their cost. A nil skip refuses none.
func (t *Tree) EachEvent(action string, skip func(devPath string) bool, visit func(event string)) {
	subsystems := make(map[string]string)
	devPaths := t.scan(nil, func(subsystem string, members []string) {
		for _, devPath := range members {
			if subsystems[devPath] == "" { // A class that is kept for old programs lists the devices of a bus.
				subsystems[devPath] = subsystem
			}
		}
	})
	var d *Device
	for _, devPath := range devPaths {
		if skip != nil && skip(devPath) {
			continue
		}
		d = d.reset(t)
		d.devPath, d.subsystem, d.known = devPath, subsystems[devPath], knowsSubsystem
		// A device may go at any moment, and a class may list other things.
		if _, readable := d.LookupAttr("uevent"); readable || t.subsystemOf(devPath) != "" {
			visit(d.Event(action))
		}
	}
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
			paths = append(paths, dir+"/"+entry.Name)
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
	slices.SortFunc(devPaths, Compare)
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
