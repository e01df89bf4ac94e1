// Package suggest writes a rule that picks one device out, by what is least likely to change.
package suggest

import (
	"errors"
	"strings"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

// What a rule goes by, from the most stable down.
const (
	byIdentity = "its serial number or address, wherever it is plugged in"
	byContent  = "what is written on it, so a copy would match too"
	byModel    = "its model, so a second one of the kind would match too"
	byPlace    = "where it is plugged in, so any other device there would match too"
	byName     = "the kernel's name, which may change if it holds a number"
)

// candidate is the ways to match a device on one basis. Those that the device lacks are empty.
type candidate struct {
	basis string
	ways  []string
}

// Rule returns a comment and a rule that matches d and no other device in its tree.
func Rule(d *device.Device, effects rules.Effects) (string, error) {
	base := test("SUBSYSTEM", d.Subsystem()) + test("ENV{DEVTYPE}", d.DevType()) + attrs("ATTR", d, "partition") + hardwareOnly(d)
	var others []*device.Device
	for _, devPath := range d.Tree().Members(d.Subsystem()) {
		if devPath != d.DevPath() {
			others = append(others, d.Tree().At(devPath))
		}
	}
	others = matching(base, others, effects)
	for _, c := range candidates(d) {
		for _, way := range c.ways {
			if way == "" {
				continue
			}
			tests := base + way
			rivals := matching(tests, others, effects)
			for _, more := range distinctions(d) {
				if fewer := matching(more, rivals, effects); len(fewer) < len(rivals) {
					tests, rivals = tests+more, fewer
				}
			}
			if len(rivals) == 0 && len(matching(tests, []*device.Device{d}, effects)) == 1 {
				return comment(d, c.basis, tests) + tests + assignment(d) + "\n", nil
			}
		}
	}
	return "", errors.New("no rule can tell " + d.DevPath() + " from every other device")
}

// hardwareOnly keeps out the ports of a switch, which share a card's address and may stand below it in sysfs.
func hardwareOnly(d *device.Device) string {
	if d.IfIndex() == 0 || d.Parent() == nil || d.DevType() != "" {
		return ""
	}
	return `ENV{DEVTYPE}=="", `
}

// permanentAddress matches a card by its own address, and not what borrows it later: a bridge, VLAN or macvlan
// has no driver above it, and another card in a bond was given the address by a program.
func permanentAddress(d *device.Device) string {
	if d.Attr("addr_assign_type") != "0" || strings.Trim(d.Attr("address"), "0:") == "" {
		return ""
	}
	tests := attrs("ATTR", d, "address", "addr_assign_type")
	if boundDriver(d) != "" {
		tests = `DRIVERS=="?*", ` + tests
	}
	return tests
}

// boundDriver returns the driver of the nearest device above an interface that has one, or "".
func boundDriver(d *device.Device) string {
	for at := d.Parent(); at != nil && d.IfIndex() != 0; at = at.Parent() {
		if driver := at.Driver(); driver != "" {
			return driver
		}
	}
	return ""
}

func comment(d *device.Device, basis, tests string) string {
	said := "# Matches " + cli.Printable(d.SysName()) + " by " + basis + ".\n"
	if strings.Contains(tests, "ENV{ID_") {
		said += "# Other rules set the ID_ properties, so give this file a late name such as 99-local.rules.\n"
	}
	return said
}

func assignment(d *device.Device) string {
	switch {
	case d.IfIndex() != 0:
		return `NAME="mynet0"`
	case d.HasNode():
		return `SYMLINK+="mydevice"`
	}
	return `TAG+="mydevice"`
}

// matching returns those of the devices that the evaluator finds to pass the tests.
func matching(tests string, devices []*device.Device, effects rules.Effects) (passed []*device.Device) {
	set, _ := rules.Load([]conffile.File{{Builtin: tests + `OPTIONS+="watch"`}}, rules.Options{})
	e := rules.Event{Effects: effects}
	for _, e.Device = range devices {
		if set.Apply(&e); e.Watch {
			passed = append(passed, e.Device)
		}
	}
	return passed
}

func candidates(d *device.Device) []candidate {
	identities := []string{permanentAddress(d)}
	// Above the nearest USB or PCI device, attributes describe hubs and bridges.
	var model, place string
	for at, key := d, "ATTR"; at != nil; at, key = at.Parent(), "ATTRS" {
		usb := attrs(key, at, "idVendor", "idProduct")
		identities = append(identities, attrs(key, at, "wwid"))
		if serial := attrs(key, at, "serial"); serial != "" {
			identities = append(identities, usb+serial)
		}
		if model == "" {
			model = usb + attrs(key, at, "vendor", "device") + attrs(key, at, "vendor", "model")
		}
		if place == "" && at != d && strings.Contains(" usb pci platform amba pnp i2c spi ccw ", " "+at.Subsystem()+" ") {
			place = test("KERNELS", at.SysName())
		}
		if usb != "" || at.Subsystem() == "pci" {
			break
		}
	}
	if d.Property("ID_SERIAL_SHORT") != "" { // Without it ID_SERIAL names only the model.
		identities = append(identities, property(d, "ID_SERIAL"))
	}
	return []candidate{
		{byIdentity, append(identities, property(d, "ID_WWN_WITH_EXTENSION"))},
		{byContent, []string{attrs("ATTR", d, "dm/uuid"), property(d, "ID_PART_ENTRY_UUID"), property(d, "ID_FS_UUID")}},
		{byModel, []string{model}},
		{byPlace, []string{property(d, "ID_PATH"), place}},
		{byName, []string{test("KERNEL", d.SysName()), test("DEVPATH", d.DevPath())}},
	}
}

// distinctions tell apart the devices that one piece of hardware has.
func distinctions(d *device.Device) []string {
	var kind string
	if stem := strings.TrimSuffix(d.SysName(), d.SysNum()); d.IfIndex() == 0 && !d.IsBlock() && d.SysNum() != "" && !strings.ContainsAny(stem, "0123456789") {
		kind = "KERNEL==" + rules.Quote(pattern(stem)+"[0-9]*") + ", "
	}
	return []string{
		kind, property(d, "ID_USB_INTERFACE_NUM"), attrs("ATTR", d, "bInterfaceNumber"), attrs("ATTR", d, "dev_port"),
		attrs("ATTR", d, "index"), attrs("ATTR", d, "nsid"), attrs("ATTR", d, "device/port_number"),
		attrs("ATTR", d, "name"), attrs("ATTR", d, "device/name"), attrs("ATTR", d, "phys_port_name"),
		test("DRIVERS", boundDriver(d)),
	}
}

// attrs returns a test for each of the attributes, or "" if the device lacks one.
func attrs(key string, d *device.Device, names ...string) (tests string) {
	for _, name := range names {
		value := text.TrimRight(d.Attr(name))
		if value == "" {
			return ""
		}
		tests += test(key+"{"+name+"}", value)
	}
	return tests
}

func property(d *device.Device, name string) string { return test("ENV{"+name+"}", d.Property(name)) }

// test returns a comparison and the comma after it, or "" if there is no value.
func test(key, value string) string {
	if value == "" {
		return ""
	}
	return key + "==" + rules.Quote(pattern(value)) + ", "
}

// pattern puts "?" for each byte that is special in a pattern or a rule, or cannot be typed.
func pattern(value string) string {
	out := []byte(value)
	for i, c := range out {
		if c < ' ' || c > '~' || strings.IndexByte(`*[|\"`, c) >= 0 {
			out[i] = '?'
		}
	}
	return string(out)
}
