// Package helper runs ata_id, scsi_id and the other helper programs as applets, for callers outside the rules.
package helper

import (
	"bytes"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/logger"
)

// Names returns the helper programs.
func Names() []string { return event.Helpers() }

// Main runs the helper program name, which is one of Names, and returns its exit code.
func Main(name string, args []string) int {
	p := cli.Host()
	level, ok := logger.ParseLevel(p.Getenv("SYSTEMD_LOG_LEVEL"))
	if !ok {
		level = logger.Info
	}
	output, exit := event.RunHelper(name, args, p.Roots, p.Getenv, logger.New(p.Stderr, level).About(name))
	p.Print(string(output))
	if exit == 0 && bytes.HasPrefix(output, []byte("Usage: "+name+" ")) {
		p.Print(p.HelpFooter(cli.About{}))
	}
	return exit
}
