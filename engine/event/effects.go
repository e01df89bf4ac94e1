package event

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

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
	w := (*Worker)(f)
	if f.engine.Mode != Real || w.isGivenUp() {
		return nil
	}
	w.beginStep(&path)
	defer w.endStep()
	if strings.HasPrefix(path, f.engine.Config.Roots.Proc+"/") {
		value += "\n"
	}
	return rawfs.Anywhere.WriteExisting(value, path)
}

func (f *effects) WaitFor(path string) bool {
	const patience, interval = 10 * time.Second, 20 * time.Millisecond
	w := (*Worker)(f)
	w.beginStep(&path)
	defer w.endStep()
	for deadline := time.Now().Add(min(patience, w.timeLeft())); !rawfs.Anywhere.Exists(path); time.Sleep(interval) {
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
	f.shared.deadline.Store(f.shared.started.Load() + int64(timeout))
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

// caller returns the rule whose program or builtin is running.
func (w *Worker) caller() *rules.Rule {
	if w.current.applying {
		return w.current.command
	}
	return w.Rule()
}

func (w *Worker) origin() string { return w.caller().Place() }

func (w *Worker) importBuiltin(argv []string) bool {
	rows, state := w.engine.builtins.rows, &w.current
	at := find(rows, argv[0], false)
	if at < 0 || rows[at].traits&runsOnce == 0 {
		return w.runBuiltin(at, argv)
	}
	bit := uint32(1) << at
	if state.ran&bit == 0 && w.runBuiltin(at, argv) {
		state.succeeded |= bit
	}
	state.ran |= bit
	return state.succeeded&bit != 0
}

// runBuiltin calls the builtin in a row of the catalog.
func (w *Worker) runBuiltin(at int, argv []string) bool {
	if at < 0 || w.isGivenUp() {
		return false
	}
	d, row := w.Device, &w.engine.builtins.rows[at]
	if row.traits&opensNode != 0 {
		if name, path := d.NodeName(), w.reachNode(false); path != d.DevNode() {
			d.SetNodeName(w.current.early.temporary)
			defer d.SetNodeName(name)
		}
	}
	w.call.Device, w.call.Args, w.call.Log, w.call.Observe = d, argv[1:], w.Log, nil
	if w.Trace != nil {
		w.call.Observe = w.Imported
	}
	w.beginStep(&row.name)
	defer w.endStep()
	for {
		err := row.builtin(&w.call)
		if err == nil || errors.Is(err, builtin.ErrNoResult) {
			return err == nil
		} else if !errors.Is(err, unix.EMFILE) && !errors.Is(err, unix.ENFILE) {
			w.Log.Warn(w.origin(), ": ", argv[0], ": ", err.Error())
			return false
		} else if w.timeLeft() < 0 {
			w.starve(argv[0], err)
			return false
		}
		time.Sleep(rawfs.ShortageRetry)
	}
}

// starve gives up an event that has waited all its time for a task or descriptor.
// To go on would be to take a test for false that was never made.
func (w *Worker) starve(what string, err error) {
	w.Log.Error(w.origin(), ": the event is given up, since ", what, " could not be started in its time: ", err.Error())
	cause, _ := errors.AsType[unix.Errno](err)
	w.giveUp(w.current.text, cause)
}

// findProgram returns the file that a command's first word means, or "" if there is none.
func (w *Worker) findProgram(name string) string {
	r := &w.engine.Config.Roots
	if strings.HasPrefix(name, "/") {
		if rawfs.Anywhere.Exists(name) {
			return name
		}
		return ""
	}
	for _, dir := range [...]string{r.UsrLib("udev/"), r.Lib("udev/")} {
		if rawfs.Anywhere.Exists(dir, name) {
			return dir + name
		}
	}
	return ""
}

func (w *Worker) runProgram(argv []string) (output string, ok bool) {
	if len(argv) == 0 || w.isGivenUp() {
		return "", false
	}
	name := argv[0]
	w.beginStep(&name)
	defer w.endStep()
	w.reachNode(false) // It may open $DEVNAME.
	path := w.findProgram(argv[0])
	// The built-in helpers know how to change nothing, which a file of the same name does not.
	if at := find(w.engine.builtins.rows, rawfs.Base(argv[0]), true); at >= 0 && (path == "" || w.engine.Mode != Real) {
		program := builtin.Program{System: &w.engine.system, Args: argv[1:], Device: w.Device, Log: w.Log}
		exit := w.engine.builtins.rows[at].helper(&program)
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
	if spawn.IsShortage(err) {
		w.starve(argv[0], err)
	} else if _, exited := err.(spawn.ExitError); exited && !w.current.applying { // A test that says no is normal.
		w.Log.Debug(w.origin(), ": ", argv[0], ": ", err.Error())
	} else if err != nil {
		w.Log.Warn(w.origin(), ": ", argv[0], ": ", err.Error())
	}
	return output, err == nil
}

func (w *Worker) spawn(path string, argv []string) (string, error) {
	d, settings := w.Device, w.engine.Settings()
	job := spawn.Job{
		Path: path, Argv: slices.Clone(argv), Env: d.Environ(), Origin: w.origin(), Log: w.Log,
		Deadline: time.Now().Add(w.timeLeft()), TimeoutSignal: settings.TimeoutSignal,
		KeepProcesses: w.engine.Mode == Real && (settings.KeepProcesses || w.caller().KeepsProcesses()),
	}
	for _, entry := range job.Env {
		if strings.HasPrefix(entry, "DEVPATH=") || strings.HasPrefix(entry, "SEQNUM=") || strings.HasPrefix(entry, "ACTION=") {
			job.Marks = append(job.Marks, entry)
		}
	}
	if !w.isGivenUp() {
		w.markPrevious()
	}
	job.Argv[0] = path
	if w.engine.Helper || settings.HasLogLevel {
		job.Env = append(job.Env, "UDEV_LOG="+strconv.Itoa(int(w.Log.Level())))
	}
	if d.IfIndex() != 0 && (w.engine.Helper || w.caller().File.Classic) {
		job.Env = append(job.Env, "DEVNAME="+d.SysName())
	}
	w.Log.Debug(job.Origin, ": running ", path)
	w.engine.programsRun.Add(1)
	output, err := w.session.Run(&job)
	if err == nil && slices.ContainsFunc(argv, func(word string) bool { return strings.Contains(word, "udevcomplete") }) {
		w.shared.cookieAnswered.Store(true)
	}
	return output, err
}

// ProgramsRun counts the outside programs that events have started.
func (e *Engine) ProgramsRun() uint32 { return e.programsRun.Load() }

func (w *Worker) runCommands() {
	for _, command := range w.Run {
		w.current.command = command.Rule
		argv := w.Argv(command)
		switch {
		case len(argv) == 0:
		case command.Builtin:
			w.runBuiltin(find(w.engine.builtins.rows, argv[0], false), argv)
		case w.engine.Getenv("UDEV_RUN") != "0":
			time.Sleep(min(w.engine.Settings().ExecDelay, w.timeLeft()))
			w.runProgram(argv)
		}
	}
}
