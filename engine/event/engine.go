// Package event takes one event through the rules and applies the result.
//
// The daemon, one-shot coldplug, the hotplug helper and the diagnostic verbs of udevadm are all callers
// of an Engine. They differ in where events come from, and in the Mode.
package event

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/defaults"
	"github.com/udevbox/udevbox/engine/internal/node"
	"github.com/udevbox/udevbox/engine/internal/rename"
	"github.com/udevbox/udevbox/engine/internal/spawn"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/engine/uevent"
	"github.com/udevbox/udevbox/naming"
)

// Mode says how far an Engine goes.
type Mode uint8

const (
	// Real applies what the rules decide.
	Real Mode = iota
	// Test changes nothing. It runs PROGRAM and IMPORT{program}, without the rights to change the system.
	Test
	// DryRun changes nothing and runs no outside program.
	DryRun
)

// Options are what an Engine is made from.
type Options struct {
	Config config.Config
	Log    logger.Logger
	Getenv func(string) string
	Mode   Mode
	// Replay says that sysfs is a recording, so no node or interface is asked anything. The Mode is not Real.
	Replay bool
	// Helper says that the kernel started this process for one event. Programs then get the 2005 manual's variables.
	Helper bool
	// OwnsProcess says that nothing else in this process starts programs, so that detached ones can be found.
	OwnsProcess bool
	// Cmdline, if not nil, saves reading the kernel's command line again.
	Cmdline cmdline.Line
	// Socket, if not nil, is where finished events are broadcast.
	Socket *uevent.Socket
	// Stage, if not nil, manages the nodes in place of the Engine.
	Stage *Stage
}

// Stage is another device manager's work, such as mdev's, that comes first in each event. With one, the Engine keeps
// only links, records and broadcasts: it changes no node, locks no disk and watches nothing.
type Stage struct {
	// Handle returns the name of the device's node below the device directory, or "" if it has none.
	// It may take any time. Replayed says that the event was made up, since the real one was lost.
	Handle func(text string, replayed bool) (node string)
	// Rules is given the default rules, and returns those that apply.
	Rules func(builtin []conffile.File) ([]conffile.File, []conffile.Finding)
}

// Engine is what events share. It is safe for concurrent use.
type Engine struct {
	Options
	Tree *device.Tree

	system         builtin.System
	builtins       catalog
	nodes          node.Directory
	runner         spawn.Runner
	renamer        *rename.Renamer
	scheme         func() naming.Scheme
	makesNodes     func() bool
	virtualization func() string
	readOnlyDisks  func() bool

	monotonic func() int64

	settings atomic.Pointer[config.Config] // Config, until Reconfigure
	loading  sync.Mutex
	loaded   atomic.Pointer[loadedRules]
	globals  atomic.Pointer[map[string]string]

	programsRun atomic.Uint32
	unwritten   unwritten
}

type loadedRules struct {
	set   *rules.Set
	stamp conffile.Stamp
}

// New returns an Engine. It reads the rules when they are first needed.
func New(o Options) (*Engine, error) {
	r := o.Config.Roots
	tree, err := device.Open(r)
	if err != nil {
		return nil, err
	}
	e := &Engine{Options: o, Tree: tree, monotonic: newMonotonicClock()}
	e.system = newSystem(r, o.Getenv, o.Log, o.Cmdline)
	e.system.DryRun, e.system.Replay = o.Mode != Real, o.Replay
	e.settings.Store(&e.Config)
	e.nodes = node.Directory{Path: r.Dev, Proc: r.Proc, Store: tree.Store, Log: o.Log, Shared: o.Stage != nil}
	// Programs are real processes, also where the devices are not.
	e.runner.Proc, e.runner.Null = roots.Host().Proc, roots.Under(r.Top).Dev+"/null"
	e.runner.OwnsProcess, e.runner.Confined = o.OwnsProcess, o.Mode != Real
	e.renamer = rename.New(r.Run, o.Log)
	e.scheme = sync.OnceValue(func() naming.Scheme {
		scheme, err := netnames.Scheme(e.system.Cmdline(), o.Getenv)
		if err != nil {
			o.Log.Warn(err.Error())
		}
		return scheme
	})
	e.makesNodes = sync.OnceValue(func() bool { return !o.Replay && o.Stage == nil && !e.nodes.IsDevtmpfs() })
	e.virtualization = sync.OnceValue(func() string { return host.Virtualization(&e.system.Roots) })
	e.readOnlyDisks = sync.OnceValue(func() bool { return e.system.Cmdline().Bool("udev.blockdev_read_only", false) })
	e.builtins = newCatalog(&e.system, e.scheme)
	return e, nil
}

func newSystem(r roots.Roots, getenv func(string) string, log logger.Logger, line cmdline.Line) builtin.System {
	return builtin.System{Roots: r, Getenv: getenv, Log: log, Cmdline: sync.OnceValue(func() cmdline.Line {
		if line == nil {
			return cmdline.Read(r.Proc)
		}
		return line
	})}
}

// Close releases the Engine's files and sockets. No event may be running.
func (e *Engine) Close() {
	e.builtins.close()
	e.renamer.Close()
	e.Tree.Close()
}

// RuleOptions returns the options that an Engine with the settings c compiles rules with.
func RuleOptions(c *config.Config) rules.Options {
	return rules.Options{Dialect: c.Dialect, Resolve: c.Resolve, Etc: c.Roots.Etc("."), Builtins: Builtins()}
}

// Rules returns the rules that new events get.
func (e *Engine) Rules() *rules.Set {
	if loaded := e.loaded.Load(); loaded != nil {
		return loaded.set
	}
	e.loading.Lock()
	defer e.loading.Unlock()
	if e.loaded.Load() == nil {
		e.loadRules(nil)
	}
	return e.loaded.Load().set
}

// loadRules compiles what one event needs of the rules or, if only is nil, all of them.
func (e *Engine) loadRules(only *rules.Subject) {
	settings, loaded, watched := e.Settings(), new(loadedRules), only == nil
	if watched {
		loaded.stamp.Add(settings.RulesDirs()...)
		loaded.stamp.Add(settings.Roots.Etc("passwd"), settings.Roots.Etc("group"))
	}
	var files []conffile.File
	var findings []conffile.Finding
	if e.Stage != nil {
		files, findings = e.Stage.Rules(defaults.Rules())
	} else {
		files, findings = settings.RulesFiles()
	}
	conffile.Log(e.Log, findings)
	if watched {
		loaded.stamp.AddFiles(files)
	}
	options := RuleOptions(settings)
	options.Only, options.MakesNodes = only, e.makesNodes
	loaded.set, findings = rules.Load(files, options)
	conffile.Log(e.Log, findings)
	e.loaded.Store(loaded)
}

// Settings returns those that new events get. They must not be changed.
func (e *Engine) Settings() *config.Config { return e.settings.Load() }

// Reconfigure replaces the settings, but for the directories. Those that concern rules count from the next forced Refresh.
func (e *Engine) Reconfigure(settings config.Config) {
	settings.Roots = e.Config.Roots
	e.settings.Store(&settings)
}

// Refresh reads again whatever configuration has changed on disk, or with force the rules in any case.
// Running events keep what they have.
func (e *Engine) Refresh(force bool) {
	e.loading.Lock()
	defer e.loading.Unlock()
	if loaded := e.loaded.Load(); force || loaded != nil && loaded.stamp.Changed() {
		e.Log.Debug("reading the rules again")
		e.loadRules(nil)
	}
	e.builtins.refresh()
}

// RememberAncestors lets events share what they learn about the devices above theirs, and drops what
// they have learnt so far. The Engine drops it too whenever a device goes away or moves.
func (e *Engine) RememberAncestors() {
	e.Tree.RememberAncestors()
	e.builtins.hwdb.RememberAncestors()
}

// SetGlobal sets a property that the rules of every event see, or with an empty value unsets it.
// An empty key unsets them all.
func (e *Engine) SetGlobal(key, value string) {
	for {
		old, globals := e.globals.Load(), make(map[string]string)
		if old != nil && key != "" {
			maps.Copy(globals, *old)
		}
		if globals[key] = value; e.globals.CompareAndSwap(old, &globals) {
			return
		}
	}
}

// Uptime returns the time since boot. Long-lived structures keep this and no time.Time,
// which would bring 80 KiB that format dates into the small build.
func (e *Engine) Uptime() time.Duration { return time.Duration(e.monotonic()) }

// Reap collects the child processes that have exited. It needs OwnsProcess.
func (e *Engine) Reap() { e.runner.Reap() }

// Modules returns the kernel modules that an alias or name stands for.
func (e *Engine) Modules(alias string) []string { return e.builtins.kmod.Resolve(alias) }
