package hwdb

import (
	"fmt"
	"os"
	"path"
	"strings"
	"testing"
)

// The first release wrote this file from the sources beside it. Users have such files, so never write it anew.
func TestADatabaseOfTheFirstReleaseOpensWhole(t *testing.T) {
	db := must(Open("testdata/first-release.bin"))
	defer db.Close() //nolint:errcheck // It is only read.
	const vendor = "ID_VENDOR_FROM_DATABASE=Küchengeräte & Söhne"
	for key, want := range map[string]string{
		"usb:vF00Dp0001d0": "ID_AUTOSUSPEND=0 ID_MODEL_FROM_DATABASE=Toaster = grill " + vendor,
		"usb:vF00Dp003A":   "ID_AUTOSUSPEND=1 ID_MODEL_FROM_DATABASE=Toaster = grill " + vendor,
		"usb:vF00Dp1000":   "EMPTY= " + vendor,
		"OUI:02F00D":       "ID_OUI_FROM_DATABASE=Exactly this key",
		"OUI:02F00D1":      "",
		"evdev:name:Panel 2:dmi:bvnA:svnExample:pnB:": "KEYBOARD_KEY_3a=leftctrl",
	} {
		if got := answer(db, key); got != want {
			t.Errorf("%s: got %q, want %q", key, got, want)
		}
	}

	var origins []string
	for _, origin := range must(db.Explain("usb:vF00Dp0001")) {
		if origin.Name == "ID_AUTOSUSPEND" {
			origins = append(origins, fmt.Sprint(origin.File, ":", origin.Line, " ", origin.Overridden))
		}
	}
	if got, want := strings.Join(origins, ", "), "/etc/udev/hwdb.d/70-local.hwdb:2 false"; got != want {
		t.Errorf("the origins are %q, want %q", got, want)
	}

	var today Source
	for _, name := range []string{"/usr/lib/udev/hwdb.d/50-vendor.hwdb", "/etc/udev/hwdb.d/70-local.hwdb"} {
		today.Add(name, string(must(os.ReadFile("testdata/"+path.Base(name)))))
	}
	if got, want := dumped(db), dumped(must(New(compiled(&today)))); got != want {
		t.Errorf("it holds:\n%s\nbut its sources now give:\n%s", got, want)
	}
}
