package initramfs

import (
	"os"
	"path"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/snapshot"
)

// machineNeeds returns the names and aliases of the modules that the machines of an image use, sorted.
func (im *Image) machineNeeds() (needs []string, err error) {
	if im.ThisMachine {
		if needs, err = deviceNeeds(roots.Host()); err != nil {
			return nil, err
		}
	}
	for _, file := range im.Snapshots {
		recorded, cleanup, err := snapshot.Load(file, roots.Host())
		if err != nil {
			return nil, err
		}
		more, err := deviceNeeds(recorded)
		if cleanup(); err != nil {
			return nil, err
		}
		needs = append(needs, more...)
	}
	slices.Sort(needs)
	return slices.Compact(needs), nil
}

// deviceNeeds returns each device's modalias and bound driver, and the file systems that are on disks or mounted from them.
func deviceNeeds(r roots.Roots) (needs []string, err error) {
	tree, err := device.Open(r)
	if err != nil {
		return nil, err
	}
	defer tree.Close()
	for _, devPath := range tree.Scan(nil) {
		d := tree.At(devPath)
		if modalias := d.Property("MODALIAS"); modalias != "" {
			needs = append(needs, modalias)
		}
		// A driver may have been bound by hand. A snapshot has only its name, which is mostly that of its module.
		if module, err := os.Readlink(d.SysPath() + "/driver/module"); err == nil {
			needs = append(needs, path.Base(module))
		} else if driver := d.Driver(); driver != "" {
			needs = append(needs, driver)
		}
		if d.Property("ID_FS_USAGE") == "filesystem" {
			needs = append(needs, "fs-"+d.Property("ID_FS_TYPE"))
		}
	}
	if snapshot.IsLoaded(&r) {
		return needs, nil
	}
	mounts, _ := os.ReadFile(r.Proc + "/mounts") // It only adds to the database, which a container lacks.
	for line := range strings.Lines(string(mounts)) {
		if words := strings.Fields(line); len(words) > 2 && strings.HasPrefix(words[0], r.Dev+"/") {
			needs = append(needs, "fs-"+words[2])
		}
	}
	return needs, nil
}
