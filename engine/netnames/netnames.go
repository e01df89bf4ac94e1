// Package netnames applies package naming to the engine's devices.
package netnames

import (
	"strings"

	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/internal/netdev"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/naming"
)

// Scheme returns the scheme that the kernel's command line and the environment ask for,
// under the terms of naming.Choose.
func Scheme(line cmdline.Line, getenv func(string) string) (naming.Scheme, error) {
	option, _ := line.Lookup("net.naming_scheme")
	return naming.Choose(option.Value, getenv("NET_NAMING_SCHEME"))
}

// Export calls set with each property that net_id gives an interface.
// If hwdb is not nil, it is asked who made a card with a permanent address.
func Export(scheme naming.Scheme, iface *device.Device, hwdb func(key string, visit func(name, value string)), set func(key, value string)) error {
	names, err := scheme.Names(Adapt(iface))
	export(scheme, &names, hwdb, set)
	return err
}

func export(scheme naming.Scheme, names *naming.Names, hwdb func(string, func(name, value string)), set func(key, value string)) {
	if names.Prefix == "" {
		return
	}
	set("ID_NET_NAMING_SCHEME", scheme.Name)
	for i, name := range names.ByKind {
		if name == "" && (naming.Kind(i) != naming.Label || !names.EmptyLabel) {
			continue
		}
		set(naming.Kind(i).Property(), name)
		// Addresses that start 00:00:00 are made up far more often than they are Xerox's.
		if address := name[max(0, len(name)-12):]; naming.Kind(i) == naming.MAC && hwdb != nil && !strings.HasPrefix(address, "000000") {
			hwdb("OUI:"+strings.ToUpper(address), set)
		}
	}
}

// Adapt returns d as package naming reads it. A nil d gives nil.
func Adapt(d *device.Device) naming.Device { return netdev.Adapt(d) }
