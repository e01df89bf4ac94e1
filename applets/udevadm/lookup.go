package udevadm

import (
	"errors"
	"path"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/snapshot"
)

// openDevices opens the machine's devices, or those in the file that --snapshot names.
func openDevices(p *cli.Process, line getopt.Line) (tree *device.Tree, done func(), err error) {
	r, cleanup := p.Roots, func() {}
	if file, given := line.Lookup("snapshot"); given {
		if r, cleanup, err = cli.LoadSnapshot(file, r); err != nil {
			return nil, nil, err
		}
	}
	if tree, err = device.Open(r); err != nil {
		cleanup()
		return nil, nil, err
	}
	return tree, func() { tree.Close(); cleanup() }, nil
}

// lookUpDevice returns the device that a person means by name: what Tree.Find takes, or the name of a device unit.
// The error names the nearest device there is.
func lookUpDevice(tree *device.Tree, name string) (*device.Device, error) {
	if d := deviceNamed(tree, name); d != nil {
		return d, nil
	}
	message := "no device \"" + name + "\""
	if near := nearestDevice(tree, name); near != "" {
		return nil, errors.New(message + "; did you mean \"" + near + "\"?")
	}
	if !edition.Small && snapshot.IsLoaded(&tree.Roots) {
		return nil, errors.New(message + " in the snapshot; its lines that start with P: and N: name the devices")
	}
	return nil, errors.New(message + "; give a node in " + tree.Roots.Dev + ", a path in " + tree.Roots.Sys + ", an interface, or an ID such as b8:0")
}

func deviceNamed(tree *device.Tree, name string) *device.Device {
	if !edition.Small && snapshot.IsLoaded(&tree.Roots) {
		if d := recordedDevice(tree, name); d != nil {
			return d
		}
	} else if d, err := tree.Find(name); err == nil {
		return d
	}
	if unit, ok := strings.CutSuffix(name, ".device"); ok && !strings.Contains(unit, "/") {
		return deviceNamed(tree, tree.Roots.Top+"/"+text.Decode(strings.ReplaceAll(unit, "-", "/")))
	}
	return nil
}

// recordedDevice is Tree.Find for a snapshot. Names mean what they did on its machine, whatever nodes this one has.
func recordedDevice(tree *device.Tree, name string) *device.Device {
	there := roots.Host()
	node := strings.TrimPrefix(strings.TrimPrefix(name, tree.Roots.Dev+"/"), there.Dev+"/")
	if path.IsAbs(node) {
		d, _ := tree.FromPath(strings.TrimPrefix(strings.TrimPrefix(name, tree.Roots.Sys), there.Sys))
		return d
	}
	var claimant *device.Device
	for _, devPath := range tree.Scan(nil) {
		d := tree.At(devPath)
		if record := d.Record(); node != "" && d.NodeName() == node || d.ID() == name || d.IfIndex() != 0 && d.SysName() == name {
			return d
		} else if record.Links.Has(node) && (claimant == nil || record.LinkPriority > claimant.Record().LinkPriority) {
			claimant = d
		}
	}
	return claimant
}

// nearestDevice returns the device beside name that is spelt most like it, or "".
func nearestDevice(tree *device.Tree, name string) string {
	prefix, base := path.Split(name)
	dirs := []string{prefix, tree.Roots.Sys + prefix}
	if !path.IsAbs(name) {
		dirs = []string{tree.Roots.Dev + "/" + prefix, tree.Roots.Sys + "/class/net/" + prefix}
	}
	var choices []string
	for _, dir := range dirs {
		entries, _ := rawfs.CWD.List(dir)
		for _, entry := range entries {
			if text.Nearest(base, []string{entry.Name}) != "" && deviceNamed(tree, prefix+entry.Name) != nil {
				choices = append(choices, entry.Name)
			}
		}
	}
	text.Sort(choices, strings.Compare)
	if near := text.Nearest(base, choices); near != "" {
		return prefix + near
	}
	return ""
}

// below returns name as a path in dir, which it may already be. So --name and --path take both forms.
func below(dir, name string) string {
	if strings.HasPrefix(name, dir+"/") {
		return name
	}
	return dir + "/" + strings.TrimLeft(name, "/")
}
