package mdev

import (
	_ "embed" // for the rules
	"slices"
	"strings"
	"time"

	"github.com/udevbox/udevbox/engine/config"
	"github.com/udevbox/udevbox/engine/event"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/uevent"
)

//go:embed 50-mdev-links.rules
var linkRules string

// firmwareRule applies even without the extra links, since busybox serves firmware too.
const firmwareRule = `SUBSYSTEM=="firmware", ACTION=="add", ENV{FIRMWARE}=="?*", RUN{builtin}+="firmware"` + "\n"

// diskPatience is how long the built-in rules may take to read a disk. The commands of later events wait meanwhile.
const diskPatience = 15 * time.Second

// newEngine returns the second stage. For each event it first calls handle, which returns the name of the node.
func (m *manager) newEngine(socket *uevent.Socket, handle func(text string, replayed bool) string) (*event.Engine, error) {
	options := engineOptions(m.settings, m.log, handle)
	options.Getenv, options.Socket = m.process.Getenv, socket
	return event.New(options)
}

func engineOptions(settings config.Config, log logger.Logger, handle func(text string, replayed bool) string) event.Options {
	if !settings.HasLogLevel { // A boot under busybox printed nothing.
		settings.LogLevel = logger.Error
	}
	if settings.RulesPath == "" {
		settings.EventTimeout = min(settings.EventTimeout, diskPatience)
	}
	settings.ChildrenMax = 1 // Scripts count on running one at a time, in the kernel's order.
	choose := func(builtin []conffile.File) ([]conffile.File, []conffile.Finding) {
		return chooseRules(&settings, builtin)
	}
	return event.Options{Config: settings, Log: log.At(settings.LogLevel), Stage: &event.Stage{Handle: handle, Rules: choose}}
}

// chooseRules returns the rules of the second stage. Those on disk count only if udev_rules names them:
// packages leave many in a firmware image, and none of them ran under busybox.
func chooseRules(settings *config.Config, builtin []conffile.File) ([]conffile.File, []conffile.Finding) {
	files := []conffile.File{{Name: "50-firmware.rules", Path: "<built-in>/50-firmware.rules", Builtin: firmwareRule}}
	if !settings.NoDefaults {
		files = append(files, conffile.File{Name: "50-mdev-links.rules", Path: "<built-in>/50-mdev-links.rules", Builtin: linkRules})
		for _, file := range builtin {
			if onlyDescribes(file.Name) {
				files = append(files, file)
			}
		}
	}
	switch path := settings.RulesPath; {
	case path == "":
		return files, nil
	case rawfs.CWD.Exists(path, "/."):
		return conffile.List([]string{path}, ".rules", files...)
	default:
		return append(files, conffile.File{Name: rawfs.Base(path), Path: path}), nil
	}
}

// onlyDescribes reports whether a built-in rules file gives links and properties, and changes nothing else.
func onlyDescribes(name string) bool {
	return strings.HasPrefix(name, "60-persistent-") || slices.Contains([]string{
		"55-dm.rules", "56-lvm.rules", "60-drm.rules", "60-gpiochip.rules", "60-input-id.rules", "60-serial.rules", "63-md-raid-arrays.rules",
	}, name)
}
