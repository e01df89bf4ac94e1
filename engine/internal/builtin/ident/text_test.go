package ident

import (
	"fmt"
	"strings"
	"testing"
)

func FuzzText(f *testing.F) {
	f.Add(" ../My\tDisk é\xff\n")
	f.Add("2:0:01:18446744073709551615")
	f.Fuzz(func(t *testing.T, s string) {
		if name := Name(s); strings.ContainsAny(name, "/ ") || !Printable(name) {
			t.Errorf("%q cannot be a part of a link's name", name)
		}
		if a, ok := ParseSCSIAddress(s); ok {
			var want SCSIAddress
			if _, err := fmt.Sscanf(s+"\n", "%d:%d:%d:%d\n", &want.Host, &want.Bus, &want.Target, &want.LUN); err != nil || a != want {
				t.Errorf("%q gives %v, want %v: %v", s, a, want, err)
			}
		}
	})
}
