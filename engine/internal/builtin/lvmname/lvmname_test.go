package lvmname

import (
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
)

func TestRun(t *testing.T) {
	m := devicetest.New(t, "/devices/virtual/block/dm-0 block")
	for name, want := range map[string]string{
		"vg-lv":             "DM_VG_NAME=vg\nDM_LV_NAME=lv\n",
		"my--vg-a----b-cow": "DM_VG_NAME=my-vg\nDM_LV_NAME=a--b\nDM_LV_LAYER=cow\n",
		"vg---lv":           "DM_VG_NAME=vg-\nDM_LV_NAME=lv\n",
		"a-b-c-d":           "DM_VG_NAME=a\nDM_LV_NAME=b\nDM_LV_LAYER=c-d\n",
		"plain":             "DM_VG_NAME=plain\n",
	} {
		d := m.Event("change", "/devices/virtual/block/dm-0")
		d.SetProperty("DM_NAME", name)
		if got, err := builtintest.Run(builtintest.System(t, m), Run, d); got != want || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}
