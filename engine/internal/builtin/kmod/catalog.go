package kmod

import (
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/index"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/glob"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// catalog is what the disk says about the running kernel's modules. It is not safe for concurrent use.
type catalog struct {
	config
	top, dir string
	log      logger.Logger
	stamp    conffile.Stamp

	aliasIndex, symbolIndex, depIndex, builtinIndex, omittedIndex lazyIndex
	// unindexed says that there are modules, but that an index that leads to them was asked for and is missing.
	unindexed bool
}

type lazyIndex struct {
	index.Index
	kind   index.Kind
	opened bool
}

// moduleDirs returns the places for the running kernel's modules, the one to use first.
func moduleDirs(r *roots.Roots) (use, other string) {
	var release string
	if r.Top != "" {
		release, _ = rawfs.CWD.ReadFile(256, r.Proc, "/sys/kernel/osrelease")
	}
	if release = text.Trim(release); release == "" {
		var names unix.Utsname
		_ = unix.Uname(&names) // fails only for a bad pointer
		release = unix.ByteSliceToString(names.Release[:])
	}
	use, other = r.Lib("modules/"+release), r.UsrLib("modules/"+release)
	if !rawfs.CWD.Exists(use) {
		return other, use
	}
	return use, other
}

// Sources overrides where a Loader looks. The zero value is the running kernel's modules and the usual modprobe.d.
type Sources struct {
	ModuleDir string
	Config    []string // files and directories
}

func (s Sources) configPaths(r *roots.Roots) (dirs []string, files []conffile.File) {
	if edition.Small || s.Config == nil { // Only modprobe has others.
		return r.Search("modprobe.d"), nil
	}
	for _, path := range s.Config {
		if rawfs.CWD.Exists(path, "/.") {
			dirs = append(dirs, path)
		} else if path != roots.Host().Dev+"/null" {
			files = append(files, conffile.File{Name: rawfs.Base(path), Path: path})
		}
	}
	return dirs, files
}

func openCatalog(system *builtin.System, sources Sources) *catalog {
	dir, other := moduleDirs(&system.Roots)
	if sources.ModuleDir != "" {
		dir = sources.ModuleDir
	}
	c := &catalog{top: system.Roots.Top, dir: dir, log: system.Log}
	c.aliasIndex.kind, c.symbolIndex.kind, c.omittedIndex.kind = index.Aliases, index.Symbols, index.Omitted
	c.depIndex.kind, c.builtinIndex.kind = index.Dependencies, index.Builtins

	dirs, single := sources.configPaths(&system.Roots)
	softdep := conffile.File{Name: "modules.softdep", Path: dir + "/modules.softdep"}
	c.stamp.Add(dir, other)
	c.stamp.Add(dirs...)
	files, findings := conffile.List(dirs, ".conf", append(single, softdep)...)
	c.stamp.AddFiles(files)
	for _, file := range files {
		content, err := file.Text()
		if err != nil && !errors.Is(err, unix.ENOENT) {
			findings = append(findings, conffile.Finding{File: file.Path, Cause: err.Error()})
		}
		findings = append(findings, c.parse(file.Path, content)...)
	}
	conffile.Log(c.log, findings)
	c.addCmdline(system.Cmdline())
	return c
}

func (c *catalog) close() {
	c.aliasIndex.Close()
	c.symbolIndex.Close()
	c.depIndex.Close()
	c.builtinIndex.Close()
	c.omittedIndex.Close()
}

// openIndex reports whether one form of an index could be opened.
func (c *catalog) openIndex(x *lazyIndex, binary bool) bool {
	var err error
	x.Close()
	x.Index, err = index.Open(c.dir, x.kind, binary)
	// A file that appears, or is renamed into place since, shows in the stamp of the directory.
	if !errors.Is(err, unix.ENOENT) {
		c.stamp.Add(x.Path)
		if err != nil {
			c.log.Warn(x.Path, ": ", err.Error())
		}
	}
	return err == nil
}

// lookup asks an index, in its text form if the binary one is missing or damaged.
func (c *catalog) lookup(x *lazyIndex, key string) []string {
	if !x.opened {
		x.opened = true
		if !c.openIndex(x, true) && !c.openIndex(x, false) {
			c.reportMissing(x)
		}
	}
	values, err := x.Lookup(key)
	if err != nil {
		c.log.Warn(x.Path, ": ", err.Error())
		c.openIndex(x, false)
		values, _ = x.Lookup(key) // only the binary form can be damaged
	}
	return values
}

// reportMissing says once that modules cannot be found. A kernel that has none needs no index.
func (c *catalog) reportMissing(x *lazyIndex) {
	needed := x.kind == index.Aliases || x.kind == index.Dependencies
	if needed && !c.unindexed && !rawfs.CWD.Exists(x.Path) && holdsModule(c.dir) {
		c.unindexed = true
		c.log.Warn(c.dir, " has modules but no ", string(x.kind), ", so they cannot be found; run depmod")
	}
}

func holdsModule(dir string) bool {
	entries, _ := rawfs.CWD.List(dir)
	return slices.ContainsFunc(entries, func(entry rawfs.Entry) bool {
		return strings.Contains(entry.Name, ".ko") || entry.Type == unix.DT_DIR && holdsModule(dir+"/"+entry.Name)
	})
}

// modules returns the modules that a name or alias in normal form stands for. The first source that knows it decides.
func (c *catalog) modules(alias string) []string {
	var names []string
	for _, d := range c.aliases {
		if glob.Match(d.name, alias) && !slices.Contains(names, d.value) {
			names = append(names, d.value)
		}
	}
	switch {
	case names != nil:
		return names
	// A device's alias has a colon, and no module's name does.
	case strings.IndexByte(alias, ':') < 0 && c.lookup(&c.depIndex, alias) != nil, c.installs.named(alias) != nil:
		return []string{alias}
	case strings.HasPrefix(alias, "symbol:"):
		return c.lookup(&c.symbolIndex, alias)
	}
	return c.lookup(&c.aliasIndex, alias)
}

// builtIn returns the modules inside the kernel that a name or alias in normal form stands for.
// It may read a file of some size, so it is not for the alias of every device.
func (c *catalog) builtIn(alias string) (modules []string) {
	if c.lookup(&c.builtinIndex, alias) != nil {
		return []string{alias}
	}
	// The file is a list of "MODULE.KEY=VALUE", each ended by a NUL.
	info, _ := rawfs.CWD.ReadFile(index.MaxSize, c.dir, "/modules.builtin.modinfo")
	for entry := range strings.SplitSeq(info, "\x00") {
		module, rest, _ := strings.Cut(entry, ".")
		if pattern, ok := strings.CutPrefix(rest, "alias="); ok && glob.Match(index.Normal(pattern), alias) && !slices.Contains(modules, module) {
			modules = append(modules, strings.Clone(module))
		}
	}
	return modules
}

// files returns the path of a module, or "", and those of the modules it needs, the most basic last.
func (c *catalog) files(module string) (path string, needs []string) {
	lines := c.lookup(&c.depIndex, module)
	if lines == nil {
		return "", nil
	}
	path, rest, _ := strings.Cut(lines[0], ":")
	for rest = text.TrimLeft(rest); rest != ""; {
		var need string
		need, rest = cutWord(rest)
		needs = append(needs, need)
	}
	return path, needs
}

func (c *catalog) absolute(path string) string {
	if path[0] == '/' {
		return c.top + path
	}
	return c.dir + "/" + path
}
