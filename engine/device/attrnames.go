package device

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// AttrNames returns the sorted names of the device's files and links, with those in subdirectories that are
// no devices themselves. It leaves out a PCI device's resource windows: reading one reads the hardware's registers.
func (d *Device) AttrNames() (files, links []string) {
	for dirs := []string{""}; len(dirs) > 0; dirs = dirs[1:] {
		for _, entry := range d.List(dirs[0] + ".") {
			name := dirs[0] + entry.Name
			switch window, _ := strings.CutPrefix(name, "resource"); {
			case entry.Type == unix.DT_DIR:
				if !d.HasFile(name + "/uevent") {
					dirs = append(dirs, name+"/")
				}
			case entry.Type == unix.DT_LNK:
				links = append(links, name)
			case window == name || window == "" || !text.IsDigit(window[0]) || strings.HasSuffix(name, "_resize"):
				files = append(files, name)
			}
		}
	}
	text.Sort(files, strings.Compare)
	text.Sort(links, strings.Compare)
	return files, links
}

// Family returns the DEVPATH of d and of every device below it that has a subsystem, each parent before its children.
func (d *Device) Family() []string {
	var devPaths []string
	for dirs := []string{d.devPath}; len(dirs) > 0; dirs = dirs[1:] {
		if d.tree.subsystemOf(dirs[0]) != "" {
			devPaths = append(devPaths, dirs[0])
		}
		dir, err := d.tree.sys.OpenDir(dirs[0][1:])
		if err != nil {
			continue
		}
		_ = dir.Each(func(entry rawfs.Entry) bool { // The device may go at any moment.
			if entry.Type == unix.DT_DIR {
				dirs = append(dirs, dirs[0]+"/"+entry.Name)
			}
			return true
		})
		dir.Close()
	}
	return sortDevPaths(devPaths)
}
