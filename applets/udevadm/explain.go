package udevadm

import (
	"errors"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	"github.com/udevbox/udevbox/applets/udevadm/internal/explain"
	"github.com/udevbox/udevbox/applets/udevadm/internal/lint"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/getopt"
	"github.com/udevbox/udevbox/engine/rules"
)

func explainCommand() getopt.Command {
	return getopt.Command{
		Usage: "[OPTION]... DEVICE [FILE[:LINE]]",
		About: "Say which rule gives DEVICE each name, link, permission and property, and which local rules nearly fire.\n" +
			"With a FILE, say for each of its rules what it does, or why it does not fire. Nothing is changed.",
		Options: optionsNamed("action resolve-names extra-rules-dir no-programs snapshot root cmdline"),
		Examples: `udevadm explain /dev/ttyUSB0
udevadm explain /dev/ttyUSB0 99-adapter.rules:3
udevadm explain --snapshot=board.umockdev --root=rootfs eth0`,
	}
}

func runExplain(p *cli.Process, line getopt.Line) error {
	return withTrial(p, line, 1, 2, "a device is needed, and at most one file", func(t *trial) error {
		run, err := explain.Evaluate(t.engine, t.worker, t.event)
		if err != nil {
			return err
		}
		run.Programs = lint.Programs{Top: t.engine.Config.Roots.Top, Elsewhere: line.Has("root")}
		if len(line.Operands) == 1 {
			p.Print(run.Overview(), t.mdevOverview())
			return nil
		}
		name, number := line.Operands[1], 0
		if colon := strings.LastIndexByte(name, ':'); colon >= 0 {
			if n, err := strconv.Atoi(name[colon+1:]); err == nil && n > 0 {
				name, number = name[:colon], n
			}
		}
		if mdevconf.IsConf(name) {
			account, err := t.explainMdevConf(name, number)
			p.Print(account)
			return err
		}
		file, err := t.appliedFile(name)
		if err != nil {
			return err
		}
		_, findings := rules.Load([]conffile.File{file}, event.RuleOptions(&t.engine.Config))
		account := run.File(file.Path, number, findings)
		if account == "" {
			return errors.New("there is no rule in " + line.Operands[1])
		}
		p.Print(account)
		return nil
	})
}

// appliedFile returns the rules file that name means. For one that is not read, the error says why.
func (t *trial) appliedFile(name string) (conffile.File, error) {
	applied, _ := t.engine.Config.RulesFiles()
	file, err := findFile(&t.engine.Config, applied, name)
	if err != nil {
		return file, err
	}
	cause := "it is masked, or in no rules directory; --extra-rules-dir adds one"
	if !strings.HasSuffix(file.Name, ".rules") {
		cause = "its name does not end in .rules"
	}
	for _, other := range applied {
		if sameFile(other.Path, file.Path) {
			return other, nil
		} else if other.Name == file.Name {
			cause = other.Path + " takes its place"
		}
	}
	return file, errors.New(file.Path + " is not read: " + cause)
}
