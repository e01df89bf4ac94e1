package udevadm

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/control"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

func controlCommand() getopt.Command {
	return getopt.Command{
		Usage: "OPTION...",
		About: "Give orders to the running daemon, in the order of the options, and wait until it has acted.",
		Options: []getopt.Option{
			{Name: "reload", Short: 'R', Help: "Read rules and other configuration again"},
			{Name: "reload-rules"},
			{Name: "log-level", Short: 'l', Value: "LEVEL", Help: "Log from this syslog level, such as debug or err"},
			{Name: "log-priority", Value: "LEVEL"},
			{Name: "trace", Value: "BOOL", Help: "Log each step of the rules"},
			{Name: "stop-exec-queue", Short: 's', Help: "Queue events without handling them"},
			{Name: "start-exec-queue", Short: 'S', Help: "Handle events again"},
			{Name: "property", Short: 'p', Value: "KEY=VALUE", Help: "Give every event a property; KEY= takes it away"},
			{Name: "env", Value: "KEY=VALUE"},
			{Name: "children-max", Short: 'm', Value: "N", Help: "Handle at most N events at once"},
			{Name: "revert", Help: "First undo the settings made earlier with this verb"},
			{Name: "ping", Help: "Only wait for an answer"},
			{Name: "exit", Short: 'e', Help: "End the daemon; must be the last order"},
			{Name: "load-credentials", Help: "Install udev.conf.* and udev.rules.* credentials"},
			{Name: "timeout", Short: 't', Value: "SECONDS", Help: "Wait at most this long (default 60)"},
		},
		Examples: `udevadm control --reload
udevadm control --log-level=debug --children-max=1`,
	}
}

func runControl(p *cli.Process, line getopt.Line) error {
	timeout, err := durationOption(line, "timeout", time.Minute)
	if err == nil {
		err = refuseOperands(line)
	}
	if err != nil {
		return err
	}
	var requests []control.Request
	for _, option := range line.Options {
		if option.Name == "timeout" || option.Name == "load-credentials" {
			continue
		}
		if n := len(requests); n > 0 && requests[n-1].Kind == control.Exit {
			return errors.New("--" + option.Name + " comes after --exit, when no daemon is left to act on it")
		}
		request, err := requestFor(option)
		if err != nil {
			return err
		}
		if request.Kind == control.Revert { // As in systemd, it spares what the same command sets.
			requests = append([]control.Request{request}, requests...)
		} else {
			requests = append(requests, request)
		}
	}
	if requests == nil && !line.Has("load-credentials") {
		return errors.New("an order is needed, such as --reload; see udevadm control --help")
	}
	if leavesHostAlone(p) {
		return nil
	}
	if line.Has("load-credentials") {
		if err := loadCredentials(p); err != nil || requests == nil {
			return err
		}
	}
	switch err = control.Send(p.Roots.Run, timeout, requests...); {
	case control.IsAbsent(err):
		return errors.New("no daemon is listening at " + control.Path(p.Roots.Run))
	case edition.Small && errors.Is(err, unix.EPROTOTYPE):
		return errors.New("the daemon speaks only Varlink, which" + edition.LeftOut)
	case errors.Is(err, unix.ETIMEDOUT) && line.Has("exit"):
		return errors.New("timed out before the daemon had ended" + blockers(p))
	}
	return err
}

func requestFor(option getopt.Given) (r control.Request, err error) {
	ok, wanted := true, ""
	switch option.Name {
	case "reload", "reload-rules":
		r.Kind = control.Reload
	case "stop-exec-queue":
		r.Kind = control.StopExecQueue
	case "start-exec-queue":
		r.Kind = control.StartExecQueue
	case "revert":
		r.Kind = control.Revert
	case "ping":
		r.Kind = control.Ping
	case "exit":
		r.Kind = control.Exit
	case "log-level", "log-priority":
		level, valid := logger.ParseLevel(option.Value)
		r.Kind, r.Number = control.SetLogLevel, int(level)
		ok, wanted = valid, "emerg, alert, crit, err, warning, notice, info, debug or 0 to 7"
	case "trace":
		on, valid := text.ParseBool(option.Value)
		if r.Kind, ok, wanted = control.SetTrace, valid, "yes or no"; on {
			r.Number = 1
		}
	case "property", "env":
		r.Kind, r.Text = control.SetEnv, option.Value
		ok, wanted = strings.IndexByte(option.Value, '=') > 0, "KEY=VALUE"
	case "children-max":
		n, parseErr := strconv.ParseUint(option.Value, 10, 31)
		r.Kind, r.Number = control.SetChildrenMax, int(n)
		ok, wanted = parseErr == nil, "a number"
	}
	if !ok {
		err = badValue(option.Name, option.Value, wanted)
	}
	return r, err
}

// loadCredentials copies the configuration that a service manager passed as credentials to where the daemon reads it.
func loadCredentials(p *cli.Process) error {
	dir := p.Getenv("CREDENTIALS_DIRECTORY")
	entries, _ := rawfs.CWD.List(dir) // Most services are given none.
	for _, entry := range entries {
		var target string
		if name, ok := strings.CutPrefix(entry.Name, "udev.conf."); ok {
			target = p.Roots.Volatile("udev/udev.conf.d/" + name + ".conf")
		} else if name, ok := strings.CutPrefix(entry.Name, "udev.rules."); ok {
			target = p.Roots.Volatile("udev/rules.d/" + name + ".rules")
		} else {
			continue
		}
		if edition.Small { // Only now, since systemd gives this order at every boot.
			return errors.New("--load-credentials" + edition.LeftOut)
		}
		content, err := os.ReadFile(dir + "/" + entry.Name)
		if err != nil {
			return err
		}
		_ = rawfs.CWD.MkdirAll(rawfs.Parent(target)) // The write reports the cause.
		if err = os.WriteFile(target+"~", content, 0o644); err == nil {
			err = os.Rename(target+"~", target)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
