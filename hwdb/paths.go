package hwdb

import "github.com/udevbox/udevbox/engine/leaf/roots"

// Paths returns the places where readers look for the database. The first that exists counts.
func Paths(r *roots.Roots) []string {
	const systemd, udev = "systemd/hwdb/hwdb.bin", "udev/hwdb.bin"
	return []string{r.Etc(systemd), r.Etc(udev), r.UsrLib(systemd), r.Lib(systemd), r.UsrLib(udev), r.Lib(udev)}
}
