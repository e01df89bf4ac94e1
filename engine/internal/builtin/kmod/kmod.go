// Package kmod is the kmod builtin. It loads kernel modules as "modprobe --use-blacklist" would.
package kmod

import (
	"errors"
	"runtime/debug"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/kmod/index"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// Loader loads the modules of one system. Its methods are safe for concurrent use.
type Loader struct {
	system *builtin.System
	insert func(system *builtin.System, path, options string) error

	mu      sync.Mutex // never held while a module loads
	catalog *catalog   // nil until it is needed
	loading map[string]chan struct{}
}

// New returns a Loader that has read nothing yet.
func New(system *builtin.System) *Loader { return &Loader{system: system, insert: insert} }

// Run is the builtin: "load [ALIAS...]", by default for the device's MODALIAS.
// A module that fails to load is logged, and does not fail the rule.
func (l *Loader) Run(call *builtin.Call) error {
	if len(call.Args) == 0 || call.Args[0] != "load" {
		return errors.New(`expected "kmod load [ALIAS...]"`)
	}
	aliases := call.Args[1:]
	if len(aliases) == 0 {
		aliases = []string{call.Device.Property("MODALIAS")}
		if aliases[0] == "" {
			return builtin.ErrNoResult
		}
	}
	for _, alias := range aliases {
		for _, steps := range l.plans(alias, call.Log) {
			l.follow(steps, call)
		}
	}
	return nil
}

// Resolve returns the modules that Run would load for alias now, in order.
func (l *Loader) Resolve(alias string) []string {
	var modules []string
	for _, steps := range l.plans(alias, l.system.Log) {
		for _, s := range steps {
			if (s.path != "" || s.command != "") && !slices.Contains(modules, s.module) && !l.isLive(s.module) {
				modules = append(modules, s.module)
			}
		}
	}
	return modules
}

// Refresh forgets the indexes and the configuration if they have changed on disk.
func (l *Loader) Refresh() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.catalog != nil && l.catalog.stamp.Changed() {
		l.forget()
	}
}

func (l *Loader) forget() {
	l.catalog.close()
	l.catalog = nil
}

// plans returns the steps for each module of an alias that is neither loaded nor blacklisted.
// It alone reads the mapped files, and returns nothing that points into them.
func (l *Loader) plans(alias string, log logger.Logger) (plans [][]step) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.catalog == nil {
		l.catalog = openCatalog(l.system)
	}
	defer l.surviveFault(debug.SetPanicOnFault(true), log)

	alias = index.Normal(alias)
	modules := l.catalog.modules(alias)
	if modules == nil {
		log.Debug("no loadable module for ", alias)
	}
	for _, module := range modules {
		if l.catalog.blacklist.has(module) {
			log.Debug("module ", module, " is blacklisted")
		} else if l.isLive(module) {
			log.Debug("module ", module, " is loaded already")
		} else if steps, err := l.catalog.plan(module, alias); err != nil {
			log.Warn("cannot load module ", module, ": ", err.Error())
		} else {
			plans = append(plans, steps)
		}
	}
	return plans
}

// surviveFault recovers from reading a mapped index that was cut short, as busybox's depmod and cp do.
func (l *Loader) surviveFault(wasPanicking bool, log logger.Logger) {
	debug.SetPanicOnFault(wasPanicking)
	switch cause := recover().(type) {
	case nil:
	case interface{ Addr() uintptr }:
		log.Warn("an index in ", l.catalog.dir, " was rewritten during a lookup")
		l.forget()
	default:
		panic(cause)
	}
}

// isLive asks the kernel each time, since anyone may unload a module. One that is still starting does not count:
// loading it again waits for it.
func (l *Loader) isLive(module string) bool {
	fd, err := rawfs.CWD.Open(unix.O_RDONLY, 0, l.system.Roots.Sys, "/module/", module, "/initstate")
	if err != nil {
		return false
	}
	defer rawfs.Close(fd)
	var buffer [16]byte
	state, _ := rawfs.ReadAll(fd, buffer[:0], len(buffer))
	return string(state) == "live\n"
}

func (l *Loader) follow(steps []step, call *builtin.Call) {
	for _, s := range steps {
		err := l.take(s, call)
		if err == nil {
			continue
		}
		level := logger.Warning
		switch err {
		case unix.ENODEV, unix.ENXIO, unix.EOPNOTSUPP, unix.EBUSY, errNoModule:
			level = logger.Debug // a driver that declines the hardware, or "alias NAME off": every boot has some
		case unix.ENOENT:
			err = errors.New("it needs an unknown symbol; see the kernel's log")
		}
		if !s.required {
			level = logger.Debug
		}
		call.Log.Log(level, "cannot load module ", s.module, ": ", err.Error())
		if s.required {
			return
		}
	}
}

var errNoModule = errors.New("modules.dep does not list it")

func (l *Loader) take(s step, call *builtin.Call) error {
	defer l.release(s.module, l.claim(s.module))
	switch {
	case l.isLive(s.module):
		return nil
	case s.command == "" && s.path == "":
		return errNoModule
	case l.system.DryRun:
		call.Log.Debug("would load module ", s.module)
		return nil
	case s.command == "":
		call.Log.Debug("loading ", s.path, " ", s.options)
		if err := l.insert(l.system, s.path, s.options); err != unix.EEXIST {
			return err
		}
		return nil
	case call.Spawn == nil:
		return errors.New("it has an install command, and no program may run here")
	}
	script := `export MODPROBE_MODULE="$0"; ` + strings.ReplaceAll(s.command, "$CMDLINE_OPTS", s.options)
	if err := call.Spawn([]string{"/bin/sh", "-c", script, s.module}); err != nil {
		return errors.New("its install command failed: " + err.Error())
	}
	return nil
}

// claim waits until no other event is loading module. The kernel would read a copy for each, and keep one.
func (l *Loader) claim(module string) chan struct{} {
	done := make(chan struct{})
	for {
		l.mu.Lock()
		other := l.loading[module]
		if other == nil {
			if l.loading == nil {
				l.loading = map[string]chan struct{}{}
			}
			l.loading[module] = done
			l.mu.Unlock()
			return done
		}
		l.mu.Unlock()
		<-other
	}
}

func (l *Loader) release(module string, done chan struct{}) {
	l.mu.Lock()
	delete(l.loading, module)
	l.mu.Unlock()
	close(done)
}
