package event

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/spawn"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/rules"
)

// effects is a Worker as the rules see it.
type effects Worker

func (f *effects) Program(argv []string) (string, bool) { return (*Worker)(f).runProgram(argv) }
func (f *effects) Builtin(argv []string) bool           { return (*Worker)(f).importBuiltin(argv) }
func (f *effects) Node(temporary bool) string           { return (*Worker)(f).reachNode(temporary) }

func (f *effects) Enumerate(prefix, suffix string) string {
	return (*Worker)(f).enumerate(prefix, suffix)
}

func (f *effects) Write(path, value string) error {
	if f.engine.Mode != Real {
		return nil
	}
	if strings.HasPrefix(path, f.engine.Config.Roots.Proc+"/") {
		value += "\n"
	}
	return rawfs.CWD.WriteExisting(value, path)
}

func (f *effects) WaitFor(path string) bool {
	const patience, interval = 10 * time.Second, 20 * time.Millisecond
	w := (*Worker)(f)
	w.waitingOn.Store(w.Rule())
	defer w.waitingOn.Store(nil)
	for deadline := time.Now().Add(min(patience, w.timeLeft())); !rawfs.CWD.Exists(path); time.Sleep(interval) {
		if f.engine.Mode != Real || !f.Device.HasFile(".") {
			return false
		} else if time.Now().After(deadline) {
			f.Log.Warn(w.origin(), ": gave up waiting for ", path)
			return false
		}
	}
	return true
}

func (f *effects) SetTimeout(timeout time.Duration) {
	f.deadline.Store(f.started.Load() + int64(timeout))
}

func (f *effects) Fact(name string) string {
	if name == "arch" {
		return host.Architecture()
	}
	return f.engine.virtualization()
}

func (f *effects) KernelOption(name string) (string, bool) {
	option, found := f.engine.system.Cmdline().Lookup(name)
	if !option.HasValue {
		return "1", found
	}
	return option.Value, found
}

func (f *effects) Global(name string) string {
	if globals := f.engine.globals.Load(); globals != nil {
		return (*globals)[name]
	}
	return ""
}

func (w *Worker) timeLeft() time.Duration {
	return time.Duration(w.deadline.Load() - w.engine.monotonic())
}

// caller returns the rule whose program or builtin is running.
func (w *Worker) caller() *rules.Rule {
	if w.applying {
		return w.command
	}
	return w.Rule()
}

func (w *Worker) origin() string { return w.caller().Place() }

func (w *Worker) importBuiltin(argv []string) bool {
	once := onceBit(argv[0])
	if w.ran&once == 0 {
		w.ran |= once
		if !w.runBuiltin(argv) {
			return false
		}
		w.succeeded |= once
	}
	return w.succeeded&once == once
}

func (w *Worker) runBuiltin(argv []string) bool {
	if w.ended.Load() {
		return false
	}
	d := w.Device
	if opensNode(argv[0]) {
		if name, path := d.NodeName(), w.reachNode(false); path != d.DevNode() {
			d.SetNodeName(w.early.temporary)
			defer d.SetNodeName(name)
		}
	}
	w.call.Device, w.call.Args, w.call.Log, w.call.Observe = d, argv[1:], w.Log, nil
	if w.Trace != nil {
		w.call.Observe = w.Imported
	}
	w.waitingOn.Store(w.caller())
	err := w.engine.builtins.run(argv[0], &w.call)
	w.waitingOn.Store(nil)
	if err != nil && !errors.Is(err, builtin.ErrNoResult) {
		w.Log.Warn(w.origin(), ": ", argv[0], ": ", err.Error())
	}
	return err == nil
}

// findProgram returns the file that a command's first word means, or "" if there is none.
func (w *Worker) findProgram(name string) string {
	r := &w.engine.Config.Roots
	if strings.HasPrefix(name, "/") {
		if rawfs.CWD.Exists(name) {
			return name
		}
		return ""
	}
	for _, dir := range [...]string{r.UsrLib("udev/"), r.Lib("udev/")} {
		if rawfs.CWD.Exists(dir, name) {
			return dir + name
		}
	}
	return ""
}

func (w *Worker) runProgram(argv []string) (output string, ok bool) {
	if len(argv) == 0 || w.ended.Load() {
		return "", false
	}
	w.waitingOn.Store(w.caller())
	defer w.waitingOn.Store(nil)
	w.reachNode(false) // It may open $DEVNAME.
	path := w.findProgram(argv[0])
	// The built-in helpers know how to change nothing, which a file of the same name does not.
	if helper := findHelper(rawfs.Base(argv[0])); helper != nil && (path == "" || w.engine.Mode != Real) {
		program := builtin.Program{System: &w.engine.system, Args: argv[1:], Device: w.Device, Log: w.Log}
		exit := helper(&program)
		return string(program.Output), exit == 0
	}
	if path == "" {
		w.Log.Warn(w.origin(), ": cannot run ", argv[0], ": there is no such program")
		return "", false
	} else if w.engine.Mode == DryRun {
		w.Log.Debug(w.origin(), ": a dry run does not run ", argv[0])
		return "", false
	}
	output, err := w.spawn(path, argv)
	w.Device.ForgetAttrs()
	// A test that says no is normal. A RUN that fails is worth a line.
	if _, exited := err.(spawn.ExitError); exited && !w.applying {
		w.Log.Debug(w.origin(), ": ", argv[0], ": ", err.Error())
	} else if err != nil {
		w.Log.Warn(w.origin(), ": ", argv[0], ": ", err.Error())
	}
	return output, err == nil
}

func (w *Worker) spawn(path string, argv []string) (string, error) {
	d := w.Device
	job := spawn.Job{
		Path: path, Argv: slices.Clone(argv), Env: d.Environ(), Mark: "DEVPATH=" + d.DevPath(),
		Origin: w.origin(), Deadline: time.Now().Add(w.timeLeft()), Log: w.Log,
	}
	job.Argv[0] = path
	if w.engine.Helper || w.engine.Config.HasLogLevel {
		job.Env = append(job.Env, "UDEV_LOG="+strconv.Itoa(int(w.Log.Level())))
	}
	if d.IfIndex() != 0 && (w.engine.Helper || w.caller().File.Classic) {
		job.Env = append(job.Env, "DEVNAME="+d.SysName())
	}
	w.Log.Debug(job.Origin, ": running ", path)
	w.engine.programsRun.Add(1)
	output, err := w.session.Run(&job)
	if err == nil && slices.ContainsFunc(argv, func(word string) bool { return strings.Contains(word, "udevcomplete") }) {
		w.cookieAnswered.Store(true)
	}
	return output, err
}

// ProgramsRun counts the outside programs that events have started.
func (e *Engine) ProgramsRun() uint32 { return e.programsRun.Load() }

func (w *Worker) runCommands() {
	for _, command := range w.Run {
		w.command = command.Rule
		argv := w.Argv(command)
		switch {
		case len(argv) == 0:
		case command.Builtin:
			w.runBuiltin(argv)
		case w.engine.Getenv("UDEV_RUN") != "0":
			time.Sleep(min(w.engine.Config.ExecDelay, w.timeLeft()))
			w.runProgram(argv)
		}
	}
}
