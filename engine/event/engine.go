// Package event takes one event through the rules and applies the result.
//
// The daemon, one-shot coldplug, the hotplug helper and the diagnostic verbs of udevadm are all callers
// of an Engine. They differ in where events come from, and in the Mode.
package event

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/builtin"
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

	loading sync.Mutex
	loaded  atomic.Pointer[loadedRules]
	globals atomic.Pointer[map[string]string]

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
	e.nodes = node.Directory{Path: r.Dev, Proc: r.Proc, Store: tree.Store}
	e.runner.Proc, e.runner.Null, e.runner.TimeoutSignal = r.Proc, roots.Under(r.Top).Dev+"/null", o.Config.TimeoutSignal
	e.runner.OwnsProcess, e.runner.Confined = o.OwnsProcess, o.Mode != Real
	e.renamer = rename.New(r.Run, o.Log)
	e.scheme = sync.OnceValue(func() naming.Scheme {
		scheme, err := netnames.Scheme(e.system.Cmdline(), o.Getenv)
		if err != nil {
			o.Log.Warn(err.Error())
		}
		return scheme
	})
	e.makesNodes = sync.OnceValue(func() bool { return !o.Replay && !e.nodes.IsDevtmpfs() })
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
	loaded, watched := new(loadedRules), only == nil
	if watched {
		loaded.stamp.Add(e.Config.RulesDirs()...)
		loaded.stamp.Add(e.Config.Roots.Etc("passwd"), e.Config.Roots.Etc("group"))
	}
	files, findings := e.Config.RulesFiles()
	conffile.Log(e.Log, findings)
	if watched {
		loaded.stamp.AddFiles(files)
	}
	options := RuleOptions(&e.Config)
	options.Only = only
	loaded.set, findings = rules.Load(files, options)
	conffile.Log(e.Log, findings)
	e.loaded.Store(loaded)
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
	e.loading.Lock()
	defer e.loading.Unlock()
	globals := make(map[string]string)
	if old := e.globals.Load(); old != nil && key != "" {
		for k, v := range *old {
			globals[k] = v
		}
	}
	globals[key] = value
	e.globals.Store(&globals)
}

// Uptime returns the time since boot. Long-lived structures keep this and no time.Time,
// which would bring 80 KiB that format dates into the small build.
func (e *Engine) Uptime() time.Duration { return time.Duration(e.monotonic()) }

// Reap collects the child processes that have exited. It needs OwnsProcess.
func (e *Engine) Reap() { e.runner.Reap() }

// Modules returns the kernel modules that an alias or name stands for.
func (e *Engine) Modules(alias string) []string { return e.builtins.kmod.Resolve(alias) }
