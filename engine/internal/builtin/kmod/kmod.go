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
	// Sources may be set before the first use.
	Sources Sources

	system *builtin.System
	insert func(system *builtin.System, path, options string) error
	unload func(system *builtin.System, module string) error

	mu      sync.Mutex // never held while a module loads
	catalog *catalog   // nil until it is needed
	loading map[string]chan struct{}
}

// New returns a Loader that has read nothing yet.
func New(system *builtin.System) *Loader {
	return &Loader{system: system, insert: insert, unload: unload}
}

// Run is the builtin: "load [ALIAS...]", by default for the device's MODALIAS.
// A module that fails to load is logged, and does not fail the rule.
func (l *Loader) Run(call *builtin.Call) error {
	if len(call.Args) == 0 && call.DryRun { // systemd's "udevadm test-builtin kmod DEVICE" succeeds.
		return nil
	} else if len(call.Args) == 0 || call.Args[0] != "load" {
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
			if failure := l.follow(steps, call, nil); failure != nil {
				failure.log(call.Log)
			}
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

// Close releases the indexes. A later call opens them again.
func (l *Loader) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.catalog != nil {
		l.forget()
	}
}

func (l *Loader) forget() {
	l.catalog.close()
	l.catalog = nil
}

// consult is the only way to the mapped files. What read keeps must not point into them.
func (l *Loader) consult(log logger.Logger, read func(*catalog)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.catalog == nil {
		l.catalog = openCatalog(l.system, l.Sources)
	}
	defer l.surviveFault(debug.SetPanicOnFault(true), log)
	read(l.catalog)
}

// plans returns the steps for each module of an alias that is neither loaded nor blacklisted.
func (l *Loader) plans(alias string, log logger.Logger) (plans [][]step) {
	alias = index.Normal(alias)
	l.consult(log, func(c *catalog) {
		modules := c.modules(alias)
		if modules == nil {
			log.Debug("no loadable module for ", alias)
		}
		for _, module := range modules {
			if c.blacklist.named(module) != nil {
				log.Debug("module ", module, " is blacklisted")
			} else if l.isLive(module) {
				log.Debug("module ", module, " is loaded already")
			} else if steps, err := c.plan(target{module, alias}, variant{}); err != nil {
				log.Warn("cannot load module ", module, ": ", err.Error())
			} else {
				plans = append(plans, steps)
			}
		}
	})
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

// follow takes steps until a required one fails, and returns that failure. Unless it is nil,
// announce hears of each step that is about to be taken.
func (l *Loader) follow(steps []step, call *builtin.Call, announce func(step)) *failure {
	for _, s := range steps {
		err := l.take(s, call, announce)
		if err != nil && s.required {
			return &failure{s.module, err}
		} else if err != nil {
			call.Log.Debug((&failure{s.module, err}).Error())
		}
	}
	return nil
}

func (l *Loader) take(s step, call *builtin.Call, announce func(step)) error {
	defer l.release(s.module, l.claim(s.module))
	if l.isLive(s.module) {
		return nil
	} else if s.command == "" && s.path == "" {
		return errNoModule
	}
	if announce != nil {
		announce(s)
	}
	if l.system.DryRun {
		call.Log.Debug("would load module ", s.module)
		return nil
	}
	var err error
	if s.command != "" {
		err = runCommand(call.Spawn, "install", s.script(), s.module)
	} else {
		call.Log.Debug("loading ", s.path, " ", s.options)
		if err = l.insert(l.system, s.path, s.options); err == unix.EEXIST {
			err = nil
		} else if err == unix.EPERM && s.forbidden {
			err = errForbidden
		}
	}
	l.recordOutcome(s.module, err)
	return err
}

// script returns a step's install command as the shell gets it.
func (s step) script() string { return strings.ReplaceAll(s.command, "$CMDLINE_OPTS", s.options) }

// runCommand runs a module's install or remove command.
func runCommand(spawn func(argv []string) error, kind, script, module string) error {
	if spawn == nil {
		return errors.New("its " + kind + " command cannot run here")
	}
	if err := spawn([]string{"/bin/sh", "-c", `export MODPROBE_MODULE="$0"; ` + script, module}); err != nil {
		return errors.New("its " + kind + " command failed: " + err.Error())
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
