package snapshot

import (
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/ordered"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

const dirPrefix = "udevbox-snapshot"

// IsLoaded reports whether r came from Load.
func IsLoaded(r *roots.Roots) bool {
	return strings.HasPrefix(rawfs.Base(rawfs.Parent(r.Sys)), dirPrefix)
}

// Load lays the snapshot at path out in a temporary directory, which cleanup removes. The result is base
// with that sysfs and database, and with no procfs: this kernel's options say nothing of the recorded machine.
// Its Dev is still base's, so the nodes there are not the snapshot's devices.
//
// The file need not be trusted: nothing is made outside the directory, and no link leads out of it.
func Load(path string, base roots.Roots) (r roots.Roots, cleanup func(), err error) {
	source, err := conffile.Read(path)
	if err != nil {
		return base, nil, &os.PathError{Op: "read snapshot", Path: path, Err: err}
	}
	c, err := parse(path, source)
	if err != nil {
		return base, nil, err
	}
	dir, err := os.MkdirTemp("", dirPrefix)
	if err != nil {
		return base, nil, err
	}
	cleanup = func() { _ = os.RemoveAll(dir) }
	r, inside := base, roots.Under(dir)
	r.Sys, r.Run, r.Proc = inside.Sys, inside.Run, inside.Proc
	c.addImplied()
	if err = c.makeSysfs(r.Sys); err == nil {
		err = c.makeDatabase(r)
	}
	if err != nil {
		cleanup()
		return base, nil, err
	}
	return r, cleanup, nil
}

// addImplied adds what the kernel gives every device, and the format leaves out.
func (c *content) addImplied() {
	var buses ordered.Map
	for _, link := range c.links {
		if bus, _, ok := strings.Cut(link.target(), "/drivers/"); ok && rawfs.Base(link.path) == "driver" {
			buses.Add(rawfs.Base(bus))
			c.files = append(c.files, file{link.target() + "/uevent", "", link.line})
		}
	}
	var files []file // They go first, so that the snapshot's own replace them.
	for _, b := range c.blocks {
		subsystem, uevent := b.kernel.Get("SUBSYSTEM"), ""
		for _, p := range b.kernel.Pairs() {
			if p.Key != "DEVPATH" && p.Key != "SUBSYSTEM" {
				uevent += p.Key + "=" + p.Value + "\n"
			}
		}
		files = append(files, file{b.devPath + "/uevent", uevent, b.line})
		if !strings.HasPrefix(b.devPath, "/devices/") {
			continue // A module, bus or driver is known by its path alone.
		}
		link := func(at, to string) { c.links = append(c.links, file{at, relative(rawfs.Parent(at), to), b.line}) }
		home, members := "/class/"+subsystem, "/class/"+subsystem+"/"
		if buses.Has(subsystem) || isBus(subsystem) {
			home, members = "/bus/"+subsystem, "/bus/"+subsystem+"/devices/"
		}
		link(b.devPath+"/subsystem", home)
		link(members+rawfs.Base(b.devPath), b.devPath)
		if driver := b.kernel.Get("DRIVER"); isName(driver) {
			files = append(files, file{"/bus/" + subsystem + "/drivers/" + driver + "/uevent", "", b.line})
			link(b.devPath+"/driver", "/bus/"+subsystem+"/drivers/"+driver)
		}
		major, _ := strconv.ParseUint(b.kernel.Get("MAJOR"), 10, 32)
		minor, _ := strconv.ParseUint(b.kernel.Get("MINOR"), 10, 32)
		if id := database.NodeID(subsystem == "block", uint32(major), uint32(minor)); major != 0 && id[0] == 'b' {
			link("/dev/block/"+id[1:], b.devPath)
		} else if major != 0 {
			link("/dev/char/"+id[1:], b.devPath)
		}
	}
	c.files = append(files, c.files...)
}

// target returns the path that a link leads to.
func (f file) target() string { return path.Join(rawfs.Parent(f.path), f.content) }

// isBus knows the buses that rules look into. Any other is known by a driver's link, or else laid out as a class.
func isBus(subsystem string) bool {
	return strings.Contains(" acpi amba ccw ccwgroup hid i2c mmc pci platform pnp scsi serio spi usb virtio xen ", " "+subsystem+" ")
}

// makeSysfs makes every directory and file before any link, so that no path is ever taken through one.
func (c *content) makeSysfs(top string) error {
	if err := rawfs.CWD.MkdirAll(top + "/devices"); err != nil {
		return &os.PathError{Op: "make", Path: top, Err: err}
	}
	failure := func(f file, err error) error { return c.errorAt(f.line, "cannot make "+f.path+": "+err.Error()) }
	made := ""
	for i, f := range append(c.files[:len(c.files):len(c.files)], c.links...) {
		var err error
		if dir := rawfs.Parent(f.path); dir != made {
			made, err = dir, rawfs.CWD.MkdirAll(top+dir)
		}
		if err == nil && i < len(c.files) {
			err = writeFile(top+f.path, f.content)
		}
		if err != nil {
			return failure(f, err)
		}
	}
	for _, link := range c.links {
		if err := rawfs.CWD.Symlink(link.content, top, link.path); err != nil && err != unix.EEXIST { // The first one counts.
			return failure(link, err)
		}
	}
	return nil
}

func writeFile(path, content string) error {
	fd, err := rawfs.CWD.Open(unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC|unix.O_NOFOLLOW, 0o644, path)
	if err != nil {
		return err
	}
	defer rawfs.Close(fd)
	return rawfs.WriteAll(fd, []byte(content))
}

func (c *content) makeDatabase(r roots.Roots) error {
	tree, err := device.Open(r)
	if err != nil {
		return err
	}
	defer tree.Close()
	for _, b := range c.blocks {
		id := tree.At(b.devPath).ID()
		if !b.initialized || id == "" {
			continue
		}
		err = tree.Store.Save(id, b.record.Append(nil), false)
		for _, tag := range b.record.Tags.Pairs() {
			if err == nil {
				err = tree.Store.Tag(id, tag.Key)
			}
		}
		if err != nil {
			return c.errorAt(b.line, err.Error())
		}
	}
	return nil
}
