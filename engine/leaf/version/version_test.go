package version

import (
	"cmp"
	"testing"
)

func TestOrder(t *testing.T) {
	rising := []string{"~", "", "122.1", "123~rc1-1", "123", "123-a", "123-a.1", "123-1", "123-1.1", "123^post1", "123.a-1", "123.1-1", "123a-1", "0124-1", "1000"}
	for i, a := range rising {
		for j, b := range rising {
			if got := Compare(a, b); got != cmp.Compare(i, j) {
				t.Errorf("%q against %q: got %d", a, b, got)
			}
		}
	}
}

func FuzzCompare(f *testing.F) {
	f.Add("6.1.0-18", "6.01~rc1", "6^a")
	f.Fuzz(func(t *testing.T, a, b, c string) {
		if Compare(a, b) != -Compare(b, a) || Compare(a, b) <= 0 && Compare(b, c) <= 0 && Compare(a, c) > 0 {
			t.Errorf("%q, %q and %q are in no order", a, b, c)
		}
	})
}
