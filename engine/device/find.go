package device

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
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
