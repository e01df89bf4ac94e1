package udevadm

import (
	"slices"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/udevadm/internal/explain"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/rules"
)

// alternativeNames is the private property in which net_setup_link leaves an interface's other names for the engine.
const alternativeNames = ".ID_NET_ALTERNATIVE_NAMES"

func testCommand() getopt.Command {
	return getopt.Command{
		Usage: "[OPTION]... DEVICE",
		About: "Run the rules for DEVICE and print its properties and commands. Each step goes to standard error.\n" +
			"Nothing is changed, and no daemon is needed.",
		Options: optionsNamed("action resolve-names extra-rules-dir no-programs verbose json snapshot root cmdline"),
		Examples: `udevadm test /dev/ttyUSB0
udevadm test --action=change --extra-rules-dir=. /dev/sda
udevadm test --snapshot=board.umockdev --root=rootfs --json=pretty eth0`,
	}
}

func runTest(p *cli.Process, line getopt.Line) error {
	style, err := choiceOption(p, line, "json", "off", "pretty", "short", "off")
	if err != nil {
		return err
	}
	return withTrial(p, line, 1, 1, deviceNeeded, func(t *trial) error {
		w, log := t.worker, t.engine.Log.About(t.device.SysName())
		for _, file := range t.engine.Rules().Files {
			log.Debug("read ", file.Path)
		}
		var writes []*rules.Step
		w.Trace = func(s rules.Step) {
			if s.Kind == rules.Tested {
				log.Debug(s.Rule.Place(), ": ", explain.Test(&s))
			} else if s.Kind == rules.Assigned && style == "off" {
				kind, value := explain.Effect(&s)
				log.Info(s.Rule.Place(), ": ", kind, " ", value)
			}
			if s.Kind == rules.Assigned && (s.Term.Key == rules.Attr || s.Term.Key == rules.Sysctl) {
				writes = append(writes, &s)
			}
		}
		if err := w.Evaluate(t.event); err != nil {
			return err
		}
		if t.engine.Replay {
			w.Device.Record().Initialized = w.Previous.Initialized // Two runs must not differ by this machine's clock.
		}
		if style != "off" {
			p.Print(t.json(writes, style == "pretty"), "\n")
			return nil
		}
		// The introduction has as many lines as systemd's, for scripts that skip them by count.
		out := []string{"This is a trial, and nothing is changed. The commands of RUN are listed,\n" +
			"not run. Those of PROGRAM and IMPORT have no right to change anything,\n" +
			"so a real event may end otherwise.\n"}
		out = append(out, t.properties()...)
		for _, command := range w.Run {
			out = append(out, "run: '"+w.CommandLine(command)+"'")
		}
		p.Print(strings.Join(out, "\n"), "\n")
		return nil
	})
}

// properties returns each "KEY=VALUE", with those that are private to the event.
func (t *trial) properties() []string {
	entries := t.worker.Device.Environ()
	for _, property := range t.worker.Device.Record().Properties.Pairs() {
		if property.Key[0] == '.' && property.Key != alternativeNames {
			entries = append(entries, property.Key+"="+property.Value)
		}
	}
	return entries
}

// json returns the result with the keys that systemd gives it. What is absent is left out.
func (t *trial) json(writes []*rules.Step, pretty bool) string {
	w, d, j := t.worker, t.worker.Device, jsonStyle(pretty)
	var node, iface string
	if d.HasNode() {
		node = t.nodeJSON(j)
	} else if index := d.IfIndex(); index != 0 {
		name := w.Name
		if name == "" {
			name = d.SysName()
		}
		others := slices.DeleteFunc(strings.Fields(d.Property(alternativeNames)), func(other string) bool { return other == name })
		iface = j.object("index", strconv.Itoa(index), "name", jsonText(name), "alternativeNames", j.sorted("", others))
	}
	var attributes, sysctls, commands []string
	for _, s := range writes {
		entry := j.object("path", jsonText(explain.WrittenPath(s)), "value", jsonString(s.Value))
		if s.Term.Key == rules.Attr {
			attributes = append(attributes, entry)
		} else {
			sysctls = append(sysctls, entry)
		}
	}
	for _, command := range w.Run {
		kind := `"program"`
		if command.Builtin {
			kind = `"builtin"`
		}
		commands = append(commands, j.object("type", kind, "command", jsonText(w.CommandLine(command))))
	}
	return j.object(
		"path", jsonText(d.DevPath()), "name", jsonText(d.SysName()), "number", jsonText(d.SysNum()), "id", jsonText(d.ID()),
		"subsystem", jsonText(d.Subsystem()), "driverSubsystem", jsonText(d.DriverSubsystem()),
		"type", jsonText(d.DevType()), "driver", jsonText(d.Driver()), "node", node, "networkInterface", iface,
		"sysfsAttributes", j.array(attributes), "sysctl", j.array(sysctls),
		"tags", j.sorted("", d.Record().Tags.Keys()), "currentTags", j.sorted("", d.Record().CurrentTags.Keys()),
		"properties", j.sorted("", t.properties()), "queuedCommands", j.array(commands))
}

func (t *trial) nodeJSON(j jsonStyle) string {
	w, d, dir := t.worker, t.worker.Device, t.engine.Config.Roots.Dev+"/"
	account := func(key rules.Key, id int32) (number, name string) {
		if id == rules.Unset {
			return "", ""
		}
		return strconv.FormatUint(uint64(uint32(id)), 10), jsonText(t.engine.Rules().AccountName(key, id))
	}
	access, kind, path, mode := w.Access(), `"char"`, "", ""
	uid, user := account(rules.Owner, access.Owner)
	gid, group := account(rules.Group, access.Group)
	if access.Mode != rules.Unset {
		mode = explain.Octal(access.Mode)
	}
	if d.IsBlock() {
		kind = `"block"`
	}
	if w.NodeName() != "" {
		path = dir + w.NodeName()
	}
	var labels []string
	for _, label := range w.Labels.Pairs() {
		labels = append(labels, j.object("name", jsonText(label.Key), "label", jsonText(label.Value)))
	}
	return j.object(
		"path", jsonText(path), "type", kind, "rdev", j.array(strings.Split(d.ID()[1:], ":")),
		"owner", j.object("uid", uid, "userName", user, "gid", gid, "groupName", group), "mode", jsonText(mode),
		"symlinkPriority", strconv.Itoa(int(d.Record().LinkPriority)), "symlinks", j.sorted(dir, d.Record().Links.Keys()),
		"securityLabels", j.array(labels), "inotifyWatch", strconv.FormatBool(w.Watch))
}

// sorted returns an array of the strings, each after a prefix.
func (j jsonStyle) sorted(prefix string, list []string) string {
	slices.Sort(list)
	for i := range list {
		list[i] = jsonString(prefix + list[i])
	}
	return j.array(list)
}
