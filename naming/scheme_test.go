package naming_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/naming"
)

func TestChoose(t *testing.T) {
	for _, c := range []struct{ kernel, environment, want, warning string }{
		{"", "", "v255", ""},
		{"v240", "", "v240", ""},
		{"v240", "v249", "v249", ""},
		{"v240", ":v249", "v240", ""},
		{"", ":v249", "v249", ""},
		{"latest", "", "v261", ""},
		{"v256", "", "v255", `unknown naming scheme "v256"`},
		{"v240", "249", "v255", "using v255"},
		{"nonsense", "v238", "v238", ""},
	} {
		scheme, err := naming.Choose(c.kernel, c.environment)
		if scheme != lookup(t, c.want) || (err == nil) != (c.warning == "") || !strings.Contains(fmt.Sprint(err), c.warning) {
			t.Errorf("%+v: got %v, %v", c, scheme, err)
		}
	}
}

func TestFeaturesThatOtherPackagesUse(t *testing.T) {
	for feature, first := range map[naming.Feature]string{
		naming.AllowRerenames: "v240", naming.StableVirtualMACs: "v241", naming.ReplaceStrictly: "v249", naming.UseInterfaceProperty: "v258",
	} {
		for _, name := range naming.Schemes() {
			if scheme := lookup(t, name); scheme.Has(feature) != (scheme.Name >= first) {
				t.Errorf("%s is wrong about the feature of %s", name, first)
			}
		}
	}
}

func TestValidName(t *testing.T) {
	long := strings.Repeat("x", 128)
	for want, names := range map[[2]bool][]string{
		{true, true}:   {"eth0", "a", "0a", "-1", "eth0.5", "a!b", long[:15]},
		{false, true}:  {long[:16], long[:127]},
		{false, false}: {"", ".", "..", "all", "default", "0", "17", "0x1f", "+4", "99999999999", "a b", "a/b", "a:1", "eth%d", "é", "a\n", long},
	} {
		for _, name := range names {
			if got := [2]bool{naming.ValidName(name, false), naming.ValidName(name, true)}; got != want {
				t.Errorf("%q as a name and an alternative name: got %v, want %v", name, got, want)
			}
		}
	}
}

func ExampleScheme_Shorten() {
	for _, name := range []string{"v243", "v245"} {
		scheme, _ := naming.Lookup(name)
		fmt.Println(scheme.Shorten("ve-a-very-long-container"), scheme.Shorten("ve-just-fifteen"))
	}
	// Output:
	// ve-a-very-long- ve-just-fifteen
	// ve-a-very-ll-BR ve-just-fifteen
}
