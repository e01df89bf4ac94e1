// Package modprobe loads and removes kernel modules. It takes the options of kmod's modprobe that the kernel and
// boot scripts use, and shares its code and configuration with the kmod builtin of the rules.
package modprobe

import (
	"cmp"
	"errors"
	"os"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/inspect"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

func command() getopt.Command {
	return getopt.Command{
		Name: "modprobe", Usage: "[OPTION]... MODULE [PARAMETER=VALUE]...",
		About: "Load a kernel module, by its name or an alias, after the modules that it needs.",
		Options: []getopt.Option{
			{Name: "all", Short: 'a', Help: "Take every argument for a module"},
			{Name: "remove", Short: 'r', Help: "Remove the modules, and those that only they need"},
			{Name: "show-depends", Short: 'D', Help: "Print all that loading takes, and load nothing"},
			{Name: "resolve-alias", Short: 'R', Help: "Print the modules that an alias stands for"},
			{Name: "use-blacklist", Short: 'b', Help: "Apply the blacklist to names, not only to aliases"},
			{Name: "ignore-install", Short: 'i', Help: "Ignore the module's install, remove and softdep lines"},
			{Name: "ignore-remove"},
			{Name: "first-time", Help: "Fail if there is nothing to do"},
			{Name: "dry-run", Short: 'n', Help: "Change nothing"},
			{Name: "show"},
			{Name: "verbose", Short: 'v', Help: "Print each action"},
			{Name: "quiet", Short: 'q', Help: "Print no errors"},
			{Name: "syslog", Short: 's', Help: "Send errors to syslog"},
			{Name: "config", Short: 'C', Value: "PATH", Help: "Read this file or directory instead of modprobe.d"},
			{Name: "dirname", Short: 'd', Value: "DIR", Help: "Look for lib/modules below this directory"},
			{Name: "set-version", Short: 'S', Value: "RELEASE", Help: "Use the modules of another kernel"},
		},
		Examples: `modprobe dummy numdummies=2
modprobe -qab ext4 vfat
modprobe -D fs-ext4`,
	}
}

// inherited is the variable in which a modprobe passes options to those that its install commands run.
const inherited = "MODPROBE_OPTIONS"

// Main runs modprobe on the real system. args does not include the program's name.
func Main(args []string) int { return run(cli.Host(), args) }

func run(p *cli.Process, args []string) int {
	c := command()
	args = append(text.SplitQuoted(p.Getenv(inherited)), args...)
	line, exit, done := p.ParseApplet(&c, cli.About{Log: "standard error, or with --syslog to syslog"}, args)
	if done {
		return exit
	} else if len(line.Operands) == 0 {
		return p.Fail(c.Name, "a module is needed; see modprobe --help")
	}
	tool := inspect.Modprobe{
		Roots: p.Roots, Log: newLog(p, &line), DryRun: line.Has("dry-run") || line.Has("show"), Config: line.All("config"),
	}
	if line.Has("dirname") || line.Has("set-version") {
		other := p.Roots
		other.Top = strings.TrimSuffix(cmp.Or(line.Get("dirname"), other.Top), "/")
		tool.ModuleDir = other.Lib("modules/" + cmp.Or(line.Get("set-version"), host.KernelVersion()))
	}
	action := actionOf(&line)
	for _, failure := range tool.Run(action, requests(p, &line, action)) {
		for message := range strings.SplitSeq(failure.Error(), "\n") {
			tool.Log.Error(message)
		}
		exit = 1
	}
	return exit
}

func actionOf(line *getopt.Line) inspect.ModuleAction {
	switch {
	case line.Has("resolve-alias"):
		return inspect.ResolveAlias
	case line.Has("show-depends"):
		return inspect.ShowDependencies
	case line.Has("remove"):
		return inspect.RemoveModule
	}
	return inspect.LoadModule
}

func requests(p *cli.Process, line *getopt.Line, action inspect.ModuleAction) (all []inspect.ModuleRequest) {
	request := inspect.ModuleRequest{
		UseBlacklist:   line.Has("use-blacklist"),
		IgnoreCommands: line.Has("ignore-install") || line.Has("ignore-remove"),
		FirstTime:      line.Has("first-time"),
		Spawn:          func(argv []string) error { return spawn(p, line, argv) },
	}
	if line.Has("verbose") || action == inspect.ShowDependencies || action == inspect.ResolveAlias {
		request.Announce = func(action string) { p.Print(action, "\n") }
	}
	names := line.Operands
	if !line.Has("all") && !line.Has("remove") {
		names, request.Parameters = names[:1], names[1:]
	}
	for _, request.Name = range names {
		all = append(all, request)
	}
	return all
}

// spawn runs an install or remove command to its end, on this process's streams.
func spawn(p *cli.Process, line *getopt.Line, argv []string) error {
	options := ""
	for _, given := range line.Options {
		switch given.Name {
		case "quiet", "verbose", "syslog":
			options += " --" + given.Name
		case "config":
			options += ` --config="` + given.Value + `"`
		}
	}
	environ := []string{inherited + "=" + text.TrimLeft(options)}
	for _, entry := range p.Environ {
		if !strings.HasPrefix(entry, inherited+"=") {
			environ = append(environ, entry)
		}
	}
	pid, err := syscall.ForkExec(argv[0], argv, &syscall.ProcAttr{Env: environ, Files: []uintptr{0, 1, 2}})
	if err != nil {
		return &os.PathError{Op: "run", Path: argv[0], Err: err}
	}
	var status unix.WaitStatus
	for err = unix.EINTR; err == unix.EINTR; {
		_, err = unix.Wait4(pid, &status, 0, nil)
	}
	if status.Signaled() {
		return errors.New("signal " + strconv.Itoa(int(status.Signal())))
	} else if status.ExitStatus() != 0 {
		return errors.New("exit code " + strconv.Itoa(status.ExitStatus()))
	}
	return err
}

func newLog(p *cli.Process, line *getopt.Line) logger.Logger {
	if line.Has("quiet") {
		return logger.Logger{}
	}
	log := logger.New(p.Stderr, logger.Warning)
	if !line.Has("syslog") {
		return log.About("modprobe")
	}
	log.Redirect(syslog(p.Roots.Dev), "modprobe")
	return log
}

// syslog is a device directory, as a writer to its log socket. Where no syslog runs yet, lines go to the kernel's log.
type syslog string

func (dev syslog) Write(line []byte) (int, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err == nil {
		err = unix.Sendto(fd, line, 0, &unix.SockaddrUnix{Name: string(dev) + "/log"})
		rawfs.Close(fd)
	}
	if err != nil {
		err = rawfs.CWD.WriteExisting(string(line), string(dev), "/kmsg")
	}
	return len(line), err
}
