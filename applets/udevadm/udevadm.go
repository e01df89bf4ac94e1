// Package udevadm is the administrator's tool: it queries devices, asks for events, waits for them,
// controls the daemon and explains rules. Each verb has a file.
package udevadm

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// verb is one subcommand.
type verb struct {
	name    string
	summary string // its line in "udevadm --help"
	// command describes its command line. The dispatcher fills in Name, and adds --version.
	command func() getopt.Command
	// run does the work. An error is printed as "udevadm VERB: cause" and exits with 1, unless it is an exitCode.
	run func(p *cli.Process, line getopt.Line) error
}

// exitCode ends a verb that has said all it has to say.
type exitCode int

func (e exitCode) Error() string { return "exit code " + strconv.Itoa(int(e)) }

func verbs() []verb {
	deviceVerbs := []verb{
		{"info", "Show what sysfs and the database hold about devices", infoCommand, runInfo},
		{"trigger", "Ask the kernel to send events again", triggerCommand, runTrigger},
		{"settle", "Wait until every event is handled", settleCommand, runSettle},
		{"control", "Give orders to the daemon", controlCommand, runControl},
		{"monitor", "Print events as they happen", monitorCommand, runMonitor},
		{"wait", "Wait for a device, by path or by property", waitCommand, runWait},
		{"list", "List disks, interfaces and hardware that lacks a driver", listCommand, runList},
	}
	if !edition.Small {
		deviceVerbs = append(deviceVerbs,
			verb{"lock", "Run a command while disks are locked", lockCommand, runLock},
			verb{"hwdb", "Compile or query the hardware database", hwdbCommand, runHwdb},
			verb{"snapshot", "Save devices to a file, to try rules elsewhere", snapshotCommand, runSnapshot},
		)
	}
	for i, v := range deviceVerbs {
		deviceVerbs[i].run = func(p *cli.Process, line getopt.Line) error { return v.run(p.WithConfiguredRoots(), line) }
	}
	if edition.Small {
		return deviceVerbs
	}
	return append(deviceVerbs, ruleVerbs()...)
}

// Main runs udevadm on the real system. args does not include the program's name.
func Main(args []string) int { return Run(cli.Host(), args) }

// Run is Main for any surroundings.
func Run(p *cli.Process, args []string) int {
	top := topCommand()
	line, err := top.Parse(args)
	if err != nil {
		return p.Fail(top.Name, err.Error())
	}
	name := ""
	if len(line.Operands) > 0 {
		name = line.Operands[0]
	}
	switch {
	case line.Has("help") || name == "help":
		p.Print(top.Help(), "\nVerbs, each with its own --help:\n")
		for _, v := range verbs() {
			p.Print("  ", cli.Padded(v.name, 14), v.summary, "\n")
		}
		p.Print(p.HelpFooter(cli.About{Rules: true, Log: "standard error. Those of the daemon go to its standard error, or with udevd --daemon to the kernel log"}))
		return 0
	case line.Has("version") || name == "version":
		p.Print(cli.SystemdVersion, "\n")
		return 0
	case line.Has("debug"):
		debugging := *p
		debugging.Environ = append([]string{"SYSTEMD_LOG_LEVEL=debug"}, p.Environ...)
		p = &debugging
	}
	var names []string
	for _, v := range verbs() {
		if v.name == name {
			return v.main(p, line.Operands[1:])
		}
		names = append(names, v.name)
	}
	if name == "" {
		return p.Fail(top.Name, "a verb is needed; choose from ", strings.Join(names, ", "))
	}
	if edition.Small && strings.Contains(" lock hwdb snapshot test test-builtin explain suggest verify cat ", " "+name+" ") {
		return p.Fail(top.Name, name, edition.LeftOut)
	}
	return p.Fail(top.Name, cli.Unknown("verb", name, names))
}

func topCommand() getopt.Command {
	return getopt.Command{
		Name: "udevadm", Usage: "[OPTION]... VERB [ARGUMENT]...", InOrder: true,
		About:   "Query devices, control the device manager and test its rules.",
		Options: []getopt.Option{{Name: "debug", Short: 'd', Help: "Print debugging messages"}, versionOption()},
		Examples: `udevadm info /dev/sda
udevadm trigger --action=add && udevadm settle`,
	}
}

func versionOption() getopt.Option {
	return getopt.Option{Name: "version", Short: 'V', Help: "Print the version of systemd that udevbox matches"}
}

// describe returns the verb's whole command line.
func (v verb) describe() getopt.Command {
	command := v.command()
	command.Name, command.Options = "udevadm "+v.name, append(command.Options, versionOption())
	return command
}

func (v verb) main(p *cli.Process, args []string) int {
	command := v.describe()
	line, exit, done := p.Parse(&command, args)
	if done {
		return exit
	} else if line.Has("version") {
		p.Print(cli.SystemdVersion, "\n")
		return 0
	}
	switch err := v.run(p, line).(type) {
	case nil:
		return 0
	case exitCode:
		return int(err)
	default:
		return p.Fail(command.Name, err.Error())
	}
}

// durationOption returns the time span given for an option, or fallback if there is none.
func durationOption(line getopt.Line, name string, fallback time.Duration) (time.Duration, error) {
	value := line.Get(name)
	if value == "" {
		return fallback, nil
	}
	span, ok := text.ParseDuration(value)
	if !ok {
		return 0, badValue(name, value, "seconds, a span such as \"1min 30s\", or \"infinity\"")
	}
	return span, nil
}

// boolOption returns the yes or no given for an option, or fallback if there is none.
func boolOption(line getopt.Line, name string, fallback bool) (bool, error) {
	value, given := line.Lookup(name)
	if !given {
		return fallback, nil
	}
	on, ok := text.ParseBool(value)
	if !ok {
		return false, badValue(name, value, "yes or no")
	}
	return on, nil
}

// choiceOption returns the word given for an option, or fallback if there is none. "help" lists the choices and ends the verb.
func choiceOption(p *cli.Process, line getopt.Line, name, fallback string, choices ...string) (string, error) {
	value, given := line.Lookup(name)
	switch {
	case !given:
		return fallback, nil
	case value == "help":
		p.Print(strings.Join(choices, "\n"), "\n")
		return "", exitCode(0)
	case !slices.Contains(choices, value):
		return "", errors.New(cli.Unknown("--"+name, value, choices))
	}
	return value, nil
}

// actionOption returns the value of --action.
func actionOption(p *cli.Process, line getopt.Line, fallback string) (string, error) {
	return choiceOption(p, line, "action", fallback, "add", "remove", "change", "move", "online", "offline", "bind", "unbind")
}

func badValue(option, value, wanted string) error {
	return errors.New("--" + option + " takes " + wanted + ", not \"" + value + "\"")
}

func refuseOperands(line getopt.Line) error {
	if len(line.Operands) > 0 {
		return errors.New("unexpected argument \"" + line.Operands[0] + "\"; this verb takes only options")
	}
	return nil
}

// leavesHostAlone reports, and says, that this is a chroot. Package scripts call udevadm in one,
// where the devices and the daemon are those of another system.
func leavesHostAlone(p *cli.Process) bool {
	var ours, inits unix.Stat_t
	if ignore, _ := text.ParseBool(p.Getenv("SYSTEMD_IGNORE_CHROOT")); ignore ||
		unix.Stat(p.Roots.Proc+"/1/root", &inits) != nil || unix.Stat(p.Roots.Top+"/", &ours) != nil ||
		ours.Dev == inits.Dev && ours.Ino == inits.Ino {
		return false
	}
	p.Fail("udevadm", "nothing is done in a chroot; set SYSTEMD_IGNORE_CHROOT=1 to go ahead")
	return true
}
