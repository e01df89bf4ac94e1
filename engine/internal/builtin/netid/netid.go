// Package netid is the builtin net_id, which exports the names that a network interface could take.
package netid

import (
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/naming"
)

// New returns net_id. hwdb visits the properties that the hardware database has for a key; it may be nil.
func New(scheme func() naming.Scheme, hwdb func(key string, visit func(name, value string))) builtin.Func {
	return func(c *builtin.Call) error {
		if netnames.Export(scheme(), c.Device, hwdb, c.Set) != nil {
			return builtin.ErrNoResult
		}
		return nil
	}
}
