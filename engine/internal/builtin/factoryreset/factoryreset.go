// Package factoryreset is the factory_reset builtin. It tells rules whether systemd is about to wipe
// partitions in this boot, so that they can hold back the links to those.
package factoryreset

import (
	"errors"
	"strings"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/host"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

const requestVariable = "/firmware/efi/efivars/FactoryResetRequest-8cf2644b-4b0b-428f-9387-6d876050dc67"

// Run is "factory_reset status". It sets ID_FACTORY_RESET.
func Run(c *builtin.Call) error {
	if edition.Small {
		return errors.New("factory_reset" + edition.LeftOut)
	}
	if len(c.Args) != 1 || c.Args[0] != "status" {
		return errors.New("its one argument must be \"status\"")
	}
	c.Set("ID_FACTORY_RESET", status(c.System))
	return nil
}

func status(system *builtin.System) string {
	if supported, ok := text.ParseBool(system.Getenv("SYSTEMD_FACTORY_RESET_SUPPORTED")); ok && !supported {
		return "unsupported"
	}
	if rawfs.CWD.Exists(system.Roots.Volatile("systemd/factory-reset-complete")) {
		return "complete"
	}
	const option = "systemd.factory_reset"
	if line := system.Cmdline(); line.Bool(option, false) {
		return "on"
	} else if !line.Bool(option, true) {
		return "off"
	}
	return requested(system)
}

// requested reads the request that a boot leaves in an EFI variable for the next one.
func requested(system *builtin.System) string {
	// The variable is four bytes of attributes, then a JSON object in UTF-16.
	const attributesSize, byteOrderMark = 4, "\xff\xfe"
	variable, _ := rawfs.CWD.ReadFile(64<<10, system.Roots.Sys, requestVariable)
	request, _ := conffile.Decode(byteOrderMark + strings.TrimSuffix(variable[min(attributesSize, len(variable)):], "\x00\x00"))
	requestingBoot, valid := host.ParseID(member(request, "bootId"))
	// Another system on the same computer may have left it.
	if id := member(request, "osReleaseId"); !valid || id == "" || id != host.Release(&system.Roots, "ID") ||
		member(request, "osReleaseImageId") != host.Release(&system.Roots, "IMAGE_ID") {
		return "unspecified"
	}
	if thisBoot, _ := host.BootID(&system.Roots); thisBoot == requestingBoot {
		return "pending"
	}
	return "on"
}

// member returns a string in a flat JSON object, or "". The IDs in a request have no character that needs an escape.
func member(object, name string) string {
	for rest, found := object, true; found; {
		_, rest, found = strings.Cut(rest, `"`+name+`"`)
		if value, isName := strings.CutPrefix(text.TrimLeft(rest), ":"); isName {
			value, isString := strings.CutPrefix(text.TrimLeft(value), `"`)
			if value, _, closed := strings.Cut(value, `"`); isString && closed {
				return value
			}
		}
	}
	return ""
}
