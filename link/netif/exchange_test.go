package netif

import (
	"bytes"
	"testing"
)

func FuzzAttributes(f *testing.F) {
	f.Add([]byte("veth\x00"))
	f.Add(appendAttribute(nil, []byte("veth\x00"), []uint16{1, 2})[:9])
	f.Fuzz(func(t *testing.T, data []byte) {
		if found := findAttribute(data, 1); !bytes.Contains(data, found) {
			t.Errorf("%x is not in %x", found, data)
		}
		if why := explanation(data); !bytes.Contains(data, []byte(why)) {
			t.Errorf("%q is not in %x", why, data)
		}
		value := data[:min(len(data), 1<<15)]
		list := appendAttribute(appendAttribute(nil, value, []uint16{3}), value, []uint16{1, 2})
		if got := findAttribute(findAttribute(list, 1), 2); !bytes.Equal(got, value) {
			t.Errorf("%x came back as %x", value, got)
		}
	})
}
