package hwdb

import (
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
)

// machineKeys returns the keys that systemd's stock rules and the builtins can look up for the devices in sysfs.
// Where a key depends on what rules decide, it gives every form that it may take.
func machineKeys(r roots.Roots) ([]string, error) {
	tree, err := device.Open(r)
	if err != nil {
		return nil, err
	}
	defer tree.Close()
	dmi := ""
	if id, err := tree.FromName("dmi", "id"); err == nil {
		dmi = attr(id, "modalias")
	}
	var keys []string
	for _, devPath := range tree.Scan(nil) {
		d := tree.At(devPath)
		if modalias := d.Property("MODALIAS"); modalias != "" {
			keys = append(keys, modalias)
		}
		keys = append(keys, madeUpKeys(d, dmi)...)
	}
	return keys, nil
}

func madeUpKeys(d *device.Device, dmi string) []string {
	switch d.Subsystem() {
	case "usb":
		if d.DevType() == "usb_device" {
			return []string{"usb:v" + strings.ToUpper(d.Attr("idVendor")) + "p" + strings.ToUpper(d.Attr("idProduct")) + ":" + d.Attr("product")}
		}
	case "net":
		driver := ""
		if parent := d.Parent(); parent != nil {
			driver = parent.Driver()
		}
		return []string{"OUI:" + strings.ToUpper(strings.ReplaceAll(d.Attr("address"), ":", "")), "net:naming:dr" + driver + ":"}
	case "input":
		return inputKeys(d, dmi)
	case "iio":
		keys := sensorKeys(d, dmi, "")
		for _, label := range [...]string{attr(d, "label"), "accel-base", "accel-display"} {
			keys = append(keys, sensorKeys(d, dmi, label+":")...)
		}
		return keys
	case "firewire":
		vendor, units := "ieee1394:node:ven"+attr(d, "vendor"), "units"+attr(d, "units")
		return []string{vendor + "mo" + attr(d, "model") + units, vendor + units}
	case "video4linux":
		if usb := d.Ancestor("usb", "usb_device"); usb != nil {
			return []string{"camera:usb:v" + usb.Attr("idVendor") + "p" + usb.Attr("idProduct") + ":name:" + attr(d, "name") + ":"}
		}
	}
	return nil
}

func inputKeys(d *device.Device, dmi string) []string {
	modalias, name := d.Property("MODALIAS"), attr(d, "name")
	if modalias == "" { // A node, whose keys are those of the device above.
		return nil
	}
	keys := append(sensorKeys(d, dmi, ""),
		"evdev:"+modalias,
		"id-input:modalias:"+modalias,
		"evdev:atkbd:"+dmi,
		"evdev:name:"+name+":"+dmi,
		"evdev:name:"+name+":phys:"+attr(d, "phys")+":ev:"+attr(d, "capabilities/ev")+":"+dmi,
		"mouse:ps2::name:"+name+":")
	model := ":v" + attr(d, "id/vendor") + "p" + attr(d, "id/product") + ":name:" + name + ":"
	for _, bus := range [...]string{"usb", "bluetooth", "i8042", "rmi", "i2c", "spi", "acpi", "pci", "platform"} {
		keys = append(keys, "mouse:"+bus+model, "touchpad:"+bus+model, "joystick:"+bus+model)
	}
	return keys
}

func sensorKeys(d *device.Device, dmi, label string) []string {
	var keys []string
	for ; d != nil; d = d.Parent() {
		for _, modalias := range [...]string{attr(d, "modalias"), "acpi:" + attr(d, "hid"), "platform:" + d.SysName()} {
			keys = append(keys, "sensor:"+label+"modalias:"+modalias+":"+dmi)
		}
	}
	return keys
}

// attr returns an attribute as $attr{} in a rule gives it.
func attr(d *device.Device, name string) string {
	return text.ReplaceUnsafe(text.TrimRight(d.Attr(name)), "/ $%?,")
}
