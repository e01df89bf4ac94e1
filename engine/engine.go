// Package engine is udevbox for an init that is written in Go.
//
// [Coldplug] or [Start] manages the machine's devices in the caller's process, as udevd would. Both need root,
// and /proc, /sys and /dev mounted. [WaitForLabel] and [Subscribe] also work beside a separate daemon.
//
// The packages below this one are the applets' parts, and can change in any release.
package engine

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/daemon"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// Coldplug loads drivers, makes links and names interfaces for the present devices and those that their drivers
// bring, as "udevd --once" does. It leaves nothing running, so a device that comes later is not handled.
//
// A bad rule or a failed event is no error: it is a line written to log, which may be nil.
// When ctx ends, Coldplug lets the running events finish and returns the context's error.
func Coldplug(ctx context.Context, log io.Writer) error {
	options, err := configure(ctx, log)
	if err != nil {
		return err
	}
	if err := daemon.Once(ctx.Done(), options); err != nil {
		return err
	}
	return ctx.Err()
}

// ColdplugUntil is a [Coldplug] that ends as soon as there is a device for each match, as "udevd --once --until" does.
// A match is what [WaitFor] takes, such as "LABEL=root". It returns the nodes, in the order of the matches.
//
// The drivers that can lead to the matches are loaded first, and the others only while one is unmet. A later
// [Coldplug] or [Start] does the rest. When ctx ends first, the error wraps the context's, and says what was seen.
func ColdplugUntil(ctx context.Context, log io.Writer, matches ...string) (nodes []string, err error) {
	options, err := configure(ctx, log)
	if err != nil {
		return nil, err
	}
	if nodes, err = daemon.Until(ctx.Done(), options, matches); err != nil && ctx.Err() != nil {
		err = errors.Join(ctx.Err(), err)
	}
	return nodes, err
}

// configure reads the settings that udevd would have.
func configure(ctx context.Context, out io.Writer) (event.Options, error) {
	if err := ctx.Err(); err != nil {
		return event.Options{}, err
	} else if os.Geteuid() != 0 {
		return event.Options{}, errors.New("only root can manage devices")
	} else if out == nil {
		out = io.Discard
	}
	settings, findings := config.Load(roots.Host(), os.Getenv)
	if _, err := os.Stat(settings.Roots.Sys + "/devices"); err != nil {
		return event.Options{}, errors.New("sysfs is not mounted on " + settings.Roots.Sys)
	}
	log, line := logger.New(out, settings.LogLevel), cmdline.Read(settings.Roots.Proc)
	conffile.Log(log, findings)
	settings.ApplyKernelOptions(line, log)
	log.SetLevel(settings.LogLevel)
	return event.Options{Config: settings, Log: log, Getenv: os.Getenv, Cmdline: line}, nil
}
