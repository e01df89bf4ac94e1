package udevd

import (
	"errors"
	"strings"
	"time"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/daemon"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// coldplugUntil serves --once --until. It prints a node for each match, in their order.
func coldplugUntil(p *cli.Process, line *getopt.Line, options event.Options) error {
	var matches []string
	for _, option := range line.Options {
		if option.Name == "until" {
			matches = append(matches, option.Value)
		}
	}
	cancel := make(chan struct{})
	if given, ok := line.Lookup("timeout"); ok {
		timeout, ok := text.ParseDuration(given)
		if !ok {
			return errors.New(config.Refusal("--timeout", given, "a time such as 30 or 2min"))
		}
		defer time.AfterFunc(timeout, func() { close(cancel) }).Stop()
	}
	nodes, err := daemon.Until(cancel, options, matches)
	if err == nil {
		p.Print(strings.Join(nodes, "\n"), "\n")
	}
	return err
}
