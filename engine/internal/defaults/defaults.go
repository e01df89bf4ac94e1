// Package defaults holds the rules that apply where a system brings none.
//
// Each file has the name of the one that does the same job in systemd, lvm2 or mdadm, so a file or
// a mask of that name on disk takes its place. The hotplug helper parses them all for each event: keep them short.
package defaults

import (
	_ "embed" // for the rules

	"github.com/udevbox/udevbox/engine/leaf/conffile"
)

var (
	//go:embed rules/50-udev-default.rules
	udevDefault string
	//go:embed rules/55-dm.rules
	dm string
	//go:embed rules/56-lvm.rules
	lvm string
	//go:embed rules/60-autosuspend.rules
	autosuspend string
	//go:embed rules/60-block.rules
	block string
	//go:embed rules/60-cdrom_id.rules
	cdromID string
	//go:embed rules/60-dmi-id.rules
	dmiID string
	//go:embed rules/60-drm.rules
	drm string
	//go:embed rules/60-evdev.rules
	evdev string
	//go:embed rules/60-fido-id.rules
	fidoID string
	//go:embed rules/60-gpiochip.rules
	gpiochip string
	//go:embed rules/60-infiniband.rules
	infiniband string
	//go:embed rules/60-input-id.rules
	inputID string
	//go:embed rules/60-persistent-alsa.rules
	persistentALSA string
	//go:embed rules/60-persistent-hidraw.rules
	persistentHidraw string
	//go:embed rules/60-persistent-input.rules
	persistentInput string
	//go:embed rules/60-persistent-media-controller.rules
	persistentMediaController string
	//go:embed rules/60-persistent-storage-dm.rules
	persistentStorageDM string
	//go:embed rules/60-persistent-storage-mtd.rules
	persistentStorageMTD string
	//go:embed rules/60-persistent-storage-tape.rules
	persistentStorageTape string
	//go:embed rules/60-persistent-storage.rules
	persistentStorage string
	//go:embed rules/60-persistent-v4l.rules
	persistentV4L string
	//go:embed rules/60-serial.rules
	serial string
	//go:embed rules/63-md-raid-arrays.rules
	mdRAIDArrays string
	//go:embed rules/64-btrfs.rules
	btrfs string
	//go:embed rules/70-joystick.rules
	joystick string
	//go:embed rules/70-mouse.rules
	mouse string
	//go:embed rules/70-power-switch.rules
	powerSwitch string
	//go:embed rules/70-touchpad.rules
	touchpad string
	//go:embed rules/75-net-description.rules
	netDescription string
	//go:embed rules/75-probe_mtd.rules
	probeMTD string
	//go:embed rules/78-sound-card.rules
	soundCard string
	//go:embed rules/80-drivers.rules
	drivers string
	//go:embed rules/80-net-setup-link.rules
	netSetupLink string
	//go:embed rules/99-zz-firmware.rules
	firmware string
)

const directory = "<built-in>/"

// Rules returns the built-in rules files, sorted by name.
func Rules() []conffile.File {
	files := []conffile.File{
		{Path: directory + "50-udev-default.rules", Builtin: udevDefault},
		{Path: directory + "55-dm.rules", Builtin: dm},
		{Path: directory + "56-lvm.rules", Builtin: lvm},
		{Path: directory + "60-autosuspend.rules", Builtin: autosuspend},
		{Path: directory + "60-block.rules", Builtin: block},
		{Path: directory + "60-cdrom_id.rules", Builtin: cdromID},
		{Path: directory + "60-dmi-id.rules", Builtin: dmiID},
		{Path: directory + "60-drm.rules", Builtin: drm},
		{Path: directory + "60-evdev.rules", Builtin: evdev},
		{Path: directory + "60-fido-id.rules", Builtin: fidoID},
		{Path: directory + "60-gpiochip.rules", Builtin: gpiochip},
		{Path: directory + "60-infiniband.rules", Builtin: infiniband},
		{Path: directory + "60-input-id.rules", Builtin: inputID},
		{Path: directory + "60-persistent-alsa.rules", Builtin: persistentALSA},
		{Path: directory + "60-persistent-hidraw.rules", Builtin: persistentHidraw},
		{Path: directory + "60-persistent-input.rules", Builtin: persistentInput},
		{Path: directory + "60-persistent-media-controller.rules", Builtin: persistentMediaController},
		{Path: directory + "60-persistent-storage-dm.rules", Builtin: persistentStorageDM},
		{Path: directory + "60-persistent-storage-mtd.rules", Builtin: persistentStorageMTD},
		{Path: directory + "60-persistent-storage-tape.rules", Builtin: persistentStorageTape},
		{Path: directory + "60-persistent-storage.rules", Builtin: persistentStorage},
		{Path: directory + "60-persistent-v4l.rules", Builtin: persistentV4L},
		{Path: directory + "60-serial.rules", Builtin: serial},
		{Path: directory + "63-md-raid-arrays.rules", Builtin: mdRAIDArrays},
		{Path: directory + "64-btrfs.rules", Builtin: btrfs},
		{Path: directory + "70-joystick.rules", Builtin: joystick},
		{Path: directory + "70-mouse.rules", Builtin: mouse},
		{Path: directory + "70-power-switch.rules", Builtin: powerSwitch},
		{Path: directory + "70-touchpad.rules", Builtin: touchpad},
		{Path: directory + "75-net-description.rules", Builtin: netDescription},
		{Path: directory + "75-probe_mtd.rules", Builtin: probeMTD},
		{Path: directory + "78-sound-card.rules", Builtin: soundCard},
		{Path: directory + "80-drivers.rules", Builtin: drivers},
		{Path: directory + "80-net-setup-link.rules", Builtin: netSetupLink},
		{Path: directory + "99-zz-firmware.rules", Builtin: firmware},
	}
	for i := range files {
		files[i].Name = files[i].Path[len(directory):]
	}
	return files
}
