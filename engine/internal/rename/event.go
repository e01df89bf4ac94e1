package rename

import (
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/link"
)

// AlternativeNames is the property in which net_setup_link leaves the names that Apply is to add, separated by spaces.
// They have to wait until the rules have decided the interface's own name. The dot keeps the property out of the record.
const AlternativeNames = ".ID_NET_ALTERNATIVE_NAMES"

// Apply does what an event of any action means for the names of its interface. wanted is the rules' NAME, or "".
//
// It logs what goes wrong, and returns the error number that listeners are to be told: EEXIST while the rename waits.
func (r *Renamer) Apply(d *device.Device, wanted string, log logger.Logger) (failure unix.Errno) {
	switch d.Action() {
	case "move":
		r.Retry() // Its old name is free.
	case "add":
		failure = r.renameDevice(d, wanted, log)
		r.addAlternativeNames(d, wanted, log)
	}
	if wanted != "" && wanted != presentName(d) {
		r.disownUnit(d, wanted)
	}
	return failure
}

func presentName(d *device.Device) string { return rawfs.Base(d.DevPath()) }

func (r *Renamer) renameDevice(d *device.Device, wanted string, log logger.Logger) unix.Errno {
	if wanted == "" {
		r.Forget(d.IfIndex())
		return 0
	}
	renamed, err := r.Rename(d.IfIndex(), presentName(d), wanted)
	if renamed {
		// Listeners wait for the kernel's move event, whose record no longer has this.
		d.SetProperty("ID_RENAMING", "1")
		d.Renamed(wanted)
	}
	if err == nil {
		return 0
	}
	if err != errWaiting {
		log.Error("cannot rename the interface to ", wanted, ": ", err.Error())
	}
	if errors.Is(err, unix.EEXIST) {
		return unix.EEXIST
	}
	return 0
}

func (r *Renamer) addAlternativeNames(d *device.Device, wanted string, log logger.Logger) {
	list := d.Property(AlternativeNames)
	if list == "" {
		return
	}
	names := slices.DeleteFunc(strings.Split(list, " "), func(name string) bool { return name == wanted || name == presentName(d) })
	iface := link.Inspect(d, r.sockets)
	iface.AddAlternativeNames(names, log)
}

// disownUnit takes back the systemd device unit that rules made from a name which the interface did not get.
// That unit may be another interface's, whose services systemd would stop when this one goes away.
func (r *Renamer) disownUnit(d *device.Device, wanted string) {
	const key, units = "SYSTEMD_ALIAS", "/sys/subsystem/net/devices/"
	aliases := strings.Split(d.Property(key), " ")
	if !slices.Contains(aliases, units+wanted) || r.hasAlternativeName(d.IfIndex(), wanted) {
		return
	}
	aliases = slices.DeleteFunc(aliases, func(alias string) bool { return alias == units+wanted })
	if own := units + presentName(d); !slices.Contains(aliases, own) {
		aliases = append(aliases, own)
	}
	d.SetProperty(key, strings.Join(aliases, " "))
}
