// Package link reads systemd's .link files, finds the one for a network interface, and applies it.
//
//	config, findings := link.Load(link.Host{Roots: r, Cmdline: cmdline.Read(r.Proc)})
//	iface := link.Inspect(device, kernel)
//	if file := config.Match(&iface); file != nil {
//		choice := file.Name(&iface, scheme) // changes nothing
//		file.Apply(&iface, scheme, log)
//	}
//
// The keys are listed in docs/link-files.md.
package link

import (
	_ "embed"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/link/internal/ethtool"
)

//go:embed 99-default.link
var defaultText string

const defaultName = "99-default.link"

// Host is the machine that link files are read for.
type Host struct {
	Roots   roots.Roots
	Cmdline cmdline.Line
	// Credentials is the directory of the credentials that this process was given, or "".
	Credentials string
}

// Config is the link files that apply to a host, in order. It is safe for concurrent use.
type Config struct {
	host         Host
	files        []*File
	stamp        conffile.Stamp
	namePolicies bool // net.ifnames=0 turns them off
	machineID    host.ID
	seeds        [seedCount]seed
}

// File is a link file with its drop-ins.
type File struct {
	Path    string
	DropIns []string

	config *Config
	match  match

	name                    string
	namePolicy              []Policy
	alternativeNames        []string
	alternativePolicy       []Policy
	address                 string   // in bytes
	sparedDrivers           []string // patterns
	alias, wakePassword     string
	numbers                 []number
	advertise               ethtool.Modes
	steering, interruptCPUs cpuSet
	functions               []virtualFunction

	imported, assigned, unset []string // properties
}

// Load reads the host's link files. The Config is usable whatever the findings are.
func Load(h Host) (*Config, []conffile.Finding) {
	c := &Config{host: h, namePolicies: h.Cmdline.Bool("net.ifnames", true)}
	dirs := h.Roots.Search("systemd/network")
	c.stamp.Add(dirs...)
	c.stamp.Add(h.Roots.Etc("machine-id"))
	c.machineID, _ = host.MachineID(&h.Roots)
	c.seeds[machineIDSeed].useMachineID(c.machineID, &h.Roots)
	dirs = existing(dirs, "")
	sources, findings := conffile.List(dirs, ".link",
		conffile.File{Name: defaultName, Path: "<built-in>/" + defaultName, Builtin: defaultText})
	c.stamp.AddFiles(sources)
	for _, source := range sources {
		// A drop-in directory that appears later changes the directory above it.
		dropInDirs := existing(dirs, "/"+source.Name+".d")
		c.stamp.Add(dropInDirs...)
		dropIns, unlisted := conffile.List(dropInDirs, ".conf")
		c.stamp.AddFiles(dropIns)
		file, found := parse(c, source, dropIns)
		findings = append(append(findings, unlisted...), found...)
		if file != nil && file.match.suits(c) {
			c.files = append(c.files, file)
		}
	}
	if slices.ContainsFunc(c.files, func(f *File) bool { return f.seedKind() == serialSeed }) {
		c.seeds[serialSeed].useSerial(&h.Roots)
	}
	return c, findings
}

func existing(dirs []string, suffix string) (found []string) {
	for _, dir := range dirs {
		if rawfs.CWD.Exists(dir, suffix) {
			found = append(found, dir+suffix)
		}
	}
	return found
}

// Check returns what is wrong in the link file at path and the drop-ins beside it, or in one drop-in.
// The answer does not depend on the machine.
func Check(path string) []conffile.Finding {
	source := conffile.File{Name: rawfs.Base(path), Path: path}
	if isDropIn(path) {
		p := parser{file: new(File)}
		p.read(source)
		return p.findings
	}
	dropIns, findings := conffile.List([]string{path + ".d"}, ".conf")
	_, found := parse(nil, source, dropIns)
	return append(findings, found...)
}

func isDropIn(path string) bool { return strings.HasSuffix(path, ".conf") }

// Changed reports whether Load would now read something else.
func (c *Config) Changed() bool { return c.stamp.Changed() }

// Match returns the first file that matches an interface, or nil. None applies to the loopback interface.
func (c *Config) Match(i *Interface) *File {
	if i.hardware == unix.ARPHRD_LOOPBACK {
		return nil
	}
	for _, file := range c.files {
		if file.match.accepts(i) {
			return file
		}
	}
	return nil
}
