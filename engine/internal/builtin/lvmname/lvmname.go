// Package lvmname is the builtin lvm_name, which does for the default rules what "dmsetup splitname" does for lvm2's.
package lvmname

import (
	"strings"

	"github.com/udevbox/udevbox/engine/internal/builtin"
)

// Run splits DM_NAME, which is GROUP-VOLUME[-LAYER] with each dash inside a part doubled.
func Run(call *builtin.Call) error {
	rest := call.Device.Property("DM_NAME")
	if rest == "" {
		return builtin.ErrNoResult
	}
	for _, key := range [...]string{"DM_VG_NAME", "DM_LV_NAME", "DM_LV_LAYER"} {
		end := 0
		for end < len(rest) && (rest[end] != '-' || strings.HasPrefix(rest[end:], "--") || key == "DM_LV_LAYER") {
			if strings.HasPrefix(rest[end:], "--") {
				end++
			}
			end++
		}
		if end > 0 {
			call.Set(key, strings.ReplaceAll(rest[:end], "--", "-"))
		}
		rest = rest[min(end+1, len(rest)):]
	}
	return nil
}
