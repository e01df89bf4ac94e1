package udevadm

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/mdevconf"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/rules"
	"github.com/udevbox/udevbox/engine/uevent"
)

// addInstalledMdevConf checks /etc/mdev.conf, if there is one.
func (v *verification) addInstalledMdevConf() {
	if path := v.settings.Roots.Etc(mdevconf.Name); rawfs.CWD.Exists(path) {
		v.add(conffile.File{Name: mdevconf.Name, Path: path})
	}
}

func (v *verification) checkMdevConf(path string) {
	v.note(mdevconf.Check(path, &v.settings.Roots, v.settings.Resolve != rules.ResolveNever)...)
}

// mdevOverview says what /etc/mdev.conf does for the trial's event. It is empty if there is no such file.
func (t *trial) mdevOverview() string {
	path := t.engine.Config.Roots.Etc(mdevconf.Name)
	if !rawfs.CWD.Exists(path) {
		return ""
	}
	account, err := t.explainMdevConf(path, 0)
	if err != nil {
		account = err.Error() + "\n"
	}
	return "\nThe rules above are those of udevd and udev. The mdev applet follows mdev.conf instead:\n" + account
}

// explainMdevConf says what each line of an mdev.conf, or only one, does for the trial's event.
func (t *trial) explainMdevConf(name string, only int) (string, error) {
	r := &t.engine.Config.Roots
	path := r.Etc(name)
	if name != mdevconf.Name || rawfs.CWD.Exists(name) {
		file, err := findFile(&t.engine.Config, nil, name)
		if err != nil {
			return "", err
		}
		path = file.Path
	}
	conf, dropped, err := mdevconf.Load(path, r)
	if err != nil {
		return "", errors.New("cannot read " + path + ": " + err.Error())
	}
	e := mdevconf.Event{
		Action: uevent.Value(t.event, "ACTION"), Variables: t.event,
		Name: cmp.Or(uevent.Value(t.event, "DEVNAME"), rawfs.Base(t.device.DevPath())),
	}
	e.Major, e.Minor = t.device.Number()
	e.HasNumber = e.Action == "add" && t.device.HasNode()
	account := conf.Explain(&e, dropped, only)
	if account == "" {
		return "", errors.New("no line of " + path + " starts at line " + strconv.Itoa(only))
	}
	lines := strings.Split(account, "\n")
	for i := range lines {
		lines[i] = cli.Printable(lines[i])
	}
	return strings.Join(lines, "\n"), nil
}
