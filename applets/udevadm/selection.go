package udevadm

import (
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// selectionOptions are the filters of "trigger" and "info --export-db".
func selectionOptions() []getopt.Option {
	return []getopt.Option{
		{Name: "subsystem-match", Short: 's', Value: "PATTERN", Help: "Only devices in one of these subsystems"},
		{Name: "subsystem-nomatch", Short: 'S', Value: "PATTERN", Help: "No devices in these subsystems"},
		{Name: "attr-match", Short: 'a', Value: "FILE[=PATTERN]", Help: "Only devices with all of these attributes"},
		{Name: "attr-nomatch", Short: 'A', Value: "FILE[=PATTERN]", Help: "No devices with any of these attributes"},
		{Name: "property-match", Short: 'p', Value: "KEY=PATTERN", Help: "Only devices with these properties"},
		{Name: "tag-match", Short: 'g', Value: "TAG", Help: "Only devices with all of these tags"},
		{Name: "sysname-match", Short: 'y', Value: "PATTERN", Help: "Only devices with one of these kernel names"},
		{Name: "name-match", Value: "NODE", Help: "Only the device with this node or sysfs path, and those below it"},
		{Name: "parent-match", Short: 'b', Value: "DEVICE", Help: "Only this device and those below it"},
		{Name: "initialized-match", Help: "Only devices that are in the database"},
		{Name: "initialized-nomatch", Help: "Only devices that are not in the database"},
	}
}

// selection picks devices. It reads only what its filters ask about.
type selection struct {
	tree                        *device.Tree
	subsystems, notSubsystems   []string
	attrs, notAttrs             []string
	properties, tags, names     []string
	parents                     []*device.Device
	initialized, notInitialized bool
	everyProperty               bool // else any one of properties will do
}

func newSelection(tree *device.Tree, line getopt.Line, parents []string) (*selection, error) {
	s := &selection{
		tree: tree, subsystems: line.All("subsystem-match"), notSubsystems: line.All("subsystem-nomatch"),
		attrs: line.All("attr-match"), notAttrs: line.All("attr-nomatch"),
		properties: line.All("property-match"), tags: line.All("tag-match"), names: line.All("sysname-match"),
	}
	for _, option := range line.Options {
		switch option.Name {
		case "name-match":
			name := option.Value
			if !isWithin(name, tree.Roots.Sys) {
				name = below(tree.Roots.Dev, name)
			}
			parents = append(parents, name)
		case "parent-match":
			parents = append(parents, option.Value)
		case "initialized-match", "initialized-nomatch":
			s.initialized = option.Name == "initialized-match"
			s.notInitialized = !s.initialized
		case "property-match":
			if !strings.Contains(option.Value, "=") {
				return nil, badValue(option.Name, option.Value, "KEY=PATTERN")
			}
		}
	}
	for _, name := range parents {
		parent, err := lookUpDevice(tree, name)
		if err != nil {
			return nil, err
		}
		s.parents = append(s.parents, parent)
	}
	return s, nil
}

func matchesAny(patterns []string, s string) bool {
	for _, pattern := range patterns {
		if glob.Match(pattern, s) {
			return true
		}
	}
	return false
}

func (s *selection) wantsSubsystem(name string) bool {
	return !matchesAny(s.notSubsystems, name) && (s.subsystems == nil || matchesAny(s.subsystems, name))
}

// devices returns the DEVPATH of each chosen device, parents first.
func (s *selection) devices() []string {
	if s.parents == nil {
		return s.filter(s.tree.Scan(s.wantsSubsystem))
	}
	var devPaths []string
	for _, parent := range s.parents {
		for _, devPath := range parent.Family() {
			if s.wantsSubsystem(s.tree.At(devPath).Subsystem()) {
				devPaths = append(devPaths, devPath)
			}
		}
	}
	return s.filter(inColdplugOrder(devPaths))
}

// subsystemPaths returns the chosen modules, buses and drivers.
// Listings also show the directory that holds a bus's drivers, though it has no events.
func (s *selection) subsystemPaths(listing bool) []string {
	paths := s.filter(s.tree.ScanSubsystems(s.wantsSubsystem))
	if !listing {
		return paths
	}
	var dirs []string
	for _, path := range paths {
		if dir := rawfs.Parent(path); strings.Count(dir, "/") == 3 {
			dirs = append(dirs, dir)
		}
	}
	return inColdplugOrder(append(paths, s.filter(dirs)...))
}

func inColdplugOrder(devPaths []string) []string {
	text.Sort(devPaths, device.Compare)
	return slices.Compact(devPaths)
}

func (s *selection) filter(devPaths []string) []string {
	if len(s.parents)+len(s.names)+len(s.attrs)+len(s.notAttrs)+len(s.properties)+len(s.tags) == 0 && !s.initialized && !s.notInitialized {
		return devPaths
	}
	kept := devPaths[:0]
	for _, devPath := range devPaths {
		if s.matches(s.tree.At(devPath)) {
			kept = append(kept, devPath)
		}
	}
	return kept
}

func (s *selection) matches(d *device.Device) bool {
	inFamily := s.parents == nil
	for _, parent := range s.parents {
		inFamily = inFamily || isWithin(d.DevPath(), parent.DevPath())
	}
	if !inFamily || s.names != nil && !matchesAny(s.names, d.SysName()) ||
		s.initialized && !d.IsInitialized() || s.notInitialized && d.IsInitialized() {
		return false
	}
	for _, tag := range s.tags {
		if !d.Record().Tags.Has(tag) {
			return false
		}
	}
	return s.matchesProperties(d) && s.matchesAttrs(d)
}

// isWithin reports whether path is dir or lies below it.
func isWithin(path, dir string) bool {
	rest, ok := strings.CutPrefix(path, dir)
	return ok && (rest == "" || rest[0] == '/')
}

func (s *selection) matchesProperties(d *device.Device) bool {
	if s.properties == nil {
		return true
	}
	found, entries := 0, d.Environ()
	for _, wanted := range s.properties {
		keyPattern, valuePattern, _ := strings.Cut(wanted, "=")
		for _, entry := range entries {
			if key, value, _ := strings.Cut(entry, "="); glob.Match(keyPattern, key) && glob.Match(valuePattern, value) {
				found++
				break
			}
		}
	}
	return found == len(s.properties) || found > 0 && !s.everyProperty
}

// matchesAttrs wants every attribute named in attrs. Several patterns for one attribute are alternatives.
func (s *selection) matchesAttrs(d *device.Device) bool {
	for _, wanted := range s.attrs {
		if name, _, _ := strings.Cut(wanted, "="); !hasAttr(d, name, s.attrs) {
			return false
		}
	}
	for _, unwanted := range s.notAttrs {
		if name, _, _ := strings.Cut(unwanted, "="); hasAttr(d, name, s.notAttrs) {
			return false
		}
	}
	return true
}

// hasAttr reports whether the attribute exists and meets one of the filters that name it.
func hasAttr(d *device.Device, name string, filters []string) bool {
	value, exists := d.LookupAttr(name)
	for _, filter := range filters {
		if key, pattern, hasPattern := strings.Cut(filter, "="); exists && key == name && (!hasPattern || glob.Match(pattern, value)) {
			return true
		}
	}
	return false
}

// withAncestors adds the devices above each of devPaths.
func withAncestors(tree *device.Tree, devPaths []string) []string {
	tree.RememberAncestors()
	for _, devPath := range devPaths {
		for d := tree.At(devPath).Parent(); d != nil; d = d.Parent() {
			if d.Subsystem() != "" {
				devPaths = append(devPaths, d.DevPath())
			}
		}
	}
	return inColdplugOrder(devPaths)
}
