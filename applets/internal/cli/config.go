package cli

import (
	"errors"
	"os"
	"os/signal"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/snapshot"
)

// Configure reads udev.conf, and returns it with a logger to standard error at its level.
func (p *Process) Configure() (config.Config, logger.Logger) {
	settings, findings := config.Load(p.Roots, p.Getenv)
	log := logger.New(p.Stderr, settings.LogLevel)
	conffile.Log(log, findings)
	return settings, log
}

// WithConfiguredRoots returns p with the device directory and database that udev.conf names.
// Mistakes in the file are left for the daemon to report, as scripts run such commands in loops.
func (p *Process) WithConfiguredRoots() *Process {
	settings, _ := config.Load(p.Roots, p.Getenv)
	configured := *p
	configured.Roots = settings.Roots
	return &configured
}

// IsHost reports whether the process works on the running system, and not on a fake one in a test.
// Only then may it listen to the kernel, broadcast, or write to the system's logs.
func (p *Process) IsHost() bool { return p.Roots.Top == "" }

// ConfigureElsewhere is Configure for a command with the options --root and --snapshot, which take the
// configuration and the devices from another machine. The caller calls cleanup when it is done.
func (p *Process) ConfigureElsewhere(line *getopt.Line) (settings config.Config, log logger.Logger, cleanup func(), err error) {
	other := *p
	if root, given := line.Lookup("root"); given {
		if other.Roots.Top, err = existingDir(root); err != nil {
			return settings, log, nil, err
		}
	}
	settings, log = other.Configure()
	if line.Has("root") { // Its udev_root and udev_db are not where this machine's devices are.
		settings.Roots.Dev, settings.Roots.Run = p.Roots.Dev, p.Roots.Run
	}
	cleanup = func() {}
	if path, given := line.Lookup("snapshot"); given {
		settings.Roots, cleanup, err = LoadSnapshot(path, settings.Roots)
		if err == nil && !line.Has("root") {
			log.Warn("the devices are the snapshot's, but the rules and other configuration are this machine's; --root=DIR takes those below DIR")
		}
	}
	return settings, log, cleanup, err
}

// LoadSnapshot is snapshot.Load for a command, which also cleans up when it is interrupted or its reader goes away.
func LoadSnapshot(path string, base roots.Roots) (roots.Roots, func(), error) {
	if edition.Small {
		return base, func() {}, errors.New("--snapshot" + edition.LeftOut)
	}
	r, remove, err := snapshot.Load(path, base)
	if err != nil {
		return r, nil, err
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGHUP, unix.SIGPIPE)
	go func() {
		if caught, ok := (<-signals).(unix.Signal); ok {
			remove()
			os.Exit(128 + int(caught))
		}
	}()
	return r, func() {
		remove()
		signal.Stop(signals)
		close(signals)
	}, nil
}

func existingDir(dir string) (string, error) {
	// Neither filepath.Abs nor os.Stat, which would bring 100 KiB that format dates into the small build.
	var err error
	if !filepath.IsAbs(dir) {
		var current string
		current, err = unix.Getwd()
		dir = current + "/" + dir
	}
	if dir = filepath.Clean(dir); err == nil {
		if err = unix.Access(dir+"/", unix.F_OK); err != nil {
			err = &os.PathError{Op: "stat", Path: dir + "/", Err: err}
		}
	}
	if dir == "/" {
		dir = ""
	}
	return dir, err
}
